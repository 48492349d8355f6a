"""What a profile is measured from: a plane, or a surface or a curve of the survey."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy import ndimage

from napari_ripley.base.errors import InputError
from napari_ripley.data.pattern import Pattern
from napari_ripley.fields.arrays import lookup, nearest_points
from napari_ripley.spatial.cuts import axes_along, corners
from napari_ripley.spatial.regions import Cylinder
from napari_ripley.spatial.slab import Slab
from napari_ripley.surveying.detection import ridge_of
from napari_ripley.surveying.result import Survey

_PROBES = 100_000
_LATTICE = 1.324717957244746 ** -np.arange(1.0, 3)
"""Powers of the root of x³ = x + 1, whose multiples spread evenly over a square."""
_REACH = {"boundary": (30.0, 5.0), "line": (20.0, 4.0)}
"""Of a feature's profile, in ion spacings and in its widths, of which the larger holds."""


class Size(NamedTuple):
    """An interface's area in nm², or a line's length in nm, inside the specimen."""

    value: float
    is_exact: bool


class Guide(Protocol):
    is_line: bool

    def locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each point's distance, NaN if it is not counted, and its foot on the guide."""

    def size(self, middle: float, spread: float) -> Size:
        """Return the size of a layer or a tube with a normal profile about the `middle`."""


class Plane:
    """The middle plane of a cylinder or a slab."""

    is_line = False

    def __init__(self, pattern: Pattern, region: Cylinder | Slab) -> None:
        self._window = pattern.window
        self._region = region
        self.axes = axes_along(region._direction)

    def locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        distances = (points - self._region.center) @ self.axes[0]
        feet = points - np.outer(distances, self.axes[0])
        return np.where(self._region.contains(points), distances, np.nan), feet

    def size(self, middle: float, spread: float) -> Size:
        region = self._region
        normal = self.axes[0]
        box = (corners(*self._window.bounds) - region.center) @ self.axes[1:].T
        low, high = box.min(axis=0), box.max(axis=0)
        radius = region.radius if isinstance(region, Cylinder) else np.inf
        low, high = np.maximum(low, -radius), np.minimum(high, radius)
        places = low + (np.arange(0.5, _PROBES)[:, None] * _LATTICE % 1) * (high - low)
        places = places[np.hypot(*places.T) <= radius]
        depths = middle + spread * np.random.default_rng(0).normal(size=(len(places), 1))
        inside = self._window.depth(region.center + places @ self.axes[1:] + depths * normal) >= 0
        if isinstance(region, Cylinder) and inside.all() and (high - low).min() == 2 * radius:
            return Size(np.pi * radius**2, True)
        return Size(float(np.prod(high - low) * inside.sum() / _PROBES), False)


class FeatureGuide:
    """The middle surface or line that the survey fitted to a feature. Others' ions are left out."""

    def __init__(self, survey: Survey, number: int) -> None:
        row = survey.table.iloc[number - 1]
        features = survey._features
        ridge = ridge_of(survey.pattern, features, number)
        if ridge is None:
            raise InputError(
                f"Feature {number} is too faint or too small to follow. Lay a Cylinder or a Slab "
                "across it by hand."
            )
        self.is_line = ridge.dimension == 1
        self._ridge = ridge
        self._window = survey.pattern.window
        self._origin = features.origin
        self._voxel = float(features.voxel[0])
        spacings, widths = _REACH[row["kind"]]
        self._reach = float(np.fmax(spacings * survey.pattern.spacing, widths * row["width"]))
        direction = row[["direction_x", "direction_y", "direction_z"]].to_numpy(float)
        self._side = np.copysign(1, ridge.directions[ridge.holds].sum(axis=0) @ direction)

        nodes = self._in_voxels(ridge.nodes.reshape(-1, 3))
        shape = features.volume.shape
        on_grid = np.flatnonzero(lookup(np.ones(shape, bool), nodes))
        box, rows, distance = nearest_points(nodes[on_grid], shape, self._reach / self._voxel + 2)
        others = survey.table["feature"][survey.table["set_aside"]].to_numpy()
        is_open = np.isfinite(distance) & ~np.isin(features.volume[box], others[others != number])
        self._nodes = np.zeros(shape, np.int32)
        """For each voxel, 1 more than the flat index of its node, or 0 if it is not counted."""
        self._nodes[box] = (on_grid[rows] + 1) * is_open

    def _in_voxels(self, points: np.ndarray) -> np.ndarray:
        return (points - self._origin) / self._voxel - 0.5

    def locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ridge = self._ridge
        distances = np.full(len(points), np.nan)
        feet = points.copy()
        nodes = lookup(self._nodes, self._in_voxels(points)) - 1
        rows = np.flatnonzero((nodes >= 0) & ridge.holds.ravel()[nodes])
        nodes = nodes[rows]
        offsets = ridge.offsets(points[rows], nodes)
        feet[rows] -= offsets
        if self.is_line:
            found = np.linalg.norm(offsets, axis=1)
        else:
            found = self._side * (offsets * ridge.directions.reshape(-1, 3)[nodes]).sum(axis=1)
        distances[rows] = np.where(np.abs(found) < self._reach, found, np.nan)
        if self.is_line:
            # Beyond its ends, the line is not there to measure from.
            for end, outwards in ((0, -1), (-1, 1)):
                beyond = outwards * (points[rows] - ridge.nodes[end]) @ ridge.directions[end] > 0
                is_near = np.abs(nodes - end % len(ridge.nodes)) < 8
                distances[rows[beyond & is_near]] = np.nan
        return distances, feet

    def size(self, middle: float, spread: float) -> Size:
        ridge = self._ridge
        nodes = np.flatnonzero(ndimage.binary_dilation(ridge.holds, iterations=6))
        nodes = np.repeat(nodes, count := _PROBES // len(nodes) + 1)
        rng = np.random.default_rng(0)
        # Each probe lies anywhere in its node's share of the ridge, and off it as the excess does.
        probes = ridge.nodes.reshape(-1, 3)[nodes]
        for axis in range(ridge.dimension):
            steps = np.gradient(ridge.nodes, axis=axis).reshape(-1, 3)[nodes]
            probes = probes + steps * rng.uniform(-0.5, 0.5, (len(nodes), 1))
        probes += ridge.offsets(probes + rng.normal(0, spread, probes.shape), nodes)
        probes += self._side * middle * ridge.directions.reshape(-1, 3)[nodes]
        counted = np.isfinite(self.locate(probes)[0]) & (self._window.depth(probes) >= 0)
        return Size(float(ridge.sizes.ravel()[nodes] @ counted / count), False)
