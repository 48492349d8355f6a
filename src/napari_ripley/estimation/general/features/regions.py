"""Sizes and shapes of the connected regions in which the smoothed concentration is high."""

import numpy as np

from napari_ripley.estimation.general.features.grid import Grid
from napari_ripley.running.compiled import kernel

N_REGION_FEATURES = 25

# Columns of a region's sums. The last two blocks are lower halves of 4 x 4 and 5 x 5 matrices.
_IONS, _SOLUTE, _CUT, _BODY, _SURFACE, _COLUMNS = 0, 1, 2, 3, 19, 44
_OUTSIDE, _MATRIX, _RICH = 0, 1, 2


def region_features(
    grid: Grid, smooth: Grid, inside: np.ndarray, level: float, background: float, density: float
) -> list[float]:
    """Describe the regions above a concentration of `level`, weighting each by its excess solute.

    `density` is the number of ions in a full voxel. Lengths are in voxels.
    """
    state = inside.astype(np.uint8)
    state += inside & (smooth.solute > np.float32(level) * smooth.ions)
    sums = _measure(state.ravel(), grid.solute.ravel(), grid.ions.ravel(), grid.strides)
    mass = sums[:, _SOLUTE] - background * sums[:, _IONS]
    # What chance alone could gather counts for nothing.
    mass -= 1.5 * np.sqrt(background * sums[:, _IONS]) + 1
    sums, mass = sums[mass > 0], mass[mass > 0]
    if not len(mass):
        return [0.0] * N_REGION_FEATURES
    weights, cut = mass / mass.sum(), sums[:, _CUT] > 0
    body = _symmetric(sums[:, _BODY:_SURFACE], 4)
    by_count = np.cbrt(sums[:, _IONS] / density * 3 / (4 * np.pi))
    by_volume = np.cbrt(body[:, 0, 0] * 3 / (4 * np.pi))
    fitted, roughness = _fit_spheres(_symmetric(sums[:, _SURFACE:], 5))
    # The curvature of a cluster that the specimen's surface cuts tells its whole size.
    radii = by_count * np.where(cut, np.clip(fitted / by_volume, 1, 2), 1)
    centre = body[:, 0, 1:] / body[:, :1, 0]
    spread = body[:, 1:, 1:] / body[:, :1, :1] - centre[:, :, None] * centre[:, None, :]
    axes = np.log(np.linalg.eigvalsh(spread + np.eye(3) / 12)) / 2
    whole = weights * np.where(cut, 0.02, 1)
    whole /= whole.sum()
    order = np.argsort(radii)
    ranks = np.cumsum(weights[order]) - weights[order] / 2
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
        *np.log(np.interp([0.05, 0.2, 0.5, 0.8, 1], ranks, radii[order])),
        np.log(weights @ by_count),
        np.log(whole @ by_count),
        np.log(weights @ (by_count / by_volume)),
        *(weights @ shape),
        *(whole @ shape),
        whole @ flatness,
        weights @ cut,
        -np.log(weights @ weights),
        np.log(mass.sum() / (grid.n_ions * max(grid.fraction - background, 1e-6))),
        np.log(mass.sum() / sums[:, _IONS].sum() / max(level - background, 1e-6)),
    ]


def _symmetric(triangles: np.ndarray, size: int) -> np.ndarray:
    lower = triangles.reshape(-1, size, size)
    return lower + np.tril(lower, -1).transpose(0, 2, 1)


def _fit_spheres(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit |p|² = a + b·p by least squares to interface points; return the radii and the misfits."""
    normal, target = moments[:, :4, :4] + 1e-3 * np.eye(4), moments[:, :4, 4]
    solution = np.linalg.solve(normal, target[:, :, None])[:, :, 0]
    radii = np.sqrt(np.maximum(solution[:, 0] + (solution[:, 1:] ** 2).sum(axis=1) / 4, 0.25))
    misfit = np.maximum(moments[:, 4, 4] - (solution * target).sum(axis=1), 0) / normal[:, 0, 0]
    return radii, np.sqrt(misfit) / (2 * radii)


@kernel
def _measure(
    state: np.ndarray, solute: np.ndarray, ions: np.ndarray, strides: np.ndarray
) -> np.ndarray:
    """Flood each rich region, summing its counts and the moments of its voxels and its faces."""
    sums, count = np.zeros((256, _COLUMNS)), 0
    # Coordinates count from each region's first voxel.
    most = np.count_nonzero(state == _RICH) + 1
    voxels, points = np.empty(most, np.int64), np.ones((most, 4), np.float32)
    steps = np.concatenate((np.eye(3), -np.eye(3)))
    shifts = np.concatenate((strides, -strides))
    for seed in range(len(state)):
        if state[seed] != _RICH:
            continue
        if count == len(sums):
            sums = np.concatenate((sums, np.zeros_like(sums)))
        row = sums[count]
        voxels[0], state[seed], done, size = seed, _RICH + 1, 0, 1
        points[0, 1:] = 0
        while done < size:
            voxel, x, y, z = voxels[done], points[done, 1], points[done, 2], points[done, 3]
            done += 1
            row[_IONS] += ions[voxel]
            row[_SOLUTE] += solute[voxel]
            point = (1.0, np.float64(x), np.float64(y), np.float64(z))
            for a in range(4):
                for b in range(a + 1):
                    row[_BODY + 4 * a + b] += point[a] * point[b]
            for side in range(6):
                neighbour = voxel + shifts[side]
                kind = state[neighbour] if 0 <= neighbour < len(state) else _OUTSIDE
                dx, dy, dz = steps[side, 0], steps[side, 1], steps[side, 2]
                if kind == _RICH:
                    voxels[size], state[neighbour] = neighbour, _RICH + 1
                    points[size, 1], points[size, 2], points[size, 3] = x + dx, y + dy, z + dz
                    size += 1
                elif kind == _MATRIX:
                    u, v, w = x + dx / 2, y + dy / 2, z + dz / 2
                    face = (1.0, u, v, w, u * u + v * v + w * w)
                    for a in range(5):
                        for b in range(a + 1):
                            row[_SURFACE + 5 * a + b] += face[a] * face[b]
                row[_CUT] += kind == _OUTSIDE
        count += 1
    return sums[:count]
