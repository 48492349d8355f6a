"""Where, and which way, an observed K leaves the simulated ones."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from napari_ripley.data.pattern import Pattern

_TAIL = 1e-4
"""The chance at one radius of lying beyond the limit, on one side. Tuned on random patterns, so
that a curve of 200 radii crosses it by chance about one time in a hundred."""


class Deviation(NamedTuple):
    """A run of radii over which K stays above, or stays below, the simulations."""

    start: float
    stop: float
    peak: float
    """The value of T that lies furthest from zero: positive where pairs are in excess."""


def standard_scores(pattern: Pattern, observed: np.ndarray, simulated: np.ndarray) -> np.ndarray:
    """Return the distance of the observed K from the simulations, in their standard deviations.

    The root of a count has nearly the same spread whatever its mean. That spread is the floor at
    short radii, where few simulations hold any pair.
    """
    roots = np.sqrt(simulated, dtype=np.float64)
    one_pair = 2 * pattern.window.volume / pattern.n_solute**2
    floor = 0.5 * np.sqrt(one_pair) * (1 - pattern.solute_fraction)
    return (np.sqrt(observed) - roots.mean(axis=0)) / np.maximum(roots.std(axis=0), floor)


def score_limit(n_simulated: int) -> float:
    """Return the score that chance hardly reaches at any radius, by Student's t."""
    freedom = max(n_simulated - 1, 1)
    return float(-stdtrit(freedom, _TAIL) * np.sqrt((freedom + 2) / freedom))


def find_deviations(
    radii: np.ndarray, t: np.ndarray, scores: np.ndarray, n_simulated: int
) -> list[Deviation]:
    """Return the deviations of a curve that the test rejects, by rising radius.

    They lie where the score passes `score_limit`. A curve that passes it nowhere was rejected for
    its most extreme stretch, which is then the only one.
    """
    beyond = np.flatnonzero(np.abs(scores) > score_limit(n_simulated))
    if not len(beyond):
        worst = int(np.argmax(np.abs(scores)))
        within = scores * np.sign(scores[worst]) >= min(2, abs(scores[worst]))
        stretch = np.cumsum(~within)
        beyond = np.flatnonzero(within & (stretch == stretch[worst]))
    runs = np.split(beyond, np.flatnonzero(np.diff(np.sign(scores[beyond]))) + 1)
    return [
        Deviation(
            float(radii[run[0]]),
            float(radii[run[-1]]),
            float(np.copysign(np.abs(t[run]).max(), scores[run[0]])),
        )
        for run in runs
    ]
