"""Random hosts for training the general model: the ions, and how the whole specimen is imaged.

Lengths are in ion spacings. Every range and share here was set by judgement.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from napari_ripley.simulation.hosts import fill_box, in_cone
from napari_ripley.simulation.placement import random_directions
from napari_ripley.spatial.voxels import VoxelGrid, extremes

Rng = np.random.Generator
_SPARE_ROWS = 1000


def log_uniform(rng: Rng, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


class Host:
    """Ions one unit apart on average, which many training patterns share.

    `distortion` is each ion's shift in the image. `view` marks the voxels that are kept of it.
    """

    def __init__(
        self,
        points: np.ndarray,
        rng: Rng,
        distortion: np.ndarray | None = None,
        view: tuple[VoxelGrid, np.ndarray] | None = None,
    ) -> None:
        self.points = points.astype(np.float32)
        self.bounds = extremes(points)
        self.distortion = distortion
        self.view = view
        self._normals = rng.standard_normal((len(points) + _SPARE_ROWS, 3), dtype=np.float32)

    @property
    def n_seen(self) -> int:
        return len(self.points) if self.view is None else int(np.count_nonzero(self.view[1]))

    def jitter(self, deviations: np.ndarray, rng: Rng) -> np.ndarray:
        """Return normal errors for all ions, as stored normal deviates times a 3 x 3 matrix."""
        start = rng.integers(_SPARE_ROWS)
        return self._normals[start : start + len(self.points)] @ deviations.astype(np.float32)

    def wave(self, rng: Rng, periods: tuple[float, float]) -> np.ndarray:
        """Return a plane sine wave, whose period is a random multiple of the host's size."""
        period = log_uniform(rng, *periods) * np.cbrt(len(self.points))
        vector = (random_directions(1, rng)[0] * 2 * np.pi / period).astype(np.float32)
        return np.sin(self.points @ vector + np.float32(rng.uniform(0, 2 * np.pi)))

    def sees(self, imaged: np.ndarray) -> np.ndarray | None:
        """Return which of the imaged ions are in view, or None for all."""
        return None if self.view is None else self.view[1].take(self.view[0].index(imaged))


def packed_cube(side: float, rng: Rng) -> Host:
    """Return a cube of the paper's sphere packing."""
    return Host(fill_box("packing", np.zeros(3), np.full(3, side), 1.0, rng), rng)


