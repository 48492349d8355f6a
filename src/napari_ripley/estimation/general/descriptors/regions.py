"""Sizes and shapes of the connected regions in which the smoothed concentration is high."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_ripley.estimation.general.descriptors.grid import Grid
from napari_ripley.running.compiled import kernel

N_REGION_DESCRIPTORS = 25

# Columns of a region's sums. The last two blocks are lower halves of 4 x 4 and 5 x 5 matrices.
_IONS, _SOLUTE, _MASS, _CUT, _BODY, _SURFACE, _COLUMNS = 0, 1, 2, 3, 4, 20, 45
_OUTSIDE, _MATRIX, _RICH = 0, 1, 2


@dataclass(frozen=True)
class RichParts:
    """The regions that hold more solute than chance could gather. Lengths are in voxels."""

    sums: np.ndarray
    level: float
    density: float
    """The number of ions in a full voxel."""

    @property
    def mass(self) -> np.ndarray:
        """Each one's excess of solute, less what chance alone could gather."""
        return self.sums[:, _MASS]

    @cached_property
    def cut(self) -> np.ndarray:
        return self.sums[:, _CUT] > 0

    @cached_property
    def by_count(self) -> np.ndarray:
        return np.cbrt(self.sums[:, _IONS] / self.density * 3 / (4 * np.pi))

    @cached_property
    def by_volume(self) -> np.ndarray:
        return np.cbrt(self.sums[:, _BODY] * 3 / (4 * np.pi))

    @cached_property
    def concentration(self) -> np.ndarray:
        return self.sums[:, _SOLUTE] / self.sums[:, _IONS]

    @cached_property
    def spread(self) -> np.ndarray:
        """The covariance matrix of each one's voxels."""
        body = _symmetric(self.sums[:, _BODY:_SURFACE], 4)
        centre = body[:, 0, 1:] / body[:, :1, 0]
        return body[:, 1:, 1:] / body[:, :1, :1] - centre[:, :, None] * centre[:, None, :]

    @cached_property
    def axes(self) -> np.ndarray:
        """The logarithms of the standard deviations along the principal axes, rising."""
        return np.log(np.linalg.eigvalsh(self.spread + np.eye(3) / 12)) / 2


def find_regions(
    grid: Grid, smooth: Grid, inside: np.ndarray, level: float, background: float, density: float
) -> RichParts:
    """Find the regions above a concentration of `level`."""
    state = inside.astype(np.uint8)
    state += inside & (smooth.solute > np.float32(level) * smooth.ions)
    counts = (grid.solute.ravel(), grid.ions.ravel())
    return RichParts(_measure(state.ravel(), *counts, grid.strides, background), level, density)


def region_descriptors(regions: RichParts, grid: Grid, background: float) -> list[float]:
    """Describe the regions, weighting each by its excess solute."""
    mass = regions.mass
    if not len(mass):
        return [0.0] * N_REGION_DESCRIPTORS
    weights = mass / mass.sum()
    by_count, by_volume = regions.by_count, regions.by_volume
    spread = regions.spread
    axes = regions.axes
    fitted, roughness = _fit_spheres(_symmetric(regions.sums[:, _SURFACE:], 5))
    # The curvature of a cluster that the specimen's surface cuts tells its whole size.
    radii = by_count * np.where(regions.cut, np.clip(fitted / by_volume, 1, 2), 1)
    whole = weights * np.where(regions.cut, 0.02, 1)
    whole /= whole.sum()
    flatness = np.log((spread[:, 2, 2] + 0.1) / (spread[:, 0, 0] / 2 + spread[:, 1, 1] / 2 + 0.1))
    shape = np.column_stack(
        [
            axes[:, 2] - axes[:, 1],
            axes[:, 1] - axes[:, 0],
            axes[:, 2] - np.log(by_volume),
            np.minimum(roughness / by_volume, 1),
        ]
    )
    return [
        *(np.log(weights @ (radii + 0.3) ** power) / power for power in (-3, -1, 1, 3)),
        *np.log(weighted_quantiles(radii, weights, [0.05, 0.2, 0.5, 0.8, 1])),
        np.log(weights @ by_count),
        np.log(whole @ by_count),
        np.log(weights @ (by_count / by_volume)),
        *(weights @ shape),
        *(whole @ shape),
        whole @ flatness,
        weights @ regions.cut,
        -np.log(weights @ weights),
        np.log(mass.sum() / (grid.n_ions * max(grid.fraction - background, 1e-6))),
        np.log(mass.sum() / regions.sums[:, _IONS].sum() / max(regions.level - background, 1e-6)),
    ]


