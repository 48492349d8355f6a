"""Crops and exclusions as one kind of step, and the window that such steps leave."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator

from napari_ripley.base.errors import InputError
from napari_ripley.base.stored import stored
from napari_ripley.spatial.holes import _OVERLAP_POINTS, _VOLUME_POINTS, HoledWindow, _spread
from napari_ripley.spatial.regions import Box, Cylinder, Sphere
from napari_ripley.spatial.slab import Slab
from napari_ripley.spatial.windows import Window

Solid = Box | Cylinder | Sphere
"""The regions that end on every side, and so can be windows."""
Region = Solid | Slab

# Set by judgement, and checked against closed forms: it holds the overlap to about 1%.
_OVERLAP_DISTANCES = 44
# Set by judgement: a sliver that so many points miss holds under 0.01% of the volume.
_PROBE_POINTS = 1 << 16
_CELLS = 40
"""Along each side of a box that is shrunk onto a window. It decides only how tight that is."""


@stored("Outside", "region")
@dataclass(frozen=True)
class Outside:
    """All space but a region. To crop to it is to exclude the region."""

    region: Region

    def __post_init__(self) -> None:
        if not isinstance(self.region, Region):
            raise InputError(
                f"Exclude a Box, a Cylinder, a Sphere or a Slab, not {self.region!r:.60}."
            )

    def describe(self) -> str:
        """Name the shape and its size in words."""
        return f"all but {self.region.describe()}"

    def contains(self, points: ArrayLike) -> np.ndarray:
        """Return which of the (n, 3) points, in nm, lie neither in the region nor on it."""
        return ~self.region.contains(points)

    def depth(self, points: ArrayLike) -> np.ndarray:
        """Return the distance in nm of each of the (n, 3) points to the region, negative in it."""
        region = self.region
        rows = np.atleast_2d(points)
        # Beyond an edge, these two give the distance to a face's plane, which is too short.
        if isinstance(region, Box):
            gaps = np.maximum(region.low - rows, rows - region.high)
        elif isinstance(region, Cylinder):
            along, *across = axes_along(region.axis) @ (rows - region.center).T
            gaps = np.c_[np.abs(along) - region.height / 2, np.hypot(*across) - region.radius]
        else:
            return -region.depth(rows)
        return np.linalg.norm(np.maximum(gaps, 0), axis=1) + np.minimum(gaps.max(axis=1), 0)

    def _shape(self) -> dict[str, Any]:
        return {"shape": "outside", "region": self.region._shape()}

    def to_dict(self) -> dict[str, Any]:
        """Return the excluded region as JSON values, under the shape "outside"."""
        return {"shape": "outside", "region": self.region.to_dict()}


Step = Region | Outside
"""What a crop or an exclusion keeps."""


def opposite(step: Step) -> Step:
    """Return the space that a step does not keep."""
    return step.region if isinstance(step, Outside) else Outside(step)


def axes_along(direction: ArrayLike) -> np.ndarray:
    """Return three unit vectors at right angles, as rows, the first along the direction."""
    first = np.asarray(direction, float) / np.linalg.norm(direction)
    second = np.cross(first, np.eye(3)[np.argmin(np.abs(first))])
    second /= np.linalg.norm(second)
    return np.array([first, second, np.cross(first, second)])


def corners(low: ArrayLike, high: ArrayLike) -> np.ndarray:
    """Return the (8, 3) corners of a box. Those whose rows differ in one bit share an edge."""
    return np.array(list(product(*np.transpose([low, high]))))


@stored("CutWindow", "base", "holes")
@dataclass(frozen=True, eq=False, repr=False)
class CutWindow(HoledWindow):
    """A window less exact regions, which may leave only a small or a thin part of it.

    So its bounds follow the cuts, and it is integrated over a box that is turned to fit it.
    """

    def _depth(self, points: np.ndarray) -> np.ndarray:
        return np.minimum(self.base.depth(points), self._clearance(points))

    def _clearance(self, points: np.ndarray) -> np.ndarray:
        nearest = np.full(len(points), np.inf)
        for hole in self.holes:
            exact = isinstance(hole, Region)
            distances = Outside(hole).depth(points) if exact else -hole.depth(points)
            nearest = np.minimum(nearest, distances)
        return nearest

    @property
    def _crops(self) -> list[Region]:
        return [hole.region for hole in self.holes if isinstance(hole, Outside)]

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        lows, highs = zip(*(each.bounds for each in (self.base, *self._crops)), strict=True)
        return self._shrunk(np.eye(3), np.max(lows, axis=0), np.min(highs, axis=0))

    def _shrunk(
        self, axes: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Drop the outer layers of cells that lie wholly in holes, from a box along `axes`."""
        cells = np.indices([_CELLS] * 3).reshape(3, -1).T
        for _ in range(3):
            size = (high - low) / _CELLS
            clearance = self._clearance((low + (cells + 0.5) * size) @ axes)
            left = cells[clearance >= -np.linalg.norm(size) / 2]
            if not len(left) or size.min() <= 0:
                raise InputError("Nothing is left of the window. Cut out less.")
            first, beyond = left.min(axis=0), _CELLS - 1 - left.max(axis=0)
            if not (first.any() or beyond.any()):
                break
            low, high = low + first * size, high - beyond * size
        return low, high

    @cached_property
    def _frame(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The axes and the two ends of a small box round the window."""
        frames = [(np.eye(3), *self.bounds)]
        for crop in self._crops:
            if isinstance(crop, Slab | Cylinder):
                axes = axes_along(crop._direction)
                reach = corners(*self.bounds) @ axes.T
                low, high = reach.min(axis=0), reach.max(axis=0)
                if isinstance(crop, Slab):
                    middle, half = axes[0] @ crop.center, crop.thickness / 2
                    low[0], high[0] = max(low[0], middle - half), min(high[0], middle + half)
                frames.append((axes, *self._shrunk(axes, low, high)))
        return min(frames, key=lambda frame: np.prod(frame[2] - frame[1]))

    @cached_property
    def _sample(self) -> tuple[Any, np.ndarray]:
        axes, low, high = self._frame
        points = _spread(_VOLUME_POINTS, low, high) @ axes
        points = points[self._solid(points)]
        in_bounds = len(points) * np.prod(high - low) / self.sides.prod()
        return in_bounds, points[:_OVERLAP_POINTS].copy()

    @cached_property
    def _overlaps(self) -> tuple[np.ndarray, np.ndarray]:
        points = self._sample[1]
        axes, low, high = self._frame
        # Whether a shift leaves a thin window depends on where across it the point lies, and on
        # the shift's slant. So those two are spread evenly over each other.
        axes = axes[np.argsort(high - low)]
        points = points[np.argsort(points @ axes[0])]
        weights = (np.arange(0.5, len(points)) * (np.sqrt(5) - 1) / 2) % 1
        slant = weights**2  # more of the flat shifts, which alone stay inside, at less weight
        angle = np.random.default_rng(0).uniform(0, 2 * np.pi, len(points))
        ring = np.sqrt(1 - slant**2)
        shifts = np.c_[slant, ring * np.cos(angle), ring * np.sin(angle)] @ axes
        # In equal ratios, since a thin window's overlap falls as one over the distance.
        longest = np.linalg.norm(self.sides)
        distances = np.geomspace(min(high - low) / 50, longest, _OVERLAP_DISTANCES)
        hits = [
            sum(weights @ self._solid(points + step * shifts) for step in (length, -length))
            for length in distances
        ]
        shares = PchipInterpolator(distances, np.maximum(hits, 0.25) / (2 * weights.sum()))
        fine = np.geomspace(distances[0], distances[-1], 10 * _OVERLAP_DISTANCES)
        return np.r_[0, fine], self.volume * np.r_[1, shares(fine)]

    def mean_overlap(self, distances: np.ndarray) -> np.ndarray:
        return np.interp(distances, *self._overlaps, right=0)


def cut_window(whole: Window, steps: Sequence[Step], positions: np.ndarray) -> Window:
    """Return what steps leave of a window: a plain region, if one holds all the `positions`."""
    crops = [step for step in steps if not isinstance(step, Outside)]
    # Twice, since a later crop can make a box that an earlier one cuts.
    for crop in crops * 2:
        # A rough window stays the base, so that its note is not lost.
        if not whole.notes and (part := _plain_part(whole, crop)) and part.contains_all(positions):
            whole = part
    needed = [step for step in steps if isinstance(step, Outside) or not _lies_in(whole, step)]
    return CutWindow(whole, tuple(map(opposite, dict.fromkeys(needed)))) if needed else whole


def _plain_part(window: Window, crop: Region) -> Window | None:
    """Return what a crop keeps of a window, if that is a box, or the crop itself."""
    along_axes = isinstance(crop, Box) or (
        isinstance(crop, Slab) and np.count_nonzero(crop.normal) == 1
    )
    if along_axes and isinstance(window, Box):
        low, high = np.maximum(window.low, crop.bounds[0]), np.minimum(window.high, crop.bounds[1])
        return Box(low, high) if (low < high).all() else None
    return crop if isinstance(crop, Solid) and _lies_in(crop, window) else None


def _lies_in(inner: Window, outer: Window | Slab) -> bool:
    points = _spread(_PROBE_POINTS, *inner.bounds)
    points = points[inner.contains(points)]
    # A window that fills little of its bounds leaves too few points to tell.
    return len(points) > _PROBE_POINTS / 10 and bool((outer.depth(points) >= 0).all())
