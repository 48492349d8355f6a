"""A window from which parts have been cut out."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from napari_ripley.base.errors import InputError
from napari_ripley.base.stored import stored
from napari_ripley.spatial.voxels import VoxelGrid
from napari_ripley.spatial.windows import OverlapCurve, Window

# Set by judgement: they hold the volume to about 0.1% and the overlap to about 0.3%.
_VOLUME_POINTS = 1 << 19
_OVERLAP_POINTS = 1 << 15
_OVERLAP_DISTANCES = 36


@stored("VoxelMask", "origin", "voxel", "mask")
@dataclass(frozen=True, eq=False, repr=False)
class VoxelMask:
    """The voxels that a mask marks, as a region. A point beyond the grid goes with the nearest."""

    origin: np.ndarray
    voxel: np.ndarray
    mask: np.ndarray

    def __post_init__(self) -> None:
        # Compiled kernels trust these shapes, and a saved file could hold others.
        layout = (self.origin.shape, self.voxel.shape, self.mask.ndim, self.mask.dtype)
        if layout != ((3,), (3,), 3, bool) or not (
            self.mask.size and self.voxel.min() > 0 and np.isfinite(self.origin + self.voxel).all()
        ):
            raise ValueError("its mask is no grid of voxels")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, VoxelMask) and all(
            np.array_equal(getattr(self, part), getattr(other, part))
            for part in ("origin", "voxel", "mask")
        )

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Return which points lie in the region."""
        grid = VoxelGrid.of(self.origin, self.voxel, self.mask.shape)
        return self.mask.ravel()[grid.index(points)]

    def depth(self, points: np.ndarray) -> np.ndarray:
        """Return each point's distance to the surface, negative outside, to within half a voxel."""
        if self.mask.all() or not self.mask.any():
            return np.full(len(points), np.inf if self.mask.any() else -np.inf)
        places = (points - self.origin) / self.voxel - 0.5
        return ndimage.map_coordinates(self._signed_distance, places.T, order=1, mode="nearest")

    @cached_property
    def _signed_distance(self) -> np.ndarray:
        half = self.voxel.mean() / 2
        distance = half - ndimage.distance_transform_edt(~self.mask, self.voxel).astype(np.float32)
        inward = ndimage.distance_transform_edt(self.mask, self.voxel)
        distance[self.mask] = inward[self.mask] - half
        return distance

    def _bounds_of_rest(self) -> np.ndarray:
        """The corners of the box around the other voxels, infinite where they end the grid."""
        (box,) = ndimage.find_objects(np.logical_not(self.mask).view(np.uint8), 1)
        ends = np.array([(part.start, part.stop) for part in box or [slice(0, 0)] * 3], float).T
        ends[0, ends[0] == 0], ends[1, ends[1] == self.mask.shape] = -np.inf, np.inf
        return self.origin + ends * self.voxel


