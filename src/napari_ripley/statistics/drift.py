"""Tell clusters from a change of composition over long distances, by relabeling within cubes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from napari_ripley.base.stored import stored
from napari_ripley.base.wording import length
from napari_ripley.data.pattern import Pattern
from napari_ripley.running.parallel import run_cancellable
from napari_ripley.running.progress import Progress, portion
from napari_ripley.statistics.curves import SoluteK
from napari_ripley.statistics.deviations import score_limit, standard_scores
from napari_ripley.statistics.rank_test import SIGNIFICANCE, rank_p_value
from napari_ripley.statistics.relabeling import Relabeler, relabeled_curves

NEIGHBOURHOOD = 16
"""In point spacings. Set by judgement: about 5 nm in a metal, which is above most clusters."""
_FEWEST_CUBES = 4
"""Along the longest side, as `_WITHIN_CUBES` assumes."""
_SMALLEST_NEIGHBOURHOOD = 4
"""In point spacings. Set by judgement: smaller cubes hold too little solute to move."""
_RELABELINGS = (19, 99)
"""The fewest that can reach p = 0.05 settle a plain case; the others take more."""
_PLAIN_SCORE = 10
"""In standard deviations. Set by judgement, far beyond what 19 relabelings could get wrong."""
_SPARE = 5
"""Set by judgement: relabelings within cubes scatter less than this many times as much."""
_WITHIN_CUBES = 1 / 3
"""What a drift may add to K inside the cubes, over what it adds between them. Derived: a step
through the middle of one cube in four does so, and smoother drifts add less."""
_STRONGEST_DRIFT = 0.1
"""Derived: a drift that raised K by this much would change the concentration by a third."""


@stored("DriftTest", "neighbourhood", "n_relabelings", "large_scale")
@dataclass(frozen=True)
class DriftTest:
    neighbourhood: float
    n_relabelings: int
    large_scale: bool
    """Whether differences between the cubes account for the excess of pairs."""


class DriftOutcome(NamedTuple):
    test: DriftTest | None = None
    p_value: float | None = None
    is_slow_drift: bool = False
    notes: tuple[str, ...] = ()


def check_drift(
    pattern: Pattern,
    curve: SoluteK,
    observed: np.ndarray,
    plain_curves: np.ndarray,
    seed: int,
    threads: int,
    progress: Progress | None,
    *,
    is_brief: bool,
) -> DriftOutcome:
    """Compare a K that plain relabeling rejects with relabelings that keep each cube's solute."""
    longest = pattern.window.sides.max()
    side = NEIGHBOURHOOD * pattern.spacing
    if round(longest / side) < _FEWEST_CUBES:
        side = float(longest / _FEWEST_CUBES)
    if side < _SMALLEST_NEIGHBOURHOOD * pattern.spacing:
        return DriftOutcome()
    relabeler = run_cancellable(
        lambda: Relabeler(pattern, seed, side), portion(progress, 0, 0), "Relabeling"
    )
    centre = plain_curves.mean(axis=0)
    few, many = _RELABELINGS
    if is_brief:
        local = relabeled_curves(curve, relabeler, range(2), threads, portion(progress, 0, 0))
        # Two give the mean. The scatter is taken from plain relabeling, with room to spare.
        guess = np.maximum(local.mean(axis=0) + _SPARE * (plain_curves[:many] - centre), 0)
        if np.abs(_unexplained(pattern, observed, centre, guess)).max() > _PLAIN_SCORE:
            return DriftOutcome(DriftTest(side, len(local), False))
    local = relabeled_curves(curve, relabeler, range(few), threads, portion(progress, 0, 0.2))
    if np.abs(_unexplained(pattern, observed, centre, local)).max() > _PLAIN_SCORE:
        return DriftOutcome(DriftTest(side, few, False))
    more = relabeled_curves(curve, relabeler, range(few, many), threads, portion(progress, 0.2, 1))
    local = np.concatenate([local, more])
    p_value = rank_p_value(observed, local)
    # A marginal result may fail the second test by chance; drift must account for the deviation.
    scores = np.abs(standard_scores(pattern, observed, plain_curves))
    worst = np.argmax(scores)
    lift = observed[worst] - centre[worst]
    kept = local[:, worst].mean() - centre[worst]
    remains_locally = _unexplained(pattern, observed, centre, local).max() > score_limit(many)
    # Relabeling cubes cannot keep all of a faint excess that shows only at their own length.
    only_far = scores[worst] < score_limit(len(plain_curves)) and curve.radii[worst] > side / 3
    if remains_locally or lift <= 0 or (kept < lift / 2 and not only_far):
        return DriftOutcome(DriftTest(side, many, False), p_value)
    is_faint = lift <= _STRONGEST_DRIFT * centre[worst]
    is_slow = bool(is_faint and kept >= lift / 2 and p_value > SIGNIFICANCE)
    cause = (
        "A slow drift in composition is enough to explain that, so it is no sign of clusters."
        if is_slow
        else "Any cause is about as large or larger: a gradient, a second phase or coarse clusters."
    )
    note = (
        f"K is {lift / centre[worst]:.1%} above random at r = {length(curve.radii[worst])} nm, but "
        f"labels kept within neighbourhoods of {length(side)} nm give "
        f"{np.clip(kept / lift, 0, 1):.0%} of that excess (p = {p_value:.2g}). {cause}"
    )
    return DriftOutcome(DriftTest(side, many, True), p_value, is_slow, (note,))


def _unexplained(
    pattern: Pattern, observed: np.ndarray, centre: np.ndarray, local: np.ndarray
) -> np.ndarray:
    """Score K among the local relabelings, less what a drift would add inside their cubes."""
    mean = local.mean(axis=0)
    allowed = _WITHIN_CUBES * np.abs(mean - centre)
    return standard_scores(pattern, observed - np.clip(observed - mean, -allowed, allowed), local)
