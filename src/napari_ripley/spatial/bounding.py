"""The box around a cloud: without its strays, and with the full depth of a crystal's planes."""

from typing import NamedTuple

import numpy as np

from napari_ripley.running.memory import select_rows
from napari_ripley.running.stopping import checkpoint, slices
from napari_ripley.spatial.regions import Box
from napari_ripley.spatial.voxels import VoxelGrid, extremes

_STRAY_GAP = 12.0
"""A point is a stray if the empty space before it should have held this many points. Derived: that
happens by chance at one face in 160,000."""
_PLANE_GAP = 25.0
"""The same, for the space between two planes of a crystal. Derived: random points leave such a gap
once in 7e10."""
_RIM_SAMPLE = 50_000


class Planes(NamedTuple):
    """A crystal's planes along one direction. They end half a `step` beyond a full outer plane."""

    step: float
    low: float
    high: float


def find_planes(coordinates: np.ndarray) -> Planes | None:
    """Tell whether points lie in thin, evenly spaced planes, from their places along one line."""
    ordered = np.sort(coordinates)
    gaps = np.diff(ordered)
    # Weighted by length, so that the many tiny gaps within planes do not count.
    by_size = np.sort(gaps)
    typical = by_size[np.searchsorted(np.cumsum(by_size), gaps.sum() / 2)]
    if typical * len(ordered) <= _PLANE_GAP * gaps.sum():
        return None
    starts = np.r_[0, np.flatnonzero(gaps > 0.3 * typical) + 1]
    counts = np.diff(np.r_[starts, len(ordered)])
    centres = np.add.reduceat(ordered, starts) / counts
    steps = np.diff(centres)
    spread = np.std(ordered - np.repeat(centres, counts))
    if steps.max() > 2.5 * steps.min() or spread > 0.15 * steps.mean():
        return None
    # A periodic box may cut a plane in two, and then ends at that plane.
    full = counts[[0, -1]] > 0.75 * np.median(counts)
    before, after = full * steps.mean() / 2
    return Planes(float(steps.mean()), float(centres[0] - before), float(centres[-1] + after))


def box_without_strays(positions: np.ndarray, n_sites: float | None = None) -> Box:
    """Return the smallest box around all points but those far from the rest.

    If they are clumped, `n_sites` clumps and separate points set how wide a gap chance can leave.
    """
    n_points = len(positions)
    # Fewer than one plane of a lattice holds, so that a plane is never taken for strays.
    outermost = int(min(0.01 * n_points, 0.25 * n_points ** (2 / 3)))
    positions = _rim(positions, outermost + 1)
    tails = []
    for axis in range(3):
        checkpoint()
        column = positions[:, axis].copy()
        column.partition([outermost, len(column) - 1 - outermost])
        tails.append(np.sort(column[: outermost + 1]))
        tails.append(np.sort(-column[-1 - outermost :]))
    ends = np.array(tails, dtype=np.float64)
    sides = -ends[1::2, -1] - ends[::2, -1]
    spacing = np.cbrt(sides.prod() / n_points)
    faces = []
    for tail, side in zip(ends, np.repeat(sides, 2), strict=True):
        face = tail[
            np.argmax(tail * (n_sites or n_points) / side - _STRAY_GAP * np.arange(len(tail)))
        ]
        faces.append(tail[tail >= face - min(spacing / 2, 0.01 * side)][0])
    box = Box(faces[::2], np.negative(faces[1::2]))
    if box.contains_all(positions):
        return box
    inside = select_rows(positions, box.contains(positions))
    return Box(*extremes(inside), len(positions) - len(inside))


def _rim(positions: np.ndarray, count: int) -> np.ndarray:
    """Return some of the points, which include the `count` outermost at each face of their box."""
    every = len(positions) // _RIM_SAMPLE
    if every < 4:
        return positions
    ordered = np.sort(positions[::every].astype(float), axis=0)
    rank = 2 * count // every + 20
    low, high = ordered[rank], ordered[-rank]
    if (low >= high).any():
        return positions
    grid = VoxelGrid.of(2 * low - high, high - low, 3)
    parts = (positions[rows] for rows in slices(len(positions)))
    rim = np.concatenate([part.compress(grid.index(part) != 13, axis=0) for part in parts])
    # A crystal's planes, or a file in some order, can defeat the sample.
    slack = 1e-9 * (high - low)
    beyond = np.minimum((rim < low - slack).sum(axis=0), (rim > high + slack).sum(axis=0))
    return rim if beyond.min() >= count else positions


def reaches_edges(sample: np.ndarray, box: Box) -> bool:
    """Check the twelve edges of the box, which a round cloud of even few points leaves empty."""
    low, high = box.bounds
    scaled = (2 * sample - low - high) / (high - low)
    expected = len(sample) * (1 - np.pi / 4) / 4
    for u, v in ((0, 1), (0, 2), (1, 2)):
        edge = scaled[scaled[:, u] ** 2 + scaled[:, v] ** 2 > 1]
        counts = np.bincount(2 * (edge[:, u] > 0) + (edge[:, v] > 0), minlength=4)
        if counts.min() < min(0.25 * expected, expected - 3.5 * np.sqrt(expected)):
            return False
        if counts.sum() < min(expected, 4 * expected - 8 * np.sqrt(expected)):
            return False
    return True
