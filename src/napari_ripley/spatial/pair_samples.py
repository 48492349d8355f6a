"""The neighbours of a sample of points, by distance."""

import numpy as np

from napari_ripley.base.checks import read_only
from napari_ripley.running.compiled import kernel
from napari_ripley.running.stopping import slices
from napari_ripley.spatial.voxels import (
    VoxelGrid,
    extremes,
    layers_within,
    sort_into_voxels,
    voxel_number,
)

_MOST_LAYERS = 64
_SORTED_AT_ONCE = 1 << 19
_CHUNK = 3e7


def neighbours_by_shell(
    points: np.ndarray,
    places: np.ndarray,
    width: float,
    n_shells: int,
    sides: np.ndarray | None = None,
) -> np.ndarray:
    """Count the points in each shell (columns) around each place, but those on the place itself.

    With the `sides` of a box, each counts for the box's volume over its overlap at that offset.
    """
    low, high = extremes(points)
    voxel = np.maximum(width * n_shells / 3, (high - low) / _MOST_LAYERS)
    grid = VoxelGrid.of(low, voxel, (high - low) // voxel + 1)
    counts = np.zeros((len(places), n_shells))
    inverse = np.zeros(3) if sides is None else 1 / sides
    pairs_per_place = min(len(points), _SORTED_AT_ONCE) / np.prod(np.maximum(grid.shape, 7) / 7)
    for part in slices(len(points), _SORTED_AT_ONCE):
        ordered, starts = sort_into_voxels(grid, read_only(points[part]))
        for rows in slices(len(places), max(round(_CHUNK / pairs_per_place), 1)):
            _count(grid, ordered, starts, places[rows].astype(float), width, inverse, counts[rows])
    return counts


@kernel
def _count(
    grid: VoxelGrid,
    points: np.ndarray,
    starts: np.ndarray,
    centres: np.ndarray,
    width: float,
    inverse: np.ndarray,
    counts: np.ndarray,
) -> None:
    reach, (ix, iy, iz) = width * counts.shape[1], inverse
    limit = reach * reach * (1 - 1e-12)
    near = np.empty(len(points) + 1, np.uint32)
    for i in range(len(centres)):
        x, y, z = centres[i, 0], centres[i, 1], centres[i, 2]
        bottom, top = layers_within(grid, 2, z, reach)
        n_near = np.uint64(0)
        for cx in range(*layers_within(grid, 0, x, reach)):
            for cy in range(*layers_within(grid, 1, y, reach)):
                column = voxel_number(grid, cx, cy, 0)
                for j in range(np.uint32(starts[column + bottom]), np.uint32(starts[column + top])):
                    dx, dy, dz = points[j, 0] - x, points[j, 1] - y, points[j, 2] - z
                    square = dx * dx + dy * dy + dz * dz
                    near[n_near] = j  # the next replaces it unless it counts, which spares a branch
                    n_near += np.uint64((square > 0) & (square < limit))
        for j in near[:n_near]:
            dx, dy, dz = points[j, 0] - x, points[j, 1] - y, points[j, 2] - z
            overlap = (1 - abs(dx) * ix) * (1 - abs(dy) * iy) * (1 - abs(dz) * iz)
            counts[i, int(np.sqrt(dx * dx + dy * dy + dz * dz) / width)] += 1 / overlap
