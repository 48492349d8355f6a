"""Compiled loops that count pairs by distance.

Points are sorted into columns in x and y, and into thin layers along z, so that the neighbours of
a point in one column are a contiguous run. A few consecutive points share one copy of their
neighbours, which each then reads without a branch. Distances are binned in single precision. Those
that land too close to a radius to be sure are measured again in double precision, so counts are
exact.
"""

from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from napari_ripley.running.compiled import kernel
from napari_ripley.spatial.lanes import COPIES, LANES, bin_lanes, gather_lanes
from napari_ripley.spatial.voxels import VoxelGrid, in_voxels, voxel_number

_Ruler = tuple[np.float32, np.float32, np.float32, np.int32]
_Sides = tuple[np.float32, np.float32, np.float32] | None
_Classes = tuple[np.ndarray, int] | None
"""The class of each point, and the number of classes."""

_lowest_bit: Any = trailing_zeros

GROUP = 12
"""More points share the cost of finding neighbours, but each then reads more that are too far."""
_BLOCK = 512
"""Neighbours are taken in blocks that stay in the first-level cache beside the histogram."""
_ROOM = _BLOCK + 2 * LANES
_PAIRS_PER_CALL = 50_000_000
"""A kernel returns after about this many, so that a job can be cancelled and no sum overflows."""


@kernel
def to_lanes(points: np.ndarray, middle: np.ndarray, scale: float) -> np.ndarray:
    """Return x, y and z as single-precision rows, with room to read a whole vector at the end."""
    rows = np.zeros((3, len(points) + LANES), np.float32)
    for i in range(len(points)):
        for axis in range(3):
            rows[axis, i] = (points[i, axis] - middle[axis]) * scale
    return rows


@kernel
def _find_runs(
    points: np.ndarray,
    first: int,
    last: int,
    starts: np.ndarray,
    grid: VoxelGrid,
    reach: float,
    runs: np.ndarray,
) -> tuple[int, int]:
    """Take a compact group of points from `first` on, and before `last`.

    List the runs of points, from `first` on, that may be within `reach` of it. Return where the
    group ends, and the number of runs.
    """
    nx, ny, nz = grid.shape
    stretch = grid.scale[2] / grid.scale[0]
    x0 = x1 = points[first, 0]
    y0 = y1 = points[first, 1]
    z0 = z1 = points[first, 2]
    own_x, own_y = int(in_voxels(grid, 0, x0)), int(in_voxels(grid, 1, y0))
    highest = min(int(in_voxels(grid, 2, z0) + 2 * stretch) + 1, nz)
    end = min(first + GROUP, last, starts[voxel_number(grid, own_x, own_y, highest)])
    for i in range(first + 1, end):
        x0, x1 = min(x0, points[i, 0]), max(x1, points[i, 0])
        y0, y1 = min(y0, points[i, 1]), max(y1, points[i, 1])
        z0, z1 = min(z0, points[i, 2]), max(z1, points[i, 2])
    # From here on, x and y are in columns and z is in layers.
    x1, y0, y1 = in_voxels(grid, 0, x1), in_voxels(grid, 1, y0), in_voxels(grid, 1, y1)
    z0, z1 = in_voxels(grid, 2, z0), in_voxels(grid, 2, z1)
    radius = reach * grid.scale[0]
    n_runs = np.uint64(0)
    for cx in range(own_x, int(min(x1 + radius + 1, nx))):
        across = max(radius**2 - max(cx - x1, 0.0) ** 2, 0.0)
        width = np.sqrt(across)
        lowest = own_y if cx == own_x else int(max(y0 - width, 0.0))
        for cy in range(lowest, int(min(y1 + width + 1, ny))):
            gap = max(max(cy - y1, y0 - 1 - cy), 0.0)
            height = np.sqrt(max(across - gap * gap, 0.0)) * stretch
            column = voxel_number(grid, cx, cy, 0)
            start = max(starts[np.uint64(column + int(max(z0 - height, 0.0)))], first)
            stop = starts[np.uint64(column + int(min(z1 + height + 1, nz)))]
            # Without a branch, which the processor could not predict.
            runs[n_runs, 0], runs[n_runs, 1] = start, stop
            n_runs += np.uint64(start < stop)
    return end, np.int64(n_runs)  # type: ignore[return-value]


