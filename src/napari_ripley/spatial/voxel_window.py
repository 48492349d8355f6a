"""A window of any shape, held as the filled share of each voxel."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft, ndimage
from scipy.special import ndtri

from napari_ripley.base.stored import stored
from napari_ripley.running.compiled import kernel
from napari_ripley.spatial.voxels import VoxelGrid
from napari_ripley.spatial.windows import OverlapCurve, Window, directions

# Closer than this many voxels, the voxels' own blur shows in the overlap. Set by judgement.
_SHARP_FROM = 3.0
# In voxels: enough to even out the counting noise of the surface. Set by judgement.
_SMOOTHING = 0.9


@stored("Outline", origin="_origin", voxel="_voxel", fill="_fill", strays="_strays", doubt="_doubt")
@dataclass(frozen=True, eq=False, repr=False)
class VoxelWindow(Window):
    """The outline of a specimen, as inferred from its ions."""

    _origin: np.ndarray
    _voxel: np.ndarray
    _fill: np.ndarray
    """1 in the interior; at the surface, a voxel's count over that of the interior nearby."""
    _strays: int = 0
    _doubt: str = ""

    def __post_init__(self) -> None:
        # Compiled kernels trust these shapes, and a saved file could hold others.
        shapes = (self._origin.shape, self._voxel.shape, self._fill.ndim)
        if shapes != ((3,), (3,), 3) or not (self._voxel.min() > 0 and 0 < self.volume < np.inf):
            raise ValueError("its window is no solid")

    @cached_property
    def volume(self) -> float:
        return float(self._fill.sum(dtype=np.float64) * self._voxel.prod())

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return self._origin.copy(), self._origin + self._voxel * self._fill.shape

    @property
    def resolution(self) -> float:
        return float(self._voxel.max())

    def describe(self) -> str:
        sides = " × ".join(f"{side:.4g}" for side in self.sides)
        return f"the specimen's own outline, of volume {self.volume:,.5g} nm³ within {sides} nm"

    @cached_property
    def _padded(self) -> tuple[VoxelGrid, np.ndarray]:
        """The grid with an empty layer all round, and which of its voxels are occupied."""
        occupied = np.pad(self._fill > 0, 1)
        grid = VoxelGrid.of(self._origin - self._voxel, self._voxel, occupied.shape)
        return grid, occupied.ravel()

    def _contains(self, points: np.ndarray) -> np.ndarray:
        grid, occupied = self._padded
        return occupied[grid.index(points)]

    @cached_property
    def _signed_distance(self) -> np.ndarray:
        # A plane, smoothed by a Gaussian, has the normal distribution function as its profile.
        smooth = ndimage.gaussian_filter(np.pad(self._fill, 2), _SMOOTHING, mode="constant")
        near = ndtri(np.clip(smooth, 0.02, 0.98)) * np.hypot(_SMOOTHING, 0.29) * self._voxel.mean()
        shell = (smooth > 0.1) & (smooth < 0.65)
        steps, nearest = ndimage.distance_transform_edt(~shell, self._voxel, return_indices=True)
        return near[tuple(nearest)] + np.where(smooth >= 0.5, steps, -steps)

    def _to_cells(self, points: np.ndarray) -> np.ndarray:
        """Return the points' places in `_signed_distance`."""
        return (points - self._origin) / self._voxel + 1.5

    def _depth(self, points: np.ndarray) -> np.ndarray:
        return _trilinear(self._signed_distance, np.ascontiguousarray(self._to_cells(points)))

    @cached_property
    def _covariance(self) -> np.ndarray:
        shape = [fft.next_fast_len(2 * n + 1, real=True) for n in self._fill.shape]
        return fft.irfftn(np.abs(fft.rfftn(self._fill, shape)) ** 2, shape)

    @cached_property
    def _overlap_curve(self) -> OverlapCurve:
        step = self._voxel.max()
        distances = np.arange(_SHARP_FROM * step, np.linalg.norm(self.sides) + 4 * step, step / 2)
        return OverlapCurve(np.r_[0, distances], self.volume)

    def mean_overlap(self, distances: np.ndarray) -> np.ndarray:
        return self._overlap_curve.at(distances, self._overlap)

    def _overlap(self, distance: float) -> float:
        unit = directions() / self._voxel
        lags = distance * unit
        lags = lags[(np.abs(lags) < self._fill.shape).all(axis=1)]
        values = ndimage.map_coordinates(self._covariance, lags.T, order=1, mode="grid-wrap")
        return np.maximum(values, 0).sum() / len(unit) * self._voxel.prod()

    def same_as(self, other: Window) -> bool:
        parts = ("_origin", "_voxel", "_fill")
        return isinstance(other, VoxelWindow) and all(
            np.array_equal(getattr(self, part), getattr(other, part)) for part in parts
        )

    def _shape(self) -> dict[str, Any]:
        low, high = self.bounds
        return {
            "shape": "outline",
            "low": low.tolist(),
            "high": high.tolist(),
            "voxel": self._voxel.tolist(),
        }


@kernel
def _trilinear(values: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """SciPy's map_coordinates with order 1 and mode "nearest", ten times as fast."""
    nx, ny, nz = values.shape
    found = np.zeros(len(cells))
    for i in range(len(cells)):
        x = min(max(0.0, cells[i, 0]), nx - 1.0)
        y = min(max(0.0, cells[i, 1]), ny - 1.0)
        z = min(max(0.0, cells[i, 2]), nz - 1.0)
        low_x, low_y, low_z = min(int(x), nx - 2), min(int(y), ny - 2), min(int(z), nz - 2)
        for corner in range(8):
            a, b, c = low_x + (corner >> 2), low_y + (corner >> 1 & 1), low_z + (corner & 1)
            found[i] += values[a, b, c] * (1 - abs(x - a)) * (1 - abs(y - b)) * (1 - abs(z - c))
    return found
