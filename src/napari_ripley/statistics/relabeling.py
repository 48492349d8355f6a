"""The null of every test: the solute's labels, given to other points at random."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from napari_ripley.base.errors import InputError
from napari_ripley.data.pattern import Pattern
from napari_ripley.data.tally import chunks
from napari_ripley.running.compiled import kernel
from napari_ripley.running.parallel import Workers, run_tasks, thread_count
from napari_ripley.running.progress import Progress
from napari_ripley.spatial.hashing import uniform_hashes
from napari_ripley.spatial.voxels import VoxelGrid, group_by_voxel
from napari_ripley.spatial.windows import scatter
from napari_ripley.statistics.curves import SoluteK

_lowest_bit: Any = trailing_zeros

_SECONDS_PER_TASK = 0.1


class Relabeler:
    """Draws random solutes: anywhere, or as many in each cube of a grid as were observed.

    Calling it with a relabeling's number, which with the seed decides the draw, returns the indices
    of that relabeling's solute. Strays outside the window are never drawn.
    """

    def __init__(self, pattern: Pattern, seed: int, neighbourhood: float | None = None) -> None:
        self.seed = seed
        self.n_points = len(pattern)
        inside = pattern._inside
        self.members = np.empty(0, np.uint32)
        if neighbourhood is None and inside is None:
            self.sizes = np.array([len(pattern)])
            self.wanted = np.array([pattern.n_solute])
            return
        sides = pattern.window.sides
        shape = np.maximum(np.round(sides / (neighbourhood or np.inf)), 1).astype(np.int64)
        n_blocks = int(shape.prod())
        blocks = VoxelGrid.dividing(pattern.window.bounds[0], sides, shape).index(pattern.positions)
        if inside is not None:
            blocks[~inside] = n_blocks
        self.members, starts = group_by_voxel(blocks, n_blocks + 1)
        self.sizes = np.diff(starts[: n_blocks + 1]).astype(np.int64)
        self.wanted = np.bincount(blocks[pattern.is_solute], minlength=n_blocks + 1)[:-1]

    def __call__(self, index: int) -> np.ndarray:
        draws = np.random.default_rng([self.seed, index]).random(self.wanted.sum())
        return _choose(draws, self.sizes, self.wanted, self.members, self.n_points)


def random_positions(pattern: Pattern, count: int, seed: int, copy: int) -> np.ndarray:
    """Draw ions at random, whatever their order; with no host ions, spread points over the window.

    The ions drawn are those whose positions have the lowest hashes. That takes a pass over all
    ions, so `Relabeler` is the faster where many draws are needed.
    """
    rng = np.random.default_rng([seed, copy])
    positions = pattern.positions
    if not has_hosts(pattern):
        return scatter(pattern.window, count, rng).astype(positions.dtype)
    salt = np.uint64(rng.integers(2**63))
    # Six standard deviations to spare, so that one pass nearly always finds enough.
    limit = (count + 6 * count**0.5 + 20) / len(pattern)
    while True:
        parts = [_hashed_below(positions[rows], salt, limit) for rows in chunks(len(pattern))]
        points, hashes = (np.concatenate(part) for part in zip(*parts, strict=True))
        if len(hashes) >= count:
            return points.take(np.argpartition(hashes, count - 1)[:count], axis=0)
        limit *= 2


def _hashed_below(
    points: np.ndarray, salt: np.uint64, limit: float
) -> tuple[np.ndarray, np.ndarray]:
    hashes = uniform_hashes(points, salt)
    drawn = np.flatnonzero(hashes < limit)
    return points.take(drawn, axis=0), hashes[drawn]


def has_hosts(pattern: Pattern) -> bool:
    return pattern.n_solute < len(pattern)


def require_both_labels(pattern: Pattern) -> None:
    """Raise `InputError` unless the pattern has a host and at least two solute points."""
    if not has_hosts(pattern):
        raise InputError(
            "Every point is solute, so there is nothing to relabel. Load the host ions too, or "
            "choose fewer species as the solute."
        )
    if pattern.n_solute < 2:
        raise InputError("K needs at least 2 solute points. Choose a more common solute.")


def relabeled_curves(
    curve: SoluteK,
    relabeler: Relabeler,
    indices: range,
    workers: Workers = None,
    progress: Progress | None = None,
) -> np.ndarray:
    """Return K of the relabelings with these numbers, a row each."""
    most = len(indices) / thread_count(None) / 8 + 1
    size = int(np.clip(_SECONDS_PER_TASK / curve.seconds, 1, most))
    batches = [indices[start : start + size] for start in range(0, len(indices), size)]
    # Single precision halves the memory of a large envelope, and is far finer than its width.
    curves = np.empty((len(indices), len(curve.radii)), np.float32)
    parts = run_tasks(
        _relabel, (curve, relabeler), batches, workers=workers, progress=progress, step="Relabeling"
    )
    for number, part in enumerate(parts):
        curves[number * size : (number + 1) * size] = part
    return curves


def _relabel(shared: tuple[SoluteK, Relabeler], indices: Sequence[int]) -> np.ndarray:
    curve, relabeler = shared
    return np.array([curve(relabeler(index)) for index in indices], np.float32)


@kernel
def _choose(
    draws: np.ndarray, sizes: np.ndarray, wanted: np.ndarray, members: np.ndarray, n_points: int
) -> np.ndarray:
    """Floyd's sampling without replacement in each block: one draw for each point chosen."""
    taken = np.zeros(n_points // 64 + 1, np.int64)
    first = count = 0
    for block in range(len(sizes)):
        for top in range(sizes[block] - wanted[block], sizes[block]):
            pick = first + min(int(draws[count] * (top + 1)), top)
            if taken[pick >> 6] >> (pick & 63) & 1:
                pick = first + top
            taken[pick >> 6] |= 1 << (pick & 63)
            count += 1
        first += sizes[block]
    # In rising order, so that reading their positions does not jump about in memory.
    chosen = np.empty(len(draws), np.int64)
    count = 0
    for word, bits in enumerate(taken):
        while bits:
            pick = 64 * word + _lowest_bit(bits)
            bits &= bits - 1
            chosen[count] = members[pick] if len(members) else pick
            count += 1
    return chosen
