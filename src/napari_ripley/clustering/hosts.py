"""The envelope and the erosion, which decide the host ions of each cluster."""

import numpy as np
from scipy import ndimage

from napari_ripley.running.progress import Progress, portion
from napari_ripley.spatial.queries import any_within, in_chunks, nearest, squared_limit
from napari_ripley.spatial.tree import Tree, build_tree
from napari_ripley.spatial.voxels import VoxelGrid, extremes

_CHUNK = 1 << 15


def label_hosts(
    positions: np.ndarray,
    is_solute: np.ndarray,
    members: np.ndarray,
    member_labels: np.ndarray,
    envelope: float,
    erosion: float,
    threads: int,
    progress: Progress | None = None,
) -> np.ndarray:
    """Return a label for every ion: its cluster for the host ions in one, otherwise 0."""
    if envelope == 0 or not len(members) or is_solute.all():
        return np.zeros(len(positions), np.int32)
    labels, shell = _envelop(
        positions,
        is_solute,
        build_tree(members),
        member_labels,
        envelope,
        erosion,
        threads,
        portion(progress, 0, 0.7),
    )
    if erosion == 0 or not len(shell):
        return labels
    outside, limit = build_tree(shell), squared_limit(erosion)

    def erode(rows: slice) -> None:
        hosts = rows.start + np.flatnonzero(labels[rows])
        labels[hosts[any_within(outside, positions[hosts], limit)]] = 0

    in_chunks(erode, len(positions), threads, portion(progress, 0.7, 1), "Eroding the envelope")
    return labels


def _envelop(
    positions: np.ndarray,
    is_solute: np.ndarray,
    members: Tree,
    member_labels: np.ndarray,
    envelope: float,
    erosion: float,
    threads: int,
    progress: Progress | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Label the host ions within `envelope` of a member, and return the shell that can erode them.

    The shell holds the ions beyond the envelope, but within `erosion` more of a member.
    """
    inner, outer = squared_limit(envelope), squared_limit((envelope + erosion) * (1 + 1e-9))
    label_of = member_labels[members.source]
    labels = np.zeros(len(positions), np.int32)

    grid, is_near = _voxels_near(members.points, envelope + erosion, len(positions))

    def claim(chunk: slice) -> np.ndarray:
        rows = chunk.start + np.flatnonzero(is_near.take(grid.index(positions[chunk])))
        points = positions.take(rows, axis=0)
        found, squared = nearest(members, points, outer)
        inside = squared <= inner
        labels[rows] = np.where(inside & ~is_solute[rows], label_of[found], 0)
        return points[(found >= 0) & ~inside]

    shell = in_chunks(claim, len(positions), threads, progress, "Enveloping host ions", _CHUNK)
    return labels, np.concatenate(shell)


def _voxels_near(points: np.ndarray, reach: float, n_ions: int) -> tuple[VoxelGrid, np.ndarray]:
    """Mark at least those voxels of a grid that come within `reach` of the points."""
    low, high = extremes(points)
    side = max(0.501 * min(reach, 1e150), (high - low).max() / np.cbrt(n_ions))
    grid = VoxelGrid.of(low - 3 * side, side, (high - low) // side + 7)
    is_held = np.zeros(grid.shape, bool)
    is_held.ravel()[grid.index(points)] = True
    return grid, ndimage.maximum_filter(is_held, 2 * int(min(reach / side, 1)) + 3).ravel()