@stored("HoledWindow", "base", "holes")
@dataclass(frozen=True, eq=False, repr=False)
class HoledWindow(Window):
    """A window less some regions, which may overlap each other and reach beyond it.

    A hole is anything with ``contains`` and ``depth``. The volume and the overlap are integrated
    over a fixed, evenly spread set of points.
    """

    base: Window
    holes: tuple[Any, ...]

    def __post_init__(self) -> None:
        usable = all(hasattr(hole, "contains") and hasattr(hole, "depth") for hole in self.holes)
        if not (isinstance(self.base, Window) and usable):
            raise InputError("Only a region, such as a Box, can be cut out of a window.")
        vars(self).update(_strays=self.base._strays)

    @cached_property
    def volume(self) -> float:
        # As a share of the base's volume, which is known better than its points give it.
        whole = _spread(_VOLUME_POINTS, *self.base.bounds)
        in_base = np.count_nonzero(self.base.depth(whole) >= 0) * self.base.sides.prod()
        volume = float(
            self.base.volume * self._sample[0] * self.sides.prod() / max(in_base, 1e-300)
        )
        if not volume > 0:
            raise InputError("Nothing is left of the window. Cut out less.")
        return volume

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        low, high = self.base.bounds
        for hole in self.holes:
            if isinstance(hole, VoxelMask):
                first, last = hole._bounds_of_rest()
                low, high = np.maximum(low, first), np.minimum(high, last)
        return low, np.maximum(low, high)

    @property
    def notes(self) -> tuple[str, ...]:
        return self.base.notes

    @property
    def resolution(self) -> float:
        voxels = (hole.voxel.max() for hole in self.holes if isinstance(hole, VoxelMask))
        return float(max([self.base.resolution, *voxels]))

    def describe(self) -> str:
        return f"{self.base.describe()}, of which {self.volume / self.base.volume:.1%} is kept"

    def _uncut(self, points: np.ndarray) -> np.ndarray:
        return ~np.any([hole.contains(points) for hole in self.holes], axis=0)

    def _contains(self, points: np.ndarray) -> np.ndarray:
        return self.base.contains(points) & self._uncut(points)

    def _solid(self, points: np.ndarray) -> np.ndarray:
        """An inferred outline contains all of its partly filled voxels. Its depth is sharper."""
        return (self.base.depth(points) >= 0) & self._uncut(points)

    def _depth(self, points: np.ndarray) -> np.ndarray:
        return np.min([self.base.depth(points), *(-hole.depth(points) for hole in self.holes)], 0)

    @cached_property
    def _sample(self) -> tuple[int, np.ndarray]:
        """How many of the points spread over the bounds lie inside, and the first of those."""
        points = _spread(_VOLUME_POINTS, *self.bounds)
        points = points[self._solid(points)]
        return len(points), points[:_OVERLAP_POINTS].copy()

    @cached_property
    def _overlap_curve(self) -> OverlapCurve:
        steps = np.linspace(0, 1, _OVERLAP_DISTANCES) ** 2
        return OverlapCurve(np.linalg.norm(self.sides) * steps, self.volume)

    def mean_overlap(self, distances: np.ndarray) -> np.ndarray:
        return self._overlap_curve.at(distances, self._overlap)

    @cached_property
    def _shifts(self) -> np.ndarray:
        shifts = np.random.default_rng(0).normal(size=self._sample[1].shape)
        return shifts / np.linalg.norm(shifts, axis=1, keepdims=True)

    def _overlap(self, distance: float) -> float:
        points = self._sample[1]
        # Opposite shifts cancel most of each other's error.
        moved = (points + step * self._shifts for step in (distance, -distance))
        hits = sum(np.count_nonzero(self._solid(each)) for each in moved)
        return self.volume * max(hits, 0.5) / (2 * len(points))

    def same_as(self, other: Window) -> bool:
        return (
            isinstance(other, HoledWindow)
            and self.base.same_as(other.base)
            and self.holes == other.holes
        )

    def _shape(self) -> dict[str, Any]:
        holes = [
            hole._shape() if hasattr(hole, "_shape") else {"shape": "voxels"} for hole in self.holes
        ]
        return {"shape": "with holes", "base": self.base.to_dict(), "holes": holes}


def without(window: Window, *regions: Any) -> HoledWindow:
    """Cut regions out of a window. A point on a region's surface goes with the region."""
    if isinstance(window, HoledWindow):
        return type(window)(window.base, (*window.holes, *regions))
    return HoledWindow(window, regions)


def _spread(count: int, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Fill a box with an additive recurrence, whose every first part is evenly spread too."""
    steps = 1.2207440846057596 ** -np.arange(1.0, 4)  # powers of the root of x⁴ = x + 1
    counts = np.arange(0.5, count)
    points = np.empty((count, 3))
    for axis, step in enumerate(steps):  # NumPy is slow on rows of three
        turns = counts * step
        points[:, axis] = low[axis] + (turns - np.floor(turns)) * (high[axis] - low[axis])
    return points
