"""Find the pairs of ions that arrived together, from their order in the file.

The ions of a multiple hit are consecutive, close, and often of certain elements. A file in spatial
order has consecutive ions that are close too, but they are of the same elements as any other pair
at that distance. Leaving out pairs by their places in the file keeps a relabeling test valid.
"""

import numpy as np
from scipy.special import gammainc

from napari_ripley.data.tally import chunks

LAGS = 8
"""Ions up to this far apart in the file may be of one event. Larger events are very rare."""
_FAR_LAG = 16
_FALSE_ALARMS = 1e-3


def pairs_of_multiple_hits(
    positions: np.ndarray, classes: np.ndarray, radii: np.ndarray, pairs: np.ndarray
) -> np.ndarray:
    """Return those of the ordered `pairs` that must be left out, which may be none."""

    def at(lag: int) -> np.ndarray:
        return _lagged(positions, classes, radii, lag, pairs.shape)

    next_ones = at(1)
    # Each unordered pair once.
    once = 1 - np.eye(pairs.shape[1]) / 2
    others = pairs - next_ones
    usual = (others + 0.5) / (others.sum(axis=(1, 2), keepdims=True) + 0.5)
    expected = np.tensordot(next_ones.sum(axis=(1, 2)), usual, 1) * once
    found = next_ones.sum(axis=0) * once
    chance = gammainc(np.maximum(found, 1e-9), expected + 1e-9)
    suspect = (found >= 2) & (chance < _FALSE_ALARMS / found.size)
    # A file that lists its ions cluster by cluster keeps the excess over many places.
    if not suspect.any() or not (found > 2 * at(_FAR_LAG).sum(axis=0) * once)[suspect].any():
        return np.zeros_like(pairs)
    lagged = [next_ones, *map(at, range(2, LAGS + 1))]
    # In a file sorted by species, neighbours are alike for that reason, unless they come in twos.
    if _is_sorted(classes) and next_ones.sum() < 10 * lagged[3].sum():
        return np.zeros_like(pairs)
    return np.minimum(np.sum(lagged, axis=0), pairs)


def _is_sorted(classes: np.ndarray) -> bool:
    shares = np.bincount(classes) / len(classes)
    return bool(np.mean(classes[1:] != classes[:-1]) < 0.1 * (1 - shares @ shares))


def _lagged(
    positions: np.ndarray, classes: np.ndarray, radii: np.ndarray, lag: int, shape: tuple[int, ...]
) -> np.ndarray:
    """Count the ordered pairs that are `lag` places apart in the file."""
    counts = np.zeros(np.prod(shape))
    for rows in chunks(len(positions) - lag):
        later = slice(rows.start + lag, rows.stop + lag)
        steps = np.subtract(positions[later], positions[rows], dtype=float)
        distances = np.sqrt(np.einsum("ij,ij->i", steps, steps))
        close = np.flatnonzero(distances <= radii[-1])
        shells = np.searchsorted(radii, distances[close])
        cells = (shells, classes[rows][close], classes[later][close])
        counts += np.bincount(np.ravel_multi_index(cells, shape), minlength=len(counts))
    return counts.reshape(shape) + counts.reshape(shape).swapaxes(1, 2)
