"""Smoothing, resampling and reading 3D arrays. A voxel's index is its centre."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from napari_ripley.running.compiled import kernel
from napari_ripley.running.stopping import checkpoint

Slices = tuple[slice, ...]
CORNERS = np.argwhere(np.ones((2, 2, 2)))
"""Of the unit cube."""
NEAR = 7
"""In voxels. Twice its square must fit in a byte, which makes `distances` fast."""
_BLOCK = 2048


def smooth(values: np.ndarray, sigma: ArrayLike, truncate: float = 2.6) -> np.ndarray:
    """Convolve with a Gaussian of `sigma` voxels, taking all beyond the array as 0."""
    widths = np.full(values.ndim, sigma, float).tolist()
    weights = [gaussian(width, truncate) if width > 0 else None for width in widths]
    return convolve_in_place(np.array(values, np.float32, order="C"), weights)


def convolve_in_place(values: np.ndarray, weights: Sequence[np.ndarray | None]) -> np.ndarray:
    """Convolve single-precision `values` with symmetric weights along each axis that has any."""
    for axis, own in enumerate(weights):
        checkpoint()
        if own is not None and values.size:
            rows = values.reshape(math.prod(values.shape[:axis]), -1)
            _convolve(rows, own.astype(np.float32), math.prod(values.shape[axis + 1 :]))
    return values


@lru_cache(64)
def gaussian(sigma: float, truncate: float) -> np.ndarray:
    """Return the weights with which `smooth` adds up the voxels along an axis."""
    reach = int(truncate * sigma + 0.5)
    weights = np.exp(-0.5 / sigma**2 * np.arange(-reach, reach + 1) ** 2)
    return weights / weights.sum()


@kernel
def _convolve(rows: np.ndarray, weights: np.ndarray, stride: int) -> None:
    """Many times faster than SciPy's, since all loops are long and run along the memory."""
    reach, length = len(weights) // 2, rows.shape[1]
    margin = reach * stride
    n_rows = _BLOCK // (length + margin) + 1
    # Short rows lie end to end, with zeros between them.
    padded = np.zeros(n_rows * (length + margin) + margin, np.float32)
    packed = np.empty(len(padded) if n_rows > 1 else 0, np.float32)
    for first in range(0, len(rows), n_rows):
        some = rows[first : first + n_rows]
        for j in range(len(some)):
            _copy(some[j], padded[margin + j * (length + margin) :])
        sums = packed[: len(some) * (length + margin) - margin] if n_rows > 1 else some[0]
        for start in range(0, len(sums), _BLOCK):
            block, middle = sums[start : start + _BLOCK], padded[start + margin :]
            for i in range(len(block)):
                block[i] = middle[i] * weights[reach]
            for k in range(reach):
                before = padded[start + k * stride :]
                after, weight = padded[start + (2 * reach - k) * stride :], weights[k]
                for i in range(len(block)):
                    block[i] += (before[i] + after[i]) * weight
        for j in range(len(some) if n_rows > 1 else 0):
            _copy(packed[j * (length + margin) :][:length], some[j])


@kernel
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    """Assigning to a slice is slower, and slow to compile."""
    for i in range(len(source)):
        target[i] = source[i]


def distances(targets: np.ndarray) -> np.ndarray:
    """Return each voxel's distance to a mask, or infinity beyond `NEAR` voxels."""
    checkpoint()
    squares = ~targets * np.uint8(NEAR**2 + 1)
    for axis in range(targets.ndim):
        into = squares.swapaxes(0, axis)
        source = into.copy("K")
        for step in range(1, NEAR + 1):
            source += 2 * step - 1
            np.minimum(into[step:], source[:-step], out=into[step:])
            np.minimum(into[:-step], source[step:], out=into[:-step])
    return np.sqrt(np.r_[: NEAR**2 + 1, np.inf]).take(squares)


def mostly(mask: np.ndarray, among: np.ndarray, sigma: float) -> np.ndarray:
    """Return where over half of the voxels nearby, `among` some, are in the mask."""
    return smooth(np.where(mask, np.float32(1), np.float32(-1)) * among, sigma) > 0


def coarsen(values: np.ndarray, level: int, axes: tuple[int, ...] = (0, 1, 2)) -> np.ndarray:
    """Add up blocks of 2 ** `level` voxels a side."""
    for axis in axes * level:
        before = (slice(None),) * axis
        odd = values[(*before, slice(1, None, 2))]
        values = values[(*before, slice(0, None, 2))].copy()
        values[tuple(map(slice, odd.shape))] += odd
    return values


