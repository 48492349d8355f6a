"""The envelope and the erosion, which decide the host ions of each cluster."""

from collections.abc import Callable

import numpy as np

from napari_ripley.clustering.job import MsaJob
from napari_ripley.clustering.parameters import Parameters
from napari_ripley.fields.arrays import dilate
from napari_ripley.running.progress import Progress, portion
from napari_ripley.spatial.cell import with_images
from napari_ripley.spatial.queries import any_within, in_chunks, nearest, squared_limit
from napari_ripley.spatial.tree import build_tree
from napari_ripley.spatial.voxels import VoxelGrid, extremes
from napari_ripley.statistics.relabeling import has_hosts

_CHUNK = 1 << 17
_VOXELS_IN_REACH = 2
"""Finer voxels would pass over more ions unsearched, but take longer to mark."""


def label_hosts(
    job: MsaJob,
    members: np.ndarray,
    member_labels: np.ndarray,
    parameters: Parameters,
    progress: Progress | None,
) -> np.ndarray:
    """Return a label for every ion: its cluster for the host ions in one, otherwise 0."""
    pattern = job.pattern
    positions = pattern.positions
    labels = np.zeros(len(positions), np.int32)
    if parameters.envelope == 0 or not len(members) or not has_hosts(pattern):
        return labels
    reach = parameters.envelope * (1 + 1e-9)  # for rounding
    images, originals = with_images(members, reach, pattern._cell)
    tree = build_tree(images)
    label_of = np.append(member_labels[originals[tree.source]], 0)
    near_members = _rows_near(positions, images, reach)

    def envelop(chunk: slice) -> np.ndarray:
        rows = near_members(chunk)
        found, _ = nearest(tree, positions.take(rows, axis=0), squared_limit(parameters.envelope))
        labels[rows] = label_of[found]
        return rows[(found >= 0) & ~pattern.is_solute[rows]]

    step = portion(progress, 0, 0.6), "Enveloping host ions"
    hosts = np.concatenate(in_chunks(envelop, len(labels), job.threads, *step, _CHUNK))
    if parameters.erosion and len(hosts):
        _erode(job, labels, hosts, parameters.erosion, portion(progress, 0.6, 1))
    labels[pattern.is_solute] = 0
    return labels


def _erode(
    job: MsaJob, labels: np.ndarray, hosts: np.ndarray, erosion: float, progress: Progress | None
) -> None:
    """Take the label from those `hosts` that lie within `erosion` of an ion with none."""
    positions, cell = job.pattern.positions, job.pattern._cell
    held = positions.take(hosts, axis=0)
    reach = erosion * (1 + 1e-9)
    near_hosts = _rows_near(positions, with_images(held, reach, cell)[0], reach)

    def beyond(chunk: slice) -> np.ndarray:
        rows = near_hosts(chunk)
        return positions.take(rows[labels[rows] == 0], axis=0)

    step = portion(progress, 0, 0), "Eroding the envelope"
    shell = np.concatenate(in_chunks(beyond, len(labels), job.threads, *step, _CHUNK))
    if not len(shell):
        return
    outside = build_tree(with_images(shell, erosion, cell)[0])

    def erode(part: slice) -> None:
        labels[hosts[part][any_within(outside, held[part], squared_limit(erosion))]] = 0

    in_chunks(erode, len(hosts), job.threads, progress, step[1])


def _rows_near(ions: np.ndarray, points: np.ndarray, reach: float) -> Callable[[slice], np.ndarray]:
    """Return what picks from a chunk of ions at least those within `reach` of the points."""
    low, high = extremes(points)
    reach = 1.001 * min(reach, 1e150)  # with room for rounding, and none for overflow
    side = max(reach / _VOXELS_IN_REACH, (high - low).max() / np.cbrt(len(ions)))
    layers = int(np.ceil(reach / side))
    # Ions beyond the grid go with its outermost voxels, so one more layer stays unmarked.
    margin = layers + 1
    grid = VoxelGrid.of(low - margin * side, side, (high - low) // side + 1 + 2 * margin)
    is_held = np.zeros(grid.shape, bool)
    is_held.ravel()[grid.index(points)] = True
    is_near = dilate(is_held, layers, corners=True)

    def rows_in(chunk: slice) -> np.ndarray:
        voxels = grid.index(ions[chunk])
        rows = np.flatnonzero(is_near.take(voxels))
        # Neighbours in turn take the same way through a tree, which saves a third of the time.
        return chunk.start + rows[np.argsort(voxels.take(rows))]

    return rows_in
