"""On a first run, compile the kernels in other processes, since numba uses one core in each.

``python -m napari_ripley.analysis.warming early late`` fills the cache, by analysing a small
specimen.
"""

import atexit
import subprocess
import sys
from functools import cache

import numpy as np

from napari_ripley.clustering.separation import msa
from napari_ripley.data.ions import Ions
from napari_ripley.data.pattern import Pattern
from napari_ripley.estimation.estimator import estimate
from napari_ripley.estimation.general.descriptors import ranks
from napari_ripley.particles import ellipsoids
from napari_ripley.particles.finding import precipitates
from napari_ripley.running.compiled import is_cold
from napari_ripley.running.heap import tune_process
from napari_ripley.running.limits import usable_cores
from napari_ripley.spatial.regions import Box
from napari_ripley.statistics.correlations import correlations
from napari_ripley.statistics.envelopes import envelope
from napari_ripley.surveying.survey import survey

_WITNESSES = {"early": ranks._histogram, "late": ellipsoids.cover}
"""A kernel of each half of an analysis."""


@cache
def warm_up(half: str) -> None:
    """Start to compile the "early" or the "late" steps of an analysis, if that is needed."""
    if usable_cores() < 2 or getattr(sys, "frozen", False) or not is_cold(_WITNESSES[half]):
        return
    try:
        helper = subprocess.Popen(
            # Without the working folder on its path, where a user's file could pass for a module.
            [sys.executable, "-P", "-m", __name__, half],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except OSError:  # then each kernel is compiled when it is needed
        return
    atexit.register(helper.wait)
    atexit.register(helper.kill)  # which runs first


def _analyse_a_specimen(half: str) -> None:
    rng = np.random.default_rng(0)
    points = 12 * rng.random((50_000, 3), np.float32)
    inside = np.linalg.norm(points % 4 - 2, axis=1) < 1.1
    is_solute = rng.random(len(points)) < np.where(inside, 0.7, 0.06)
    if half == "late":
        # This takes longest, and meanwhile the other half compiles the kernels that both need.
        own = np.full(ellipsoids.COUNT, 0.1)
        ellipsoids.climb(rng.random((9, ellipsoids.SOLUTE + 1), np.float32), own, 1.0, own, own)
        pattern = Pattern(points, is_solute, Box(0, 12))
        precipitates(pattern, workers=1)
        # An analysis that has caught up starts with the choice of parameters, so that comes last.
        msa(pattern, d_max=0.4, n_min=10, workers=1)
        msa(pattern, workers=1)
        envelope(pattern, np.linspace(0, 1, 20), workers=1)
    else:
        ball = np.linalg.norm(points - 6, axis=1) < 7
        pattern = Ions(points[ball], np.where(is_solute[ball], "Mg", "Al")).pattern("Mg")
        correlations(pattern, workers=1)
        estimate(survey(pattern, workers=1).bulk, workers=1)


if __name__ == "__main__":
    tune_process()
    for name in sys.argv[1:]:
        _analyse_a_specimen(name)
