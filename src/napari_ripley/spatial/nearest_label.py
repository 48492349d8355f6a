"""Carry the labels of a few objects from one set of points over to another."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import maximum_filter

from napari_ripley.base.checks import read_only
from napari_ripley.running.compiled import kernel
from napari_ripley.running.memory import select_rows
from napari_ripley.running.stopping import slices
from napari_ripley.spatial.voxels import (
    VoxelGrid,
    group_by_voxel,
    layers_within,
    n_voxels,
    voxel_number,
    voxel_of,
)

_MOST_LAYERS = 500


def nearest_labels(
    points: np.ndarray, labels: np.ndarray, bounds: tuple[np.ndarray, np.ndarray], reach: float
) -> Callable[[np.ndarray], np.ndarray]:
    """Return what gives places the label of the nearest point within `reach`. Most labels are 0."""
    low, high = bounds
    grid = VoxelGrid.dividing(low, high - low, np.clip((high - low) / reach, 1, _MOST_LAYERS))
    near = np.zeros(grid.shape, bool)
    near.ravel()[grid.index(select_rows(points, labels > 0))] = True
    # A place that may take a label is within a voxel of it, and its rival points within two.
    near = maximum_filter(near, 3)
    rivals = maximum_filter(near, 3)
    kept = np.concatenate([rivals.take(grid.index(points[rows])) for rows in slices(len(points))])
    points = select_rows(points, kept)
    order, starts = group_by_voxel(grid.index(points), n_voxels(grid))
    points = points.take(order, axis=0)
    found = np.r_[select_rows(labels, kept).take(order), 0]

    def labels_at(places: np.ndarray) -> np.ndarray:
        own = np.zeros(len(places), labels.dtype)
        rows = np.flatnonzero(near.take(grid.index(places)))
        chosen = read_only(places.take(rows, axis=0))
        own[rows] = found[_nearest(grid, starts, points, chosen, reach)]
        return own

    return labels_at


@kernel
def _nearest(
    grid: VoxelGrid, starts: np.ndarray, points: np.ndarray, places: np.ndarray, reach: float
) -> np.ndarray:
    found = np.empty(len(places), np.int64)
    for i in range(len(places)):
        # Most places are points themselves, which their own voxel settles.
        voxel = voxel_of(grid, places, i)
        best, least = _nearer(points, starts[voxel], starts[voxel + 1], places, i, -1, reach**2)
        if least > 0:
            within = np.sqrt(least)
            bottom, top = layers_within(grid, 2, places[i, 2], within)
            for x in range(*layers_within(grid, 0, places[i, 0], within)):
                for y in range(*layers_within(grid, 1, places[i, 1], within)):
                    column = voxel_number(grid, x, y, 0)
                    first, stop = starts[column + bottom], starts[column + top]
                    best, least = _nearer(points, first, stop, places, i, best, least)
        found[i] = best
    return found


@kernel
def _nearer(
    points: np.ndarray, first: int, stop: int, places: np.ndarray, i: int, best: int, least: float
) -> tuple[int, float]:
    for j in range(first, stop):
        square = 0.0
        for axis in range(3):
            square += (np.float64(points[j, axis]) - places[i, axis]) ** 2
        if square < least:
            best, least = j, square
    return best, least