@kernel
def _room_for_runs(grid: VoxelGrid, reach: float) -> np.ndarray:
    columns, shape = reach * grid.scale[0] + 3, grid.shape
    return np.empty((int(min(columns, shape[0]) * min(2 * columns, shape[1])) + 1, 2), np.int64)


@kernel
def _aligned(n_rows: int) -> np.ndarray:
    """Return rows of zeros that start on cache lines: a vector across two costs double."""
    memory = np.zeros(n_rows * _ROOM + LANES, np.uint32)
    skip = LANES - np.int64(memory.ctypes.data) // 4 % LANES
    return memory[skip : skip + n_rows * _ROOM]


@kernel
def _distance(points: np.ndarray, i: int, j: int) -> float:
    dx = points[i, 0] - points[j, 0]
    dy = points[i, 1] - points[j, 1]
    dz = points[i, 2] - points[j, 2]
    return np.sqrt(dx * dx + dy * dy + dz * dz)


@kernel
def _bin_from(radii: np.ndarray, start: int, distance: float) -> int:
    while start < len(radii) and distance > radii[start]:
        start += 1
    return start


@kernel
def _add_lanes(entries: np.ndarray, first: int, sides: _Sides, histogram: np.ndarray) -> None:
    # Whole-number weights make the sums independent of the order of the pairs.
    for lane in range(LANES):
        place = np.uint64(first + lane)
        histogram[entries[0, place]] += np.uint64(1) if sides is None else entries[1, place]


@kernel
def _bounds(rows: np.ndarray, first: int, end: int, axis: int) -> tuple[np.float32, np.float32]:
    low = high = rows[axis, first]
    for i in range(first + 1, end):
        low, high = min(low, rows[axis, i]), max(high, rows[axis, i])
    return low, high


@kernel
def _n_histograms(classes: _Classes) -> int:
    return 1 if classes is None else classes[1] ** 2


@kernel
def _histogram_of(classes: _Classes, i: int, j: int) -> int:
    return 0 if classes is None else classes[0][i] * classes[1] + classes[0][j]


@kernel
def _find_shifts(classes: _Classes, partners: np.ndarray, size: int, shifts: np.ndarray) -> None:
    """Write how far each partner's class moves a pair along the histograms of that `size`."""
    if classes is not None:
        for place in range(len(partners)):
            shifts[place] = classes[0][partners[place]] * size


@kernel
def _shift_lanes(
    classes: _Classes, i: int, size: int, shifts: np.ndarray, filled: int, entries: np.ndarray
) -> None:
    """Move the entries of point `i` to the histograms of their pairs of classes."""
    if classes is not None:
        own, slots = np.uint32(classes[0][i] * classes[1] * size), entries[0]
        for place in range(filled):
            slots[place] += shifts[place] + own


