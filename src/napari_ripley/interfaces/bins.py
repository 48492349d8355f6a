"""Bins of distance, with an edge at zero, named by their centres."""

import numpy as np

from napari_ripley.base.errors import InputError

_MOST_BINS = 100_000


def require_bins(count: float) -> float:
    if count > _MOST_BINS:
        raise InputError(f"That makes over {_MOST_BINS:,} bins. Make the bins larger.")
    return count


def bin_centres(first: int, count: int, width: float) -> np.ndarray:
    """Return the centres from that of bin `first`, where bin 0 starts at zero."""
    return ((np.arange(first, first + count) + 0.5) * width).round(10 - int(np.log10(width)))
