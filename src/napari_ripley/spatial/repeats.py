"""Count the points that lie exactly on others."""

from collections.abc import Iterator

import numpy as np

from napari_ripley.running.stopping import slices
from napari_ripley.spatial.hashing import uniform_hashes

_SALT = np.uint64(1)


def count_repeats(points: np.ndarray, share: float = 1.0) -> int:
    """Return the number of points less that of distinct positions, in a `share` of the positions.

    Equal positions have equal hashes, so a sample by hash takes all copies of a position or none.
    """
    drawn = (each if share == 1 else each[each < share] for _, each in _hashed(points))
    hashes = np.concatenate(list(drawn))
    hashes.sort()
    tied = np.unique(hashes[1:][hashes[1:] == hashes[:-1]])
    if not len(tied):
        return 0
    # Two hashes can agree by chance, so compare the positions themselves.
    suspects = np.concatenate([chunk[np.isin(each, tied)] for chunk, each in _hashed(points)])
    suspects = suspects[np.lexsort(suspects.T)]
    return int((suspects[1:] == suspects[:-1]).all(axis=1).sum())


def _hashed(points: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for rows in slices(len(points)):
        chunk = points[rows] + 0  # which turns -0.0 into 0.0
        yield chunk, uniform_hashes(chunk, _SALT)
