"""Carry the labels of a few objects from one set of points over to another."""

from collections.abc import Callable
from typing import Any

import numpy as np

from napari_ripley.base.checks import read_only
from napari_ripley.running.compiled import kernel
from napari_ripley.running.stopping import slices
from napari_ripley.spatial.voxels import (
    VoxelGrid,
    dilate,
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
    for part in slices(len(points)):
        near.ravel()[grid.index(points[part].compress(labels[part] > 0, axis=0))] = True
    # A place that may take a label is within a voxel of it, and its rival points within two.
    near = dilate(near, corners=True)
    rows, starts = _rows_by_voxel(grid, points, dilate(near, corners=True))
    found = np.append(labels[rows], labels.dtype.type(0))
    rivals = np.empty((len(rows), 3), points.dtype)
    for part in slices(len(rows)):
        rivals[part] = points.take(rows[part], axis=0)

    def labels_at(places: np.ndarray) -> np.ndarray:
        own = np.zeros(len(places), labels.dtype)
        asked = np.flatnonzero(near.take(grid.index(places)))
        chosen = read_only(places.take(asked, axis=0))
        own[asked] = found[_nearest(grid, starts, rivals, chosen, reach)]
        return own

    return labels_at


def _rows_by_voxel(
    grid: VoxelGrid, points: np.ndarray, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows of the points in the `wanted` voxels, and where each voxel's start."""
    rows: Any = []
    voxels: Any = []
    for part in slices(len(points)):
        own = grid.index(points[part])
        kept = np.flatnonzero(wanted.take(own))
        rows.append((part.start + kept).astype(np.uint32))
        voxels.append(own.take(kept))
    rows, voxels = np.concatenate(rows), np.concatenate(voxels)
    order, starts = group_by_voxel(voxels, n_voxels(grid))
    return rows[order], starts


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
