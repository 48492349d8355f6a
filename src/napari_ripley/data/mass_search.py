"""Find where many masses lie among a few edges."""

from typing import Literal

import numpy as np

_CELLS_PER_DA = 256
"""A power of two, so that no mass is rounded into another cell."""
_LAST_CELL = 1 << 16


def search_masses(
    edges: np.ndarray, masses: np.ndarray, side: Literal["left", "right"] = "left"
) -> np.ndarray:
    """Give what `numpy.searchsorted` does, but search only where a narrow cell holds an edge."""
    in_cell = np.bincount(_cells(edges), minlength=_LAST_CELL + 1)
    places = np.where(in_cell, -1, in_cell.cumsum()).take(_cells(masses))
    unsure = np.flatnonzero(places < 0)
    places[unsure] = edges.searchsorted(masses.take(unsure), side)
    return places


def _cells(masses: np.ndarray) -> np.ndarray:
    """NaN goes in the last, as it is sorted."""
    within = np.fmin(masses, _LAST_CELL / _CELLS_PER_DA).clip(0)
    return (within * _CELLS_PER_DA).astype(np.intp)
