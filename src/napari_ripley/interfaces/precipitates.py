"""Tell precipitates beside an interface, or on it, from the level that they would distort."""

import numpy as np
from scipy import ndimage

from napari_ripley.fields.concentration import BEYOND_CHANCE, Field
from napari_ripley.spatial.voxels import VoxelGrid, extremes

# Set by judgement, and tried on benchmarks/interfaces.py. Sides are in ion spacings.
_CELL = 3.0
_BLOCK = 11.0
_SMOOTHING = 0.55
"""In cells."""
_LEAST_RATIO = 1.4
"""Over the level elsewhere. It keeps a gradient among many ions from being taken for one."""
_DILUTE = 1e-3
"""Each group counts as so many ions that its level is this. Counts are then Poisson's."""
_ROUNDS = 3
_FEWEST_BLOCKS = 6


def _cells(places: np.ndarray, side: float) -> tuple[np.ndarray, tuple[int, int, int]]:
    low, high = extremes(places)
    grid = VoxelGrid.of(low - side, side, (high - low) // side + 3)
    return grid.index(places), grid.shape


def in_precipitates(
    places: np.ndarray, groups: np.ndarray, kinds: np.ndarray, marks: np.ndarray, spacing: float
) -> np.ndarray:
    """Return which ions lie where a column of `marks` is far commoner than in their `groups`."""
    masked = np.zeros(len(places), bool)
    if not len(places):
        return masked
    cells, shape = _cells(places, _CELL * spacing)

    def in_cells(weights: np.ndarray) -> np.ndarray:
        return np.bincount(cells, weights, int(np.prod(shape))).reshape(shape)

    for column in marks.T:
        marked = column[kinds]
        found = in_cells(marked)
        for _ in range(_ROUNDS):
            levels = np.bincount(groups, marked & ~masked) + 0.5
            levels /= np.bincount(groups, ~masked) + 1
            field = Field(found, in_cells(levels[groups] / _DILUTE), _SMOOTHING)
            rich = field.deviations(_DILUTE, field.values > _LEAST_RATIO * _DILUTE) > BEYOND_CHANCE
            new = ndimage.binary_dilation(rich).ravel()[cells] & ~masked
            if not new.any():
                break
            masked |= new
    return masked


def block_scatter(
    places: np.ndarray, groups: np.ndarray, kinds: np.ndarray, marks: np.ndarray, spacing: float
) -> np.ndarray:
    """Return each column's variance between blocks over that of counting, and at least 1."""
    if not len(places):
        return np.ones(marks.shape[1])
    cells = _cells(places, _BLOCK * spacing)[0].astype(np.intp)
    keys, blocks = np.unique(3 * cells + groups, return_inverse=True)
    counts = np.bincount(blocks * len(marks) + kinds, minlength=len(keys) * len(marks))
    counts = counts.reshape(len(keys), -1)
    ions = counts.sum(axis=1, keepdims=True)
    marked = counts @ marks
    sides = keys % 3
    if ions.sum() ** 2 < _FEWEST_BLOCKS * (ions**2).sum():
        return np.ones(marks.shape[1])
    same = sides[:, None] == np.unique(sides)
    levels = same @ ((same.T @ marked) / (same.T @ ions))
    squares = ((marked - ions * levels) ** 2).sum(axis=0)
    return np.maximum(squares / ((ions * levels * (1 - levels)).sum(axis=0) + 1e-9), 1)
