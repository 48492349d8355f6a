"""Choose the cells and the kernel with which to count pairs."""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from napari_ripley.base.checks import read_only
from napari_ripley.running.parallel import map_on_threads, run_tasks, thread_count
from napari_ripley.running.progress import Progress
from napari_ripley.running.stopping import checkpoint
from napari_ripley.spatial import pair_kernels
from napari_ripley.spatial.lanes import COPIES, LANES, TICKS
from napari_ripley.spatial.voxels import VoxelGrid, extremes, group_by_voxel, sort_into_voxels

_PAIRS_PER_CHUNK = 1e8
_MOST_CHUNKS = 1000
_WEIGHT_BITS = 30
_LARGEST_SINGLE = 1e38
_LEAST_OVERLAP = 0.01
"""Below this share of the box, single precision gives too few digits of a pair's weight.
Set by judgement: it only chooses between two kernels that agree to 1e-6."""

_Count = Callable[[int, int], tuple[np.ndarray, int]]
"""Counts the pairs of a range of points, and says how far it got."""
_Kernel = tuple[Callable[..., tuple[np.ndarray, int]], float]
"""The function, which takes the classes first, and the value of one of its counts."""


def count_pairs(
    points: np.ndarray,
    radii: np.ndarray,
    sides: np.ndarray | None = None,
    *,
    classes: np.ndarray | None = None,
    workers: int | None = 1,
    progress: Progress | None = None,
) -> np.ndarray:
    """Count the unordered pairs further apart than one radius and no further than the next.

    The first bin holds all pairs up to the first radius. With the `sides` of a box, each pair
    counts for 1 over the volume that the box shares with its copy shifted by the pair's offset.
    With `classes`, a uint8 from 0 to k - 1 for each point, the counts have the shape (k, k, radii)
    and pairs are ordered, so each counts twice.
    """
    shape = () if classes is None else (int(classes.max(initial=0)) + 1,) * 2
    if len(points) < 2:
        return np.zeros((*shape, len(radii)))
    low, high = extremes(points)
    spans = np.maximum(high - low, 1e-9 * (high - low).max() or 1.0)
    # The margin covers the rounding in the choice of cells.
    reach = radii[-1] * (1 + 1e-5) + 1e-9 * spans.max()
    neighbours = len(points) * np.minimum(1.6 * reach / spans, 1).prod()
    grid = _columns(low, spans, len(points))
    ordered, starts = sort_into_voxels(grid, read_only(points))
    search = (starts, grid, reach, radii)
    fast = _vector_kernel(ordered, search, spans, sides)
    count, unit = fast or _scalar_kernel(ordered, search, sides)
    if classes is None:
        count = partial(count, None)
    else:
        order, _ = group_by_voxel(grid.index(points), math.prod(grid.shape))
        count = partial(count, (classes[order], *shape[:1]))

    # The split must not depend on the workers: it sets the order of floating-point sums.
    pairs = len(points) * (neighbours / 2 + 100)
    n_chunks = int(np.clip(pairs / _PAIRS_PER_CHUNK, min(pairs / 5e5, 12), _MOST_CHUNKS)) + 1
    edges = np.linspace(0, len(points), min(n_chunks, len(points)) + 1).astype(int).tolist()
    chunks = list(pairwise(edges))
    if progress is None:
        parts = map_on_threads(partial(_count_chunk, count), chunks, thread_count(workers))
    else:
        step = "Counting pairs"
        parts = list(
            run_tasks(_count_chunk, count, chunks, workers=workers, progress=progress, step=step)
        )
    sums = np.sum(parts, axis=0)[:, : len(radii)].reshape(*shape, -1) * unit
    return sums if classes is None else sums + sums.swapaxes(0, 1)


def _count_chunk(count: _Count, chunk: tuple[int, int]) -> np.ndarray:
    first, last = chunk
    part, first = count(first, last)
    total = part.astype(float)
    while first < last:
        checkpoint()
        part, first = count(first, last)
        total += part
    return total


def _columns(low: np.ndarray, spans: np.ndarray, n_points: int) -> VoxelGrid:
    """Return a grid of thin layers, in whose columns a group of points is about a cube."""
    longest = np.sort(spans)[::-1]
    # A flat or a thin cloud fills fewer dimensions.
    width = max((longest[:k].prod() * pair_kernels.GROUP / n_points) ** (1 / k) for k in (1, 2, 3))
    cell = np.array([width, width, width / 6])
    return VoxelGrid.of(low, cell, (spans * (1 / cell)).astype(np.int64) + 1)


def _vector_kernel(
    ordered: np.ndarray, search: tuple, spans: np.ndarray, sides: np.ndarray | None
) -> _Kernel | None:
    """Return the fast kernel, if the radii are evenly spaced and single precision will do."""
    _, grid, reach, radii = search
    step = (radii[-1] - radii[0]) / (len(radii) - 1) if len(radii) > 1 else radii[0]
    if step <= 0:
        return None
    unevenness = np.abs(radii[0] + step * np.arange(len(radii)) - radii).max()
    rounding = 2.0**-24 * (np.linalg.norm(spans) + 6 * (reach + step))
    doubt = (unevenness + rounding) / step + 2.0**-22
    if doubt > 0.02:
        return None
    box = None
    unit = 1.0
    if sides is not None:
        least = _least_overlap(sides, reach)
        if least < _LEAST_OVERLAP * sides.prod():
            return None
        unit = 1 / (least * 2.0**_WEIGHT_BITS)
        box = tuple((sides / step).astype(np.float32))
    numerator = 0.0 if box is None else 1 / (unit * step**3)
    if numerator > _LARGEST_SINGLE:
        return None
    # The shift moves all doubtful distances, on both sides of a radius, to the start of a bin.
    margin = 2 ** max(math.ceil(math.log2(doubt * TICKS)), 0)
    shift, top = (1 - radii[0] / step) * TICKS + margin, (len(radii) + 0.5) * TICKS
    ruler = (*np.array([shift, top, numerator], np.float32), np.int32(TICKS - 2 * margin))
    rows = pair_kernels.to_lanes(ordered, grid.low + spans / 2, 1 / step)
    lanes = (rows, np.float32((reach / step + 2 * doubt) ** 2), ruler, box)

    def count(*rest: object) -> tuple[np.ndarray, int]:
        histogram, done = pair_kernels.count_evenly_binned(ordered, *search, *lanes, *rest)
        return histogram.reshape(-1, len(radii) + LANES // COPIES, COPIES).sum(axis=2), done

    return count, unit


def _least_overlap(sides: np.ndarray, reach: float) -> float:
    """A lower bound on the box's overlap with a copy of itself shifted by up to `reach`."""
    share = min(reach / sides.min(), 1.0)
    # -log(1 - t) is convex, so on [0, share] it lies below its chord.
    return float(sides.prod() * (1 - share) ** (reach * np.linalg.norm(1 / sides) / share))


def _scalar_kernel(ordered: np.ndarray, search: tuple, sides: np.ndarray | None) -> _Kernel:
    *_, reach, radii = search
    guide = np.searchsorted(radii, np.linspace(0, reach * (1 - 1e-12), 4097))
    box = np.empty(0) if sides is None else sides
    return partial(pair_kernels.count_freely_binned, ordered, *search, guide, box), 1.0
