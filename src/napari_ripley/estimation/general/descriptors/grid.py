"""Solute and all ions counted in voxels whose size follows the clusters'."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_ripley.running.compiled import kernel
from napari_ripley.running.stopping import checkpoint
from napari_ripley.spatial.voxels import VoxelGrid

PAD = 4
"""Empty voxels after each axis, so that a shift of the flattened grid does not wrap around."""

_VOXELS_PER_RADIUS = 4.5


@dataclass(frozen=True)
class Grid:
    """The counts of the `solute` and of all `ions` in each voxel, padded by `PAD`."""

    solute: np.ndarray
    ions: np.ndarray

    @cached_property
    def n_ions(self) -> float:
        return float(self.ions.sum(dtype=np.float64))

    @cached_property
    def fraction(self) -> float:
        return float(self.solute.sum(dtype=np.float64)) / self.n_ions

    @property
    def strides(self) -> np.ndarray:
        _, ny, nz = self.ions.shape
        return np.array([ny * nz, nz, 1])

    def inside(self, density: float) -> np.ndarray:
        """Which voxels lie in the specimen, if a full one holds `density` ions."""
        inside = self.ions > 0.35 * density
        inside[-PAD:] = inside[:, -PAD:] = inside[:, :, -PAD:] = False
        return inside

    def halved(self) -> "Grid":
        """Merge each 2 × 2 × 2 voxels into one."""
        return Grid(_halve(self.solute), _halve(self.ions))

    def smoothed(self, steps: tuple[int, ...]) -> "Grid":
        """Apply the filter (1, 2, 1) / 4 along each axis, with its taps each of `steps` apart."""
        fields = []
        for field in (self.solute, self.ions):
            for shift in np.outer(steps, self.strides).ravel():
                checkpoint()
                field = _blur(field.ravel(), shift)
            fields.append(field.reshape(self.ions.shape))
        return Grid(*fields)


def count_grid(
    ions: np.ndarray, solute: np.ndarray, low: np.ndarray, high: np.ndarray, voxel: float
) -> Grid:
    grid = VoxelGrid.of(low, voxel, ((high - low) / voxel).astype(int) + 1)
    return Grid(*(np.pad(grid.count(points), (0, PAD)).astype("f4") for points in (solute, ions)))


def choose_voxel(
    ions: np.ndarray, solute: np.ndarray, low: np.ndarray, high: np.ndarray, spacing: float
) -> float:
    """Return the voxel's side in ion spacings: 1, or more for clusters that are many across.

    The excess variance of the concentration in cubes halves when their side nears the radius.
    """
    grid = count_grid(ions, solute, low, high, 2 * spacing)
    fraction = grid.fraction
    variances = []
    lower_bounds = []
    noise = fraction * (1 - fraction)
    for _ in range(6):
        squares, pairs = _block_sums(grid.solute.ravel(), grid.ions.ravel(), fraction)
        variances.append((squares - noise * grid.n_ions) / pairs)
        lower_bounds.append(variances[-1] - 2.5 * noise * np.sqrt(2 / pairs))
        grid = grid.halved()
    top = int(np.argmax(lower_bounds))
    if lower_bounds[top] <= 0:
        return 1.0
    falling = np.minimum.accumulate(variances[top:])
    level = top + np.interp(-falling[0] / 2, -falling, np.arange(len(falling)))
    return float(max(min(2 * 2**level / _VOXELS_PER_RADIUS, np.cbrt(len(ions)) / 20, 9), 1))


@kernel
def _block_sums(solute: np.ndarray, ions: np.ndarray, fraction: float) -> tuple[float, float]:
    squares = 0.0
    pairs = 1.0
    for i in range(len(ions)):
        squares += (solute[i] - fraction * ions[i]) ** 2
        pairs += ions[i] * (ions[i] - 1.0)
    return squares, pairs


@kernel
def _halve(field: np.ndarray) -> np.ndarray:
    nx, ny, nz = field.shape[0] - PAD, field.shape[1] - PAD, field.shape[2] - PAD
    half = np.zeros(((nx + 1) // 2 + PAD, (ny + 1) // 2 + PAD, (nz + 1) // 2 + PAD), np.float32)
    for x in range(nx):
        for y in range(ny):
            row = field[x, y]
            sums = half[x // 2, y // 2]
            for z in range((nz + 1) // 2):
                sums[z] += row[2 * z] + row[2 * z + 1]
    return half


@kernel
def _blur(field: np.ndarray, shift: int) -> np.ndarray:
    blurred = np.empty_like(field)
    half = np.float32(0.5)
    quarter = np.float32(0.25)
    inner = len(field) - 2 * shift
    before, middle, after, out = field, field[shift:], field[2 * shift :], blurred[shift:]
    for i in range(inner):
        out[i] = half * middle[i] + quarter * (before[i] + after[i])
    for i in range(shift):
        blurred[i] = half * field[i] + quarter * field[i + shift]
        blurred[-1 - i] = half * field[-1 - i] + quarter * field[-1 - i - shift]
    return blurred
