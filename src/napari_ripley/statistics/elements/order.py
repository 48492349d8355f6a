"""The nearest shells of neighbours, and Warren and Cowley's parameters in them."""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from napari_ripley.base.quantities import Z90
from napari_ripley.data.pattern import Pattern
from napari_ripley.spatial.cell import with_images
from napari_ripley.spatial.pair_samples import neighbours_by_shell
from napari_ripley.spatial.pairs import count_pairs
from napari_ripley.statistics.elements.counts import IonSample, PairCounts, Shells
from napari_ripley.statistics.elements.null import Weights
from napari_ripley.statistics.elements.tables import (
    long_table,
    pairs_found_and_expected,
    ratio_cumulants,
)

COLUMNS = ["center", "neighbour", "shell", "alpha", "low", "high", "r"]
_N_SHELLS = 3
_FINE = 100
_PROMINENCE = 0.7
_REACH = 2.5
"""In ion spacings, as are the following."""
_WITHOUT_LATTICE = (1.1, 1.5, 1.9)
"""Where the first shells of a face-centred cubic lattice of the same density end, about."""


def lattice_shells(pattern: Pattern, sample: IonSample, threads: int) -> list[Weights]:
    """Return the first shells, if the distances between ions show any."""
    width = _REACH * pattern.spacing / _FINE
    radii = width * np.arange(1, _FINE + 1)
    found = sample.degrees(Shells(width, _FINE)).sum(axis=0)
    even = np.diff(radii**3, prepend=0) / radii[-1] ** 3 * found.sum()
    ratios = gaussian_filter1d(found / (even + 10), 1)
    if (np.maximum.accumulate(ratios) - ratios).max() < _PROMINENCE:
        return []
    from scipy.signal import find_peaks  # which takes half a second to import

    peaks = [*find_peaks(ratios, prominence=_PROMINENCE)[0], _FINE]
    # Even a liquid has a first peak, but no gap behind it.
    gaps = [a + np.flatnonzero(ratios[a:b] <= ratios[a:b].min() + 0.02) for a, b in pairwise(peaks)]
    if not gaps or ratios[gaps[0][0]] > 0.35:
        return []
    # Pairs across periodic faces are those with an image, which is a class of its own.
    points, rows = with_images(sample.positions, radii[-1], pattern._cell)
    n = int(sample.classes.max()) + 1
    classes = sample.classes[rows] + np.uint8(n) * (np.arange(len(rows)) >= len(sample.classes))
    pairs = count_pairs(points, radii, classes=classes, workers=threads)[:n]
    pairs = np.pad(pairs, ((0, 0), (0, 2 * n - pairs.shape[1]), (0, 0)))
    pairs = np.ascontiguousarray((pairs[:, :n] + pairs[:, n:]).transpose(2, 0, 1))
    degrees = neighbours_by_shell(points, sample.centres, width, _FINE)
    counts = PairCounts(sample, width, pairs, 0 * pairs, degrees, np.ones(n))
    return _between(counts, [int(gap.mean()) + 1 for gap in gaps])


def usual_shells(pattern: Pattern, counts: PairCounts) -> list[Weights]:
    ends = np.rint(np.array(_WITHOUT_LATTICE) * pattern.spacing / counts.width).astype(int)
    return _between(counts, np.unique(ends.clip(1, len(counts.totals))).tolist())


def _between(counts: PairCounts, ends: list[int]) -> list[Weights]:
    numbers = np.searchsorted(ends, np.arange(len(counts.totals)), side="right")
    return [Weights(counts, (numbers == shell) * 1.0) for shell in range(min(len(ends), _N_SHELLS))]


def order_table(shells: list[Weights]) -> pd.DataFrame:
    """Alpha is 1 less the neighbour's share of a shell over its share of all atoms."""
    counts = shells[0].counts
    alphas, margins = [], []
    for shell in shells:
        found, expected = pairs_found_and_expected(counts, shell.pairs)
        expected = np.where(expected > 1e-12, expected, np.nan)
        crowding = shell.crowding(counts.present, counts.pairs)
        # The scatter at random, and more where a rare pair is far commoner than that.
        variance = (
            ratio_cumulants(counts, shell.values[None])[0][0]
            * np.maximum.outer(crowding, crowding)
            * np.maximum(found / expected, 1)
        )
        alphas.append(1 - found / expected)
        margins.append(Z90 * np.sqrt(variance) / expected)
    alpha = np.array(alphas)
    ends = np.array([shell.ends[1] for shell in shells])
    table = long_table(
        counts, ends, alpha=alpha, low=alpha - margins, high=np.minimum(alpha + margins, 1)
    )
    return table.assign(shell=np.arange(len(table)) % len(shells) + 1)[COLUMNS]
