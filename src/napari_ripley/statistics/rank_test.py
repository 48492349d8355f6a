"""The global envelope test by extreme rank length (Myllymäki et al. 2017)."""

import numpy as np
import pandas as pd

from napari_ripley.running.stopping import slices

SIGNIFICANCE = 0.05
FAR_OUT = 8.0
"""In standard deviations of the other curves. Set by judgement, far beyond chance: any value
keeps the test's level."""
RANK_TEST_SOURCE = (
    "M. Myllymäki, T. Mrkvička, P. Grabarnik, H. Seijo and U. Hahn, “Global envelope tests for "
    "spatial processes”, J. R. Stat. Soc. B 79, 381–404 (2017), doi:10.1111/rssb.12172."
)

_BLOCK = 2048


def rank_p_value(observed: np.ndarray, simulated: np.ndarray) -> float:
    """Return the two-sided p-value of one curve among simulated ones, which are the rows.

    At each radius a curve is ranked from the nearer extreme. Curves are ordered by their smallest
    rank, then by their next smallest, and so on. The p-value is the share of all curves that come
    no later than the observed one, so under the null it is at most a with probability at most a.

    Ranks cannot tell a curve that is just outermost from one far beyond all others, so a random
    curve could outrank plain clustering at short range by drifting outermost over many long radii.
    A curve that is far out therefore takes rank 0. The rule treats all curves alike.
    """
    n_curves = len(simulated) + 1
    ranks = np.empty((n_curves, len(observed)), np.float32)
    for radii in slices(len(observed), _BLOCK**2 // 16 // n_curves + 1):
        values = np.vstack([observed[radii].astype(simulated.dtype), simulated[:, radii]])
        upward = pd.DataFrame(values).rank().to_numpy()  # scipy.stats is slow to import
        ranks[:, radii] = np.minimum(upward, n_curves + 1 - upward) * ~_far_out(
            values.astype(float)
        )
    ranks.sort(axis=1)
    as_extreme = 0
    for curves in slices(n_curves, _BLOCK):
        gaps = ranks[curves] - ranks[0]
        first_gap = gaps[np.arange(len(gaps)), (gaps != 0).argmax(axis=1)]
        as_extreme += int(np.count_nonzero(first_gap <= 0))
    return as_extreme / n_curves


def _far_out(values: np.ndarray) -> np.ndarray:
    n = len(values)
    if n < 20:
        return np.zeros(values.shape, bool)
    squares = (values - values.mean(axis=0)) ** 2 * n / (n - 1)
    variance_of_others = (squares.sum(axis=0) * (n - 1) / n - squares) / (n - 2)
    # Where some curves have no pairs yet, the counts are too skewed for a standard deviation.
    counted = np.count_nonzero(values == 0, axis=0) <= 1
    return counted & (squares > FAR_OUT**2 * variance_of_others)