def draw_host(n_ions: float, rng: Rng) -> Host:
    """Draw a box or a needle of any proportions, of a crystal, a packing or random points."""
    kind = rng.choice(["fcc", "bcc", "packing", "poisson"], p=[0.33, 0.33, 0.07, 0.27])
    whole = kind == "poisson" or rng.random() < (0.7 if kind == "packing" else 0.1)
    kept = 1.0 if whole else rng.uniform(0.3, 0.9)
    taper = rng.uniform(0, 1) ** 0.6 if rng.random() < 0.7 else None
    if taper is None:
        sides = np.exp(rng.normal(0, 0.4, 3) * rng.integers(2))
        filled = 1.0
    else:
        sides = np.array([1, 1, log_uniform(rng, 0.5, 4)])
        filled = np.pi / 12 * (1 + taper + taper**2)
    sides = sides * np.cbrt(n_ions / (filled * sides.prod()))
    rotation = Rotation.random(None, rng).as_matrix() if rng.random() < 0.65 else None
    points = fill_box(kind, np.zeros(3), sides, 1 / kept, rng, kept=kept, rotation=rotation)
    if taper is not None:
        points = points[in_cone(points, sides, taper)]
    # Neighbours in space are then neighbours in memory, which every later step is quicker for.
    points = points[np.argsort(VoxelGrid.of(0, 3, sides // 3 + 1).index(points), kind="stable")]
    shifts = np.zeros(points.shape, np.float32)
    poles = _draw_poles(sides, rng)
    for pole in poles:
        shifts[:, :2] += pole.shifts(points)
    if rng.random() < 0.35:
        # The waves either distort the clusters too, or stand for a matrix that is unevenly dense.
        (shifts if rng.random() < 0.7 else points)[:] += _slow_waves(points, rng)
    view = _draw_view(sides, taper, poles, rng) if n_ions > 6e4 and rng.random() < 0.55 else None
    return Host(points, rng, distortion=shifts if shifts.any() else None, view=view)


def _slow_waves(points: np.ndarray, rng: Rng) -> np.ndarray:
    shifts = np.zeros(points.shape, np.float32)
    for direction in random_directions(3, rng).astype(np.float32):
        wavenumber = 2 * np.pi / log_uniform(rng, 25, 170)
        phase = (points @ direction * wavenumber + rng.uniform(0, 2 * np.pi)).astype(np.float32)
        shifts += rng.uniform(0, 0.12) / wavenumber * np.sin(phase)[:, None] * direction
    return shifts


@dataclass(frozen=True)
class _Trough:
    """A pole along z, or with a `normal` a zone line, from which ions are pushed aside."""

    foot: np.ndarray
    normal: np.ndarray | None
    width: float
    push: float

    def offsets(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        offsets = (points[:, :2] - self.foot).astype(np.float32)
        if self.normal is not None:
            offsets = np.outer(offsets @ self.normal, self.normal).astype(np.float32)
        return offsets, np.hypot(*offsets.T) / np.float32(self.width) + np.float32(1e-3)

    def shifts(self, points: np.ndarray) -> np.ndarray:
        offsets, reach = self.offsets(points)
        return offsets * (self.push * np.tanh(reach) / reach / (1 + (reach / 3) ** 2))[:, None]


def _draw_poles(sides: np.ndarray, rng: Rng) -> list[_Trough]:
    if rng.random() > 0.25:
        return []
    foot = sides[:2] * rng.uniform(0.3, 0.7, 2)
    turn = rng.uniform(0, np.pi)
    troughs = [_Trough(foot, None, rng.uniform(1.5, 5), rng.uniform(0.1, 0.8))]
    count = rng.choice([0, 2, 3, 4])
    for angle in turn + np.linspace(0, np.pi, count, endpoint=False):
        normal = np.array([np.cos(angle), np.sin(angle)])
        troughs.append(_Trough(foot, normal, rng.uniform(0.7, 2), log_uniform(rng, 0.1, 1.2)))
    return troughs


def _draw_view(
    sides: np.ndarray, taper: float | None, poles: list[_Trough], rng: Rng
) -> tuple[VoxelGrid, np.ndarray]:
    """A field of view with sharp edges, and with holes such as a survey leaves."""
    grid = VoxelGrid.of(0, 1, sides + 1)
    centres = np.indices(grid.shape, np.float32).reshape(3, -1).T + np.float32(0.5)
    margin = rng.uniform(1, 2.5)
    seen = ((centres > margin) & (centres < sides - margin)).all(axis=1)
    if taper is not None:
        seen &= in_cone(centres - margin, sides - 2 * margin, taper)
    whole = seen.copy()
    size = np.cbrt(np.count_nonzero(seen))
    for trough in poles[: rng.integers(len(poles) + 1)]:
        seen &= trough.offsets(centres)[1] > rng.uniform(1, 3)
    for _ in range(rng.choice([0, 0, 1, 1, 2, 3])):
        offsets = centres - centres[rng.choice(np.flatnonzero(whole))]
        along = offsets @ random_directions(1, rng)[0].astype(np.float32)
        squares = np.einsum("ij,ij->i", offsets, offsets)
        distances = (np.abs(along), np.sqrt(np.abs(squares - along**2)), np.sqrt(squares) / 2)
        left = seen & (distances[rng.integers(3)] > rng.uniform(0.05, 0.22) * size)
        seen = left if np.count_nonzero(left) > 0.45 * size**3 else seen
    return grid, seen
