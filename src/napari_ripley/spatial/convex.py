"""A convex window, which is as exact for a thin or a tilted specimen as for a thick one."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from napari_ripley.base.stored import stored
from napari_ripley.running.compiled import kernel
from napari_ripley.spatial.voxels import VoxelGrid
from napari_ripley.spatial.windows import Window, directions

_CHORDS = 60_000
"""Derived: a chord's term lies from 0 to 1, so the standard error is under 0.3% of the volume."""
_LOOKUP = 40
"""Voxels along each axis of the table that settles most points with no look at the faces."""


@stored("Hull", corners="_corners", strays="_strays", doubt="_doubt")
@dataclass(frozen=True, eq=False, repr=False)
class ConvexWindow(Window):
    """The convex hull of some points, given as an (n, 3) array in nm."""

    _corners: np.ndarray
    _strays: int = 0
    _doubt: str = ""

    def __post_init__(self) -> None:
        # Compiled kernels trust this shape, and a saved file could hold another.
        try:
            solid = self._corners.shape[1:] == (3,) and 0 < self.volume < np.inf
        except (QhullError, np.linalg.LinAlgError):
            solid = False
        if not solid:
            raise ValueError("its window is no solid")
        vars(self).update(_corners=self._corners[self._hull.vertices].astype(np.float64))

    @cached_property
    def _frame(self) -> tuple[np.ndarray, np.ndarray]:
        """An origin and a matrix that make the solid about as wide in every direction."""
        middle = self._corners.mean(axis=0, dtype=np.float64)
        _, spreads, axes = np.linalg.svd(self._corners - middle, full_matrices=False)
        return middle, axes.T / np.maximum(spreads, 1e-12 * spreads[0])

    def _framed(self, points: np.ndarray) -> np.ndarray:
        middle, matrix = self._frame
        return (points - middle) @ matrix

    @cached_property
    def _hull(self) -> ConvexHull:
        return ConvexHull(self._framed(self._corners))

    @cached_property
    def _faces(self) -> np.ndarray:
        """For each face, its outward normal, and minus its distance from the frame's origin."""
        normals = self._hull.equations[:, :3] @ self._frame[1].T
        faces = np.column_stack([normals, self._hull.equations[:, 3]])
        return faces / np.linalg.norm(normals, axis=1, keepdims=True)

    @property
    def corners(self) -> np.ndarray:
        """The vertices, as an (n, 3) array in nm."""
        return self._corners.copy()

    @cached_property
    def volume(self) -> float:
        return float(self._hull.volume / abs(np.linalg.det(self._frame[1])))

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return self._corners.min(axis=0), self._corners.max(axis=0)

    def describe(self) -> str:
        sides = " × ".join(f"{side:.4g}" for side in self.sides)
        return f"the specimen's convex outline, of volume {self.volume:,.5g} nm³ within {sides} nm"

    def thinnest_direction(self) -> np.ndarray:
        """Return the normal of the face across which the solid is thinnest, as a (3,) array."""
        normals = self._faces[:, :3]
        return normals[np.ptp(self._corners @ normals.T, axis=0).argmin()]

    def enlarged(self, factor: float) -> "ConvexWindow":
        """Return the solid with all lengths multiplied by `factor`, about its centre of mass."""
        triangles = self._hull.points[self._hull.simplices]
        framed = np.average(triangles.sum(axis=1) / 4, 0, np.abs(np.linalg.det(triangles)))
        centre = self._frame[0] + framed @ np.linalg.inv(self._frame[1])
        return ConvexWindow(centre + factor * (self._corners - centre))

    def _depth(self, points: np.ndarray) -> np.ndarray:
        return _least_depth(np.ascontiguousarray(points - self._frame[0]), self._faces)

    @cached_property
    def _lookup(self) -> tuple[VoxelGrid, np.ndarray]:
        """A grid in the frame, with 1 for voxels wholly inside, -1 for those outside, else 0."""
        voxel = (self._hull.max_bound - self._hull.min_bound) / (_LOOKUP - 4)
        low = self._hull.min_bound - 2 * voxel
        centres = low + voxel * (np.indices((_LOOKUP,) * 3).reshape(3, -1).T + 0.5)
        depths = _least_depth(np.ascontiguousarray(centres), self._hull.equations)
        settled = np.abs(depths) > 0.51 * np.linalg.norm(voxel)
        return VoxelGrid.of(low, voxel, _LOOKUP), (np.sign(depths) * settled).astype(np.int8)

    def _contains(self, points: np.ndarray) -> np.ndarray:
        if len(points) < _LOOKUP**3 and "_lookup" not in vars(self):
            return super()._contains(points)
        grid, sides = self._lookup
        side = sides[grid.index(self._framed(points))]
        inside = side > 0
        unsettled = np.flatnonzero(side == 0)
        inside[unsettled] = super()._contains(points[unsettled])
        return inside

    def uniform_points(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw uniform random points, however little of its bounding box the solid fills."""
        # Each face makes a tetrahedron with the frame's origin.
        triangles = self._hull.points[self._hull.simplices]
        volumes = np.abs(np.linalg.det(triangles))
        chosen = triangles[rng.choice(len(volumes), count, p=volumes / volumes.sum())]
        framed = np.einsum("ij,ijk->ik", rng.dirichlet(np.ones(4), count)[:, :3], chosen)
        return self._frame[0] + framed @ np.linalg.inv(self._frame[1])

    @cached_property
    def _chords(self) -> np.ndarray:
        """The sorted lengths of chords through uniform points, in evenly spread directions."""
        rng = np.random.default_rng(0)
        points = self.uniform_points(_CHORDS, rng) - self._frame[0]
        return np.sort(_chord_lengths(points, directions(_CHORDS), self._faces))

    def mean_overlap(self, distances: np.ndarray) -> np.ndarray:
        # Of a chord of length L, the share 1 - d / L stays inside after a shift of d along it.
        chords = self._chords
        inverses = np.r_[np.cumsum(1 / chords[::-1])[::-1], 0]
        shorter = np.searchsorted(chords, distances)
        kept = len(chords) - shorter - distances * inverses[shorter]
        return self.volume * np.maximum(kept, 0) / len(chords)

    def same_as(self, other: Window) -> bool:
        return isinstance(other, ConvexWindow) and np.array_equal(self._corners, other._corners)

    def _shape(self) -> dict[str, Any]:
        low, high = self.bounds
        return {"shape": "hull", "low": low.tolist(), "high": high.tolist()}


@kernel
def _least_depth(points: np.ndarray, faces: np.ndarray) -> np.ndarray:
    depths = np.full(len(points), np.inf)
    # Face by face over a block of points, which the compiler turns into vector instructions.
    for start in range(0, len(points), 512):
        block, least = points[start : start + 512], depths[start : start + 512]
        x, y, z = block[:, 0].copy(), block[:, 1].copy(), block[:, 2].copy()
        for k in range(len(faces)):
            a, b, c, d = -faces[k, 0], -faces[k, 1], -faces[k, 2], -faces[k, 3]
            for i in range(len(least)):
                depth = a * x[i] + b * y[i] + c * z[i] + d
                least[i] = least[i] if least[i] < depth else depth
    return depths


@kernel
def _chord_lengths(points: np.ndarray, units: np.ndarray, faces: np.ndarray) -> np.ndarray:
    lengths = np.empty(len(points))
    for i in range(len(points)):
        ahead = behind = 0.0  # 1 over the distance to the surface
        for k in range(len(faces)):
            depth, speed = -faces[k, 3], 0.0
            for axis in range(3):
                depth -= faces[k, axis] * points[i, axis]
                speed += faces[k, axis] * units[i, axis]
            ahead, behind = max(ahead, speed / depth), max(behind, -speed / depth)
        lengths[i] = 1 / ahead + 1 / behind
    return lengths
