"""An array of which most rows are held elsewhere, and need not be held twice."""

import numpy as np

from napari_ripley.running.memory import require_memory, select_rows
from napari_ripley.running.stopping import slices


class SplitRows:
    """The rows of `whole`, read from the `kept` ones and from a copy of the others."""

    def __init__(self, whole: np.ndarray, is_kept: np.ndarray, kept: np.ndarray) -> None:
        self.kept = kept
        self._others = select_rows(whole, ~is_kept)
        self._other_rows = np.flatnonzero(~is_kept).astype(np.uint32)

    def __len__(self) -> int:
        return len(self.kept) + len(self._others)

    def __getitem__(self, rows: slice | np.ndarray) -> np.ndarray:
        """For row numbers, or a slice with no step."""
        if not isinstance(rows, slice):
            return self.take(rows)
        start, stop, _ = rows.indices(len(self))
        first, last = self._other_rows.searchsorted(np.array([start, stop], np.uint32))
        # With each row as one item, whole runs are copied at once.
        row = np.dtype((np.void, self.kept[0].nbytes))
        found = np.insert(
            self.kept[start - first : stop - last].view(row).ravel(),
            self._other_rows[first:last] - np.arange(start, start + last - first),
            self._others[first:last].view(row).ravel(),
        )
        return found.view(self.kept.dtype).reshape(-1, self.kept.shape[1])

    def take(self, rows: np.ndarray, axis: int = 0) -> np.ndarray:
        """Like NumPy's, for row numbers from 0 up."""
        before = self._other_rows.searchsorted(rows.astype(np.uint32))
        found = self.kept.take(rows - before, axis, mode="clip")
        others = np.flatnonzero(self._other_rows.take(before, mode="clip") == rows)
        found[others] = self._others.take(before[others], axis)
        return found

    def joined(self) -> np.ndarray:
        require_memory(len(self) * self.kept[0].nbytes, "Listing all ions", "Use a larger machine.")
        whole = np.empty((len(self), self.kept.shape[1]), self.kept.dtype)
        for rows in slices(len(self)):
            whole[rows] = self[rows]
        return whole
