"""The envelope and the erosion, which decide the host ions of each cluster."""

from collections.abc import Callable, Iterable

import numpy as np

from napari_ripley.clustering.job import MsaJob
from napari_ripley.clustering.parameters import Parameters
from napari_ripley.data.pattern import Pattern
from napari_ripley.running.progress import Progress, portion
from napari_ripley.running.stopping import slices
from napari_ripley.spatial.cell import with_images
from napari_ripley.spatial.queries import any_within, in_chunks, nearest, squared_limit
from napari_ripley.spatial.tree import build_tree
from napari_ripley.spatial.voxels import VoxelGrid, dilate
from napari_ripley.statistics.relabeling import has_hosts

_CHUNK = 1 << 16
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
    near_members = _rows_near(pattern, [images], reach)

    def envelop(chunk: slice) -> None:
        rows = near_members(chunk)
        found, _ = nearest(tree, positions.take(rows, axis=0), squared_limit(parameters.envelope))
        labels[rows] = label_of[found]

    step = portion(progress, 0, 0.6), "Enveloping host ions"
    in_chunks(envelop, len(labels), job.threads, *step, _CHUNK)
    if parameters.erosion:
        _erode(job, labels, parameters.erosion, portion(progress, 0.6, 1))
    labels[pattern.is_solute] = 0
    return labels


def _erode(job: MsaJob, labels: np.ndarray, erosion: float, progress: Progress | None) -> None:
    """Take the label from each host ion that lies within `erosion` of an ion with none."""
    pattern = job.pattern
    positions, cell = pattern.positions, pattern._cell

    def hosts_in(chunk: slice) -> np.ndarray:
        return chunk.start + np.flatnonzero((labels[chunk] > 0) & ~pattern.is_solute[chunk])

    reach = erosion * (1 + 1e-9)
    held = (positions.take(hosts_in(chunk), axis=0) for chunk in slices(len(labels), _CHUNK))
    near_hosts = _rows_near(pattern, (with_images(part, reach, cell)[0] for part in held), reach)

    def beyond(chunk: slice) -> np.ndarray:
        rows = near_hosts(chunk)
        return positions.take(rows[labels[rows] == 0], axis=0)

    step = "Eroding the envelope"
    waiting = portion(progress, 0, 0)
    shell = np.concatenate(in_chunks(beyond, len(labels), job.threads, waiting, step, _CHUNK))
    if not len(shell):
        return
    outside = build_tree(with_images(shell, erosion, cell)[0])

    def erode(chunk: slice) -> None:
        hosts = hosts_in(chunk)
        labels[hosts[any_within(outside, positions[hosts], squared_limit(erosion))]] = 0

    in_chunks(erode, len(labels), job.threads, progress, step, _CHUNK)


def _rows_near(
    pattern: Pattern, parts: Iterable[np.ndarray], reach: float
) -> Callable[[slice], np.ndarray]:
    """Return what picks from a chunk of ions at least those within `reach` of some points."""
    sides = pattern.window.sides
    reach = 1.001 * min(reach, 1e150)  # with room for rounding, and none for overflow
    finest = sides.max() / len(pattern)
    while np.prod(sides // finest + 1) > len(pattern):
        finest *= 1.1
    layers = int(np.clip(reach / finest, 1, _VOXELS_IN_REACH))
    side = max(reach / layers, finest)
    # Points beyond the grid go with its outermost voxels, which brings none further apart.
    grid = VoxelGrid.of(pattern.window.bounds[0], side, sides // side + 1)
    is_held = np.zeros(grid.shape, bool)
    for points in parts:
        is_held.ravel()[grid.index(points)] = True
    is_near = dilate(is_held, layers, corners=True)

    def rows_in(chunk: slice) -> np.ndarray:
        voxels = grid.index(pattern.positions[chunk])
        rows = np.flatnonzero(is_near.take(voxels))
        # Neighbours in turn take the same way through a tree, which saves a third of the time.
        return chunk.start + rows[np.argsort(voxels.take(rows))]

    return rows_in
