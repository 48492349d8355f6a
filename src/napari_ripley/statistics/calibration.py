"""Bring an envelope that was read from a grid back to exact counts, and say how far off it was."""

import numpy as np

from napari_ripley.base.wording import Remark
from napari_ripley.data.pattern import Pattern
from napari_ripley.running.progress import Progress, portion
from napari_ripley.statistics.curves import SoluteK, exact_seconds
from napari_ripley.statistics.relabeling import Relabeler, relabeled_curves

# All three were set by judgement. The note reports the disagreement that they leave.
_PILOTS = (10, 100)
"""The fewest and the most relabelings that are counted both ways."""
_RELABELINGS_PER_PILOT = 40
_PILOT_COST = 8
"""An exact curve may cost this many of the grid's."""
_CLOSED_PILOT_COST = 2
"""The same beside the closed form, which needs few of the grid's."""


def calibrate(
    pattern: Pattern,
    curve: SoluteK,
    relabeler: Relabeler,
    observed: np.ndarray,
    curves: np.ndarray,
    first: np.ndarray | None,
    *,
    all_radii: bool,
    threads: int,
    progress: Progress | None,
) -> tuple[np.ndarray, list[str]]:
    """Correct the relabelings' `curves` in place; return the exact observed K, and a note.

    The first few relabelings are counted exactly too. Their differences from the grid are added to
    all relabelings in turn, which restores both the mean and the variance that the grid loses.
    Curves from the closed form lack only the mean, which the `first` real relabelings give.
    Without `all_radii`, exact counts stop at the radius where they take several times as long as
    the grid, and the difference there serves for longer radii.
    """
    if curve.width is None:
        return observed, []
    radii = curve.radii
    n_radii = len(radii)
    allowed = (_PILOT_COST if first is None else _CLOSED_PILOT_COST) * curve.seconds
    while not all_radii and exact_seconds(pattern, radii[:n_radii]) > allowed:
        n_radii -= 1
    exact = SoluteK(pattern, radii[:n_radii])
    count = min(int(np.clip(len(curves) // _RELABELINGS_PER_PILOT, *_PILOTS)), len(curves))
    count = count if first is None else len(first)
    counted = exact.observe(threads, portion(progress, 0, 0.1))
    pilots = relabeled_curves(exact, relabeler, range(count), threads, portion(progress, 0.1, 1))

    def missed(truth: np.ndarray, gridded: np.ndarray) -> np.ndarray:
        gaps = np.atleast_2d(truth - gridded[..., :n_radii])
        return np.pad(gaps, [(0, 0), (0, len(radii) - n_radii)], mode="edge")

    gaps = missed(pilots, curves[:count] if first is None else first)
    scatter = (gaps - gaps.mean(axis=0)) / np.maximum(curves.mean(axis=0), 1e-30)
    for index, gap in enumerate(gaps):
        curves[index::count] += gap if first is None else gaps.mean(axis=0)
    np.maximum(curves, 0, out=curves)
    observed = np.maximum(observed + missed(counted, observed)[0], 0)
    exact_up_to = "" if n_radii == len(radii) else f" up to r = {radii[n_radii - 1]:.3g}"
    return observed, [
        Remark(
            f"{grid_note(curve)} The observed K is exact{exact_up_to}, and {count} relabelings "
            "counted both ways correct the bands; they agreed within "
            f"{100 * np.abs(scatter).max():.2g}% of K after a common shift. exact=True counts all "
            "pairs."
        )
    ]


def grid_note(curve: SoluteK) -> str:
    """Say which radii of a curve were read from a grid, and how coarse it was."""
    return (
        f"To save time, pairs beyond r = {curve.radii[max(curve.n_exact - 1, 0)]:.3g} were counted "
        f"on a grid, which moves no point by more than {curve.width:.2g} along an axis and leaves "
        "the p-value valid."
    )
