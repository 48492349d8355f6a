"""The neighbours of a sample of points, by distance."""

import numpy as np

from napari_ripley.base.checks import read_only
from napari_ripley.running.compiled import kernel
from napari_ripley.spatial.voxels import (
    VoxelGrid,
    extremes,
    layers_within,
    sort_into_voxels,
    voxel_number,
)

_MOST_LAYERS = 200


def neighbours_by_shell(
    points: np.ndarray, centres: np.ndarray, width: float, n_shells: int
) -> np.ndarray:
    """Count the points in each shell (columns) around each of the points numbered in `centres`."""
    low, high = extremes(points)
    voxel = np.maximum(width * n_shells / 3, (high - low) / _MOST_LAYERS)
    grid = VoxelGrid.of(low, voxel, (high - low) // voxel + 1)
    ordered, starts = sort_into_voxels(grid, read_only(points))
    counts = np.zeros((len(centres), n_shells))
    _count(grid, ordered, starts, points[centres].astype(float), width, counts)
    counts[:, 0] -= 1
    return counts


@kernel
def _count(
    grid: VoxelGrid,
    points: np.ndarray,
    starts: np.ndarray,
    centres: np.ndarray,
    width: float,
    counts: np.ndarray,
) -> None:
    reach = width * counts.shape[1]
    for i in range(len(centres)):
        x, y, z = centres[i, 0], centres[i, 1], centres[i, 2]
        bottom, top = layers_within(grid, 2, z, reach)
        for cx in range(*layers_within(grid, 0, x, reach)):
            for cy in range(*layers_within(grid, 1, y, reach)):
                column = voxel_number(grid, cx, cy, 0)
                for j in range(starts[column + bottom], starts[column + top]):
                    dx, dy, dz = points[j, 0] - x, points[j, 1] - y, points[j, 2] - z
                    shell = np.sqrt(dx * dx + dy * dy + dz * dz) / width
                    if shell < counts.shape[1]:
                        counts[i, int(shell)] += 1
