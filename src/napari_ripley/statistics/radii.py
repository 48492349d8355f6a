"""The radii of an envelope, which follow the clusters' size and not the specimen's."""

import numpy as np

from napari_ripley.data.pattern import Pattern
from napari_ripley.running.progress import Progress, portion
from napari_ripley.statistics.curves import quickest_curve
from napari_ripley.statistics.metrics import find_metrics
from napari_ripley.statistics.relabeling import Relabeler, relabeled_curves

N_RADII = 200
_FIRST_REACH = 14.0
"""In point spacings: about 4.5 nm in a metal. Set by judgement."""
_REACH_PER_PEAK = 3.3
"""Set by judgement, so that the radii hold the landmarks that follow the peak of T."""
LONGEST = 35 / 60
"""As a share of the window's shortest side, as in the paper."""
_PILOTS = range(10**9, 10**9 + 4)
"""Relabelings that the test itself never uses."""
_MANY = 50_000
"""With more solute ions, one of them gives the mean well enough."""


def default_radii(pattern: Pattern, threads: int, progress: Progress | None) -> np.ndarray:
    """Return radii out to a few times that at which T peaks.

    The radii grow only for clustering far beyond chance, so that on random solute they do not
    depend on the labels, and the test keeps its level.
    """
    longest = LONGEST * pattern.window.sides.min()
    reach = min(_FIRST_REACH * pattern.spacing, longest)
    relabeler = Relabeler(pattern, 0)
    waiting = portion(progress, 0, 0)
    pilots = _PILOTS[: 1 if pattern.n_solute > _MANY else None]
    while reach < longest:
        radii = np.linspace(0, reach, N_RADII)
        # The peak needs no exact count, which for much solute would take as long as the test.
        curve = quickest_curve(pattern, radii, 100 if pattern.n_solute > _MANY else len(pilots) + 1)
        observed = curve.observe(threads, waiting)
        random = relabeled_curves(curve, relabeler, pilots, threads, waiting).mean(axis=0)
        pairs = random * pattern.n_solute**2 / (2 * pattern.window.volume)
        excess = observed / np.maximum(random, 1e-30) - 1
        # Limits set by judgement: 8% more pairs than chance, and 12 standard deviations.
        if not ((excess > 0.08) & (excess * np.sqrt(pairs) > 12) & (pairs > 30)).any():
            break
        peak = find_metrics(curve.radii, np.sqrt(observed) - np.sqrt(random), pattern.spacing).r_max
        wanted = 2.5 * reach if peak is None else _REACH_PER_PEAK * peak
        settled = wanted < 1.6 * reach
        reach = min(max(wanted, reach), longest)
        if settled:
            break
    return np.linspace(0, reach, N_RADII)
