"""The one grid in which points are binned, for NumPy and for compiled kernels."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from napari_ripley.base.checks import read_only
from napari_ripley.running.compiled import kernel
from napari_ripley.running.stopping import slices


class VoxelGrid(NamedTuple):
    """Equal boxes along the axes, numbered in C order. `scale` is in voxels per nm.

    A grid can be passed to a kernel, which then uses this module's functions in place of the
    methods.
    """

    low: tuple[float, float, float]
    scale: tuple[float, float, float]
    shape: tuple[int, int, int]

    @classmethod
    def of(cls, low: ArrayLike, voxel: ArrayLike, shape: ArrayLike) -> "VoxelGrid":
        """Make a grid from the sides of its voxels. One number stands for all three axes."""
        scale = 1 / np.asarray(voxel, float)
        return cls(_three(low, float), _three(scale, float), _three(shape, int))

    @classmethod
    def dividing(cls, low: ArrayLike, sides: ArrayLike, shape: ArrayLike) -> "VoxelGrid":
        """Make a grid that fills a box."""
        return cls(_three(low, float), _three(np.divide(shape, sides), float), _three(shape, int))

    def index(self, points: np.ndarray) -> np.ndarray:  # type: ignore[override]
        """Return the number of each point's voxel, or of the nearest for a point outside."""
        voxels = np.empty(len(points), np.int32)
        for part in slices(len(points)):
            find_voxels(self, _plain(points[part]), voxels[part])
        return voxels

    def count(self, points: np.ndarray) -> np.ndarray:  # type: ignore[override]
        """Count the points in each voxel, but none outside, with no copy of the data."""
        counts = np.zeros(self.shape, np.int32)
        for part in slices(len(points)):
            _count(self, _plain(points[part]), counts)
        return counts


def _plain(points: np.ndarray) -> np.ndarray:
    """Each other kind of array would have the kernels compiled again."""
    return read_only(np.ascontiguousarray(points))


def _three(values: ArrayLike, kind: type) -> tuple:
    return tuple(np.full(3, values, kind).tolist())


def extremes(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the lowest and the highest x, y and z of some points."""
    return _extremes(read_only(points))


def dilate(mask: np.ndarray, steps: int = 1, *, corners: bool = False) -> np.ndarray:
    """Grow a mask across faces, or `corners` too. SciPy takes ten times as long."""
    grown = mask.copy()
    for _ in range(steps):
        source = grown if corners else grown.copy()
        for axis in range(mask.ndim):
            into = grown.swapaxes(0, axis)
            into[1:] |= source.swapaxes(0, axis)[:-1]
            into[:-1] |= source.swapaxes(0, axis)[1:]
    return grown


@kernel
def n_voxels(grid: VoxelGrid) -> int:
    """Return the number of voxels in the grid."""
    return grid.shape[0] * grid.shape[1] * grid.shape[2]


@kernel
def in_voxels(grid: VoxelGrid, axis: int, coordinate: float) -> float:
    """Convert a coordinate from nm to voxels, counted from the grid's lowest corner."""
    return (coordinate - grid.low[axis]) * grid.scale[axis]


@kernel
def layer_at(grid: VoxelGrid, axis: int, place: float) -> int:
    """Return the layer of voxels that holds a `place` from `in_voxels`, or is nearest to it."""
    last = grid.shape[axis] - 1.0
    # Unlike min, max and int, these have vector instructions on every processor.
    place = place if place > 0 else 0.0
    return np.int32(place if place < last else last)  # type: ignore[return-value]


@kernel
def layers_within(grid: VoxelGrid, axis: int, coordinate: float, reach: float) -> tuple[int, int]:
    """Return the start and the stop of the layers within `reach` nm of a coordinate."""
    first = layer_at(grid, axis, in_voxels(grid, axis, coordinate - reach))
    return first, layer_at(grid, axis, in_voxels(grid, axis, coordinate + reach)) + 1


@kernel
def voxel_number(grid: VoxelGrid, x: int, y: int, z: int) -> int:
    """Return the number of the voxel in the given layers."""
    return (x * grid.shape[1] + y) * grid.shape[2] + z


@kernel
def voxel_of(grid: VoxelGrid, points: np.ndarray, i: int) -> int:
    """Return the number of the voxel that holds point `i`, or is nearest to it."""
    x = layer_at(grid, 0, in_voxels(grid, 0, points[i, 0]))
    y = layer_at(grid, 1, in_voxels(grid, 1, points[i, 1]))
    return voxel_number(grid, x, y, layer_at(grid, 2, in_voxels(grid, 2, points[i, 2])))


@kernel
def find_voxels(grid: VoxelGrid, points: np.ndarray, voxels: np.ndarray) -> None:
    """Write `voxel_of` each point into `voxels`."""
    assert points.shape[1] == 3  # which the compiler must know, to take several points at once
    for i in range(len(points)):
        voxels[i] = voxel_of(grid, points, i)


@kernel
def sort_into_voxels(grid: VoxelGrid, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the points voxel by voxel, in double precision, and the row where each starts."""
    voxels = np.empty(len(points), np.int32)
    find_voxels(grid, points, voxels)
    starts = _shifted_starts(voxels, n_voxels(grid))
    ordered = np.empty((len(points), 3))
    for i in range(len(points)):
        place = starts[voxels[i] + 1]
        starts[voxels[i] + 1] += 1
        for axis in range(3):
            ordered[place, axis] = points[i, axis]
    return ordered, starts


@kernel
def group_by_voxel(voxels: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the points' indices voxel by voxel, and where each of `count` voxels starts."""
    starts = _shifted_starts(voxels, count)
    members = np.empty(len(voxels), np.uint32)
    for i in range(len(voxels)):
        members[starts[voxels[i] + 1]] = i
        starts[voxels[i] + 1] += 1
    return members, starts


@kernel
def _shifted_starts(voxels: np.ndarray, count: int) -> np.ndarray:
    """Entry v + 1 is the start of voxel v. Filling the voxel advances it to the next's start."""
    starts = np.zeros(count + 2, np.int32)
    for voxel in voxels:
        starts[voxel + 2] += 1
    for voxel in range(2, len(starts)):
        starts[voxel] += starts[voxel - 1]
    return starts


@kernel
def _extremes(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    x0 = y0 = z0 = np.inf
    x1 = y1 = z1 = -np.inf
    for i in range(len(points)):
        x0, x1 = min(x0, points[i, 0]), max(x1, points[i, 0])
        y0, y1 = min(y0, points[i, 1]), max(y1, points[i, 1])
        z0, z1 = min(z0, points[i, 2]), max(z1, points[i, 2])
    return np.array([x0, y0, z0]), np.array([x1, y1, z1])


@kernel
def _count(grid: VoxelGrid, points: np.ndarray, counts: np.ndarray) -> None:
    nx, ny, nz = grid.shape
    # Finding a block of voxels before adding to any keeps the processor from waiting on each.
    flat, voxels, found = counts.ravel(), np.empty(512, np.uint32), np.empty(512, np.int32)
    for start in range(0, len(points), 512):
        block = points[start : start + 512]
        assert block.shape[1] == 3
        for i in range(len(block)):
            x, y = in_voxels(grid, 0, block[i, 0]), in_voxels(grid, 1, block[i, 1])
            z = in_voxels(grid, 2, block[i, 2])
            found[i] = (x >= 0) & (x < nx) & (y >= 0) & (y < ny) & (z >= 0) & (z < nz)
            voxels[i] = voxel_of(grid, block, i)
        for i in range(len(block)):
            flat[voxels[i]] += found[i]
