"""Counting points in voxels without a temporary the size of the data."""

import numpy as np

from napari_ripley.base.checks import read_only
from napari_ripley.running.compiled import kernel
from napari_ripley.running.stopping import checkpoint

_CHUNK = 1 << 23


def extremes(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the lowest and the highest x, y and z."""
    return _extremes(read_only(points))


def count_in_voxels(
    points: np.ndarray, origin: np.ndarray, sides: np.ndarray, shape: np.ndarray
) -> np.ndarray:
    """Count points in a grid of voxels with the given `sides`. Points outside it are ignored."""
    counts = np.zeros(tuple(shape), np.int32)
    scale = np.ones(3) / sides
    for start in range(0, len(points), _CHUNK):
        checkpoint()
        _count(read_only(points[start : start + _CHUNK]), np.array(origin, float), scale, counts)
    return counts


@kernel
def _extremes(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    x0 = y0 = z0 = np.inf
    x1 = y1 = z1 = -np.inf
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        x0, y0, z0, x1, y1, z1 = (
            min(x0, x),
            min(y0, y),
            min(z0, z),
            max(x1, x),
            max(y1, y),
            max(z1, z),
        )
    return np.array([x0, y0, z0]), np.array([x1, y1, z1])


@kernel
def _count(points: np.ndarray, origin: np.ndarray, scale: np.ndarray, counts: np.ndarray) -> None:
    nx, ny, nz = counts.shape
    (x0, y0, z0), (sx, sy, sz) = origin, scale
    # Finding a block of voxels before adding to any keeps the processor from waiting on each.
    flat, voxels, found = counts.ravel(), np.empty(512, np.uint64), np.empty(512, np.int32)
    for start in range(0, len(points), 512):
        block = points[start : start + 512]
        for i in range(len(block)):
            x, y, z = (block[i, 0] - x0) * sx, (block[i, 1] - y0) * sy, (block[i, 2] - z0) * sz
            found[i] = (x >= 0) & (x < nx) & (y >= 0) & (y < ny) & (z >= 0) & (z < nz)
            voxels[i] = (int(x) * ny + int(y)) * nz + int(z) if found[i] else 0
        for i in range(len(block)):
            flat[voxels[i]] += found[i]
