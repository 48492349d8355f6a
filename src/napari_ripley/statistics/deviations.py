"""Where, and which way, an observed K leaves the simulated ones, and the words for that."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from napari_ripley.base.wording import length
from napari_ripley.data.pattern import Pattern

_TAIL = 1e-4
"""The chance at one radius of lying beyond the limit, on one side. Tuned on random patterns, so
that a curve of 200 radii crosses it by chance about one time in a hundred."""
_DOMINANT = 2.0
"""An excess is aggregation if it is this many times any deficit. Set by judgement: on ordered
lattices and for solute that avoids itself the two are alike, or the deficit is the larger."""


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


def arrangement_of(deviations: Sequence[Deviation]) -> str:
    """Return "aggregated", "ordered" or "regular"."""
    peaks = [each.peak for each in deviations]
    if peaks[0] > 0 or max(peaks) > -_DOMINANT * min(peaks):
        return "aggregated"
    return "ordered" if len(peaks) > 2 else "regular"


def describe(deviations: Sequence[Deviation]) -> str:
    """Say what the solute "is" or "has", and over which radii."""
    arrangement = arrangement_of(deviations)
    if arrangement == "ordered":
        return (
            f"is more evenly spaced than at random {_span(deviations[0])}, and has by turns more "
            f"and fewer close pairs than at random up to {length(deviations[-1].stop)} nm, as an "
            "ordered arrangement does"
        )
    excess = max(deviations, key=lambda each: each.peak)
    if deviations[0].peak > 0:
        words = f"is significantly aggregated {_span(deviations[0])}"
        if len(deviations) > 1:
            words += f", with fewer pairs than at random {_span(deviations[1])}"
        return words
    words = f"is more evenly spaced than at random {_span(deviations[0])}"
    if arrangement == "aggregated":
        return f"{words}, but significantly aggregated {_span(excess)}"
    return f"{words}, with more pairs than at random {_span(excess)}" if excess.peak > 0 else words


def _span(deviation: Deviation) -> str:
    start, stop = length(deviation.start), length(deviation.stop)
    return f"at r = {start} nm" if start == stop else f"for r from {start} to {stop} nm"