@kernel
def count_evenly_binned(
    points: np.ndarray,
    starts: np.ndarray,
    grid: VoxelGrid,
    reach: float,
    radii: np.ndarray,
    rows: np.ndarray,
    squared_reach: np.float32,
    ruler: _Ruler,
    sides: _Sides,
    classes: _Classes,
    first: int,
    last: int,
) -> tuple[np.ndarray, int]:
    """Sum the weights of pairs in each bin of evenly spaced `radii`, for points `first` to `last`.

    The weights are those of translation in a box with the given `sides`, or 1 for None. There is
    a row of bins for each pair of `classes`, with `COPIES` of each bin. Also returns the point at
    which to go on, which is `last` when all are done.
    """
    size = len(radii) * COPIES + LANES
    histogram, shifts = np.zeros(_n_histograms(classes) * size, np.uint64), _aligned(1)
    memory = _aligned(6)
    near = memory[: 4 * _ROOM].view(np.float32).reshape(4, _ROOM)
    partners, entries = memory[3 * _ROOM : 4 * _ROOM], memory[4 * _ROOM :].reshape(2, _ROOM)
    runs = _room_for_runs(grid, reach)
    pending = work = 0
    while first < last and work < _PAIRS_PER_CALL:
        end, n_runs = _find_runs(points, first, last, starts, grid, reach, runs)
        x0, x1 = _bounds(rows, first, end, 0)
        y0, y1 = _bounds(rows, first, end, 1)
        z0, z1 = _bounds(rows, first, end, 2)
        box = (x0, y0, z0, x1, y1, z1, squared_reach)
        run, j = 0, first
        while run < n_runs:
            filled, holds_group = 0, j == first
            while run < n_runs and filled < _BLOCK:
                # Runs ascend, so this steps through them without a branch.
                j, stop = max(j, runs[np.uint64(run), 0]), runs[np.uint64(run), 1]
                filled += gather_lanes(rows, j, stop, box, near, filled)
                j = min(j + LANES, stop)
                run += j == stop
            _find_shifts(classes, partners[:filled], size, shifts)
            # The last vector is filled up with points out of reach.
            for lane in range(LANES):
                near[0, np.uint64(filled + lane)] = np.inf
            filled = (filled + LANES - 1) // LANES * LANES
            for i in range(first, end):
                point = (rows[0, i], rows[1, i], rows[2, i])
                if holds_group:
                    # The group leads its own list. Each point leaves in turn, so pairs count once.
                    near[0, i - first] = np.inf
                for place in range(0, filled, LANES):
                    # The point before is added up meanwhile, on otherwise idle integer units.
                    if place < pending:
                        _add_lanes(entries, place, sides, histogram)
                    doubtful = bin_lanes(near, place, point, ruler, sides, entries)
                    while doubtful:
                        entry = place + _lowest_bit(doubtful)
                        doubtful &= doubtful - 1
                        distance = _distance(points, i, partners[entry])
                        below = min(max(entries[0, entry] // COPIES - 1, 0), len(radii))
                        entries[0, entry] = _bin_from(radii, below, distance) * COPIES
                for place in range(filled, pending, LANES):
                    _add_lanes(entries, place, sides, histogram)
                _shift_lanes(classes, i, size, shifts, filled, entries)
                pending = filled
            work += (filled + 4 * LANES) * (end - first)
        first = end
    for place in range(0, pending, LANES):
        _add_lanes(entries, place, sides, histogram)
    return histogram, first


@kernel
def count_freely_binned(
    points: np.ndarray,
    starts: np.ndarray,
    grid: VoxelGrid,
    reach: float,
    radii: np.ndarray,
    guide: np.ndarray,
    sides: np.ndarray,
    classes: _Classes,
    first: int,
    last: int,
) -> tuple[np.ndarray, int]:
    """Like `count_evenly_binned` for any `radii`, all in double precision.

    `guide` gives a bin to search from for each even step up to `reach`. `sides` is empty for
    unweighted counts.
    """
    histogram = np.zeros((_n_histograms(classes), len(radii) + 1))
    runs = _room_for_runs(grid, reach)
    per_step = (len(guide) - 1) / reach
    work = 0
    while first < last and work < _PAIRS_PER_CALL // 5:
        _, n_runs = _find_runs(points, first, first + 1, starts, grid, reach, runs)
        runs[0, 0] += 1
        for run in range(n_runs):
            work += runs[run, 1] - runs[run, 0] + 4
            for j in range(runs[run, 0], runs[run, 1]):
                distance = _distance(points, first, j)
                start = guide[int(min(distance, reach) * per_step)]
                shared = 1.0
                for axis in range(len(sides)):
                    shared *= max(sides[axis] - abs(points[first, axis] - points[j, axis]), 0.0)
                row = _histogram_of(classes, first, j)
                histogram[row, _bin_from(radii, start, distance)] += 1 / shared
        first += 1
    return histogram, first