def refine(values: np.ndarray, level: int, shape: tuple[int, ...]) -> np.ndarray:
    """Interpolate an array that is `level` times coarsened at the voxels of the finer `shape`."""
    return resample(values, [(np.arange(size) + 0.5) / 2**level - 0.5 for size in shape])


def resample(values: np.ndarray, axes: Sequence[np.ndarray]) -> np.ndarray:
    """Interpolate at the nodes of a grid, given their places along each axis."""
    for axis, places in enumerate(axes):
        checkpoint()
        places = np.clip(places, 0, values.shape[axis] - 1)
        below = values.take(np.floor(places).astype(int), axis)
        above = values.take(np.ceil(places).astype(int), axis)
        weights = (
            (places % 1).astype(np.result_type(values, np.float32)).reshape([-1] + [1] * (2 - axis))
        )
        values = below + weights * (above - below)
    return values


def lookup(values: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the value of each point's voxel, and 0 beyond the array."""
    cells = np.rint(points.reshape(-1, 3).T, order="C")
    clipped = np.minimum(np.fmax(cells, 0), np.array(values.shape)[:, None] - 1)
    found = values[tuple(clipped.astype(np.intp))]
    found[(clipped != cells).any(axis=0)] = 0
    return found.reshape(points.shape[:-1])


def interpolate(values: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the values at some points, from the voxels around each that are not NaN.

    It is NaN where a point's own voxel is, and beyond the array.
    """
    flat = np.ascontiguousarray(points, float).reshape(-1, 3)
    return _interpolate(np.ascontiguousarray(values, np.float32), flat).reshape(points.shape[:-1])


@kernel
def _interpolate(values: np.ndarray, points: np.ndarray) -> np.ndarray:
    nx, ny, nz = values.shape
    found = np.empty(len(points))
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        found[i] = np.nan
        if not (-0.5 < x < nx - 0.5 and -0.5 < y < ny - 0.5 and -0.5 < z < nz - 0.5):
            continue
        if np.isnan(values[int(x + 0.5), int(y + 0.5), int(z + 0.5)]):
            continue
        total = weights = 0.0
        for corner in range(8):
            a, b, c = int(x) + (corner >> 2), int(y) + (corner >> 1 & 1), int(z) + (corner & 1)
            weight = max(1 - abs(x - a), 0) * max(1 - abs(y - b), 0) * max(1 - abs(z - c), 0)
            if a < nx and b < ny and c < nz and not np.isnan(values[a, b, c]):
                total += weight * values[a, b, c]
                weights += weight
        found[i] = total / weights
    return found


def marking(points: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return the mask of the voxels that hold, or are nearest to, any of the points."""
    mask = np.zeros(shape, bool)
    mask[tuple(np.clip(np.rint(points), 0, np.subtract(shape, 1)).astype(np.intp).T)] = True
    return mask


def nearest_points(
    points: np.ndarray, shape: tuple[int, ...], reach: float
) -> tuple[Slices, np.ndarray, np.ndarray]:
    """Return a box around some points, and for its voxels the nearest one's row and distance.

    Beyond `reach`, the distance is infinite.
    """
    checkpoint()
    cells = np.clip(np.rint(points), 0, np.subtract(shape, 1)).astype(np.int32)
    low = np.maximum(cells.min(axis=0) - int(reach) - 1, 0)
    high = np.minimum(cells.max(axis=0) + int(reach) + 2, shape)
    rows = np.full(high - low, -1, np.int32)
    rows[tuple((cells - low).T)] = np.arange(len(points))
    nearest = ndimage.distance_transform_edt(rows < 0, return_distances=False, return_indices=True)
    rows = rows[tuple(nearest)]
    box = tuple(map(slice, low, high))
    squares = sum(
        (axis.astype(np.float32) - points[:, k].astype(np.float32)[rows]) ** 2
        for k, axis in enumerate(np.ogrid[box])
    )
    return box, rows, np.where(squares <= reach**2, np.sqrt(squares), np.float32(np.inf))


def median(values: np.ndarray, least: int = 1) -> np.ndarray:
    """The median along the first axis of what is not NaN, if there are at `least` so many.

    NumPy's is many times slower on short axes, and warns of empty ones.
    """
    ordered = np.sort(values, axis=0)
    count = np.isfinite(values).sum(axis=0, keepdims=True)
    middle = sum(np.take_along_axis(ordered, np.maximum(count - k, 0) // 2, 0) for k in (0, 1))
    return np.where(count >= least, middle / 2, np.nan)[0]