def weighted_quantiles(values: np.ndarray, weights: np.ndarray, shares: list[float]) -> np.ndarray:
    order = np.argsort(values)
    return np.interp(shares, np.cumsum(weights[order]) - weights[order] / 2, values[order])


def _symmetric(triangles: np.ndarray, size: int) -> np.ndarray:
    lower = triangles.reshape(-1, size, size)
    return lower + np.tril(lower, -1).transpose(0, 2, 1)


def _fit_spheres(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit |p|² = a + b·p by least squares to interface points; return the radii and the misfits."""
    normal = moments[:, :4, :4] + 1e-3 * np.eye(4)
    target = moments[:, :4, 4]
    solution = np.linalg.solve(normal, target[:, :, None])[:, :, 0]
    radii = np.sqrt(np.maximum(solution[:, 0] + (solution[:, 1:] ** 2).sum(axis=1) / 4, 0.25))
    misfit = np.maximum(moments[:, 4, 4] - (solution * target).sum(axis=1), 0) / normal[:, 0, 0]
    return radii, np.sqrt(misfit) / (2 * radii)


@kernel
def _measure(
    state: np.ndarray, solute: np.ndarray, ions: np.ndarray, strides: np.ndarray, background: float
) -> np.ndarray:
    """Flood each rich region, and sum up those that hold more solute than chance could gather."""
    sums = np.zeros((256, _COLUMNS))
    count = 0
    # Coordinates count from each region's first voxel.
    voxels = np.empty(len(state), np.int32)
    points = np.empty((len(state), 3), np.int32)
    shifts = np.empty(6, np.int64)
    for axis in range(3):
        shifts[axis], shifts[axis + 3] = strides[axis], -strides[axis]
    for seed in range(len(state)):
        if state[seed] != _RICH:
            continue
        voxels[0] = seed
        state[seed] = _RICH + 1
        done = 0
        size = 1
        points[0, 0] = points[0, 1] = points[0, 2] = n_ions = n_solute = 0
        while done < size:
            n_ions += int(ions[voxels[done]])
            n_solute += int(solute[voxels[done]])
            for side in range(6):
                neighbour = voxels[done] + shifts[side]
                if 0 <= neighbour < len(state) and state[neighbour] == _RICH:
                    voxels[size] = neighbour
                    state[neighbour] = _RICH + 1
                    for axis in range(3):
                        points[size, axis] = points[done, axis]
                    points[size, side % 3] += 1 if side < 3 else -1
                    size += 1
            done += 1
        mass = n_solute - background * n_ions - (1.5 * np.sqrt(background * n_ions) + 1)
        if mass > 0:
            if count == len(sums):
                full, sums = sums, np.zeros((2 * count, _COLUMNS))
                for entry in range(full.size):
                    row, column = divmod(entry, _COLUMNS)
                    sums[row, column] = full[row, column]
            sums[count, _IONS], sums[count, _SOLUTE], sums[count, _MASS] = n_ions, n_solute, mass
            _add_moments(sums[count], state, voxels[:size], points, shifts)
            count += 1
    return sums[:count]


@kernel
def _add_moments(
    row: np.ndarray, state: np.ndarray, voxels: np.ndarray, points: np.ndarray, shifts: np.ndarray
) -> None:
    """Sum the moments of a region's voxels, and those of its faces towards the matrix."""
    for i in range(len(voxels)):
        x, y, z = np.float64(points[i, 0]), np.float64(points[i, 1]), np.float64(points[i, 2])
        _add_products(row, _BODY, (1.0, x, y, z))
        for side in range(6):
            neighbour = voxels[i] + shifts[side]
            kind = state[neighbour] if 0 <= neighbour < len(state) else _OUTSIDE
            row[_CUT] += kind == _OUTSIDE
            if kind == _MATRIX:
                half = 0.5 if side < 3 else -0.5
                axis = side % 3
                u, v, w = x + half * (axis == 0), y + half * (axis == 1), z + half * (axis == 2)
                _add_products(row, _SURFACE, (1.0, u, v, w, u * u + v * v + w * w))


@kernel
def _add_products(row: np.ndarray, start: int, terms: tuple[float, ...]) -> None:
    """Add the lower half of the outer product of `terms` to the matrix that begins at `start`."""
    for i in range(len(terms)):
        for j in range(i + 1):
            row[start + i * len(terms) + j] += terms[i] * terms[j]
