"""K after giving the solute's labels to other points at random."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from napari_ripley.base.errors import InputError
from napari_ripley.data.pattern import Pattern
from napari_ripley.running.compiled import kernel
from napari_ripley.running.parallel import Workers, run_tasks, thread_count
from napari_ripley.running.progress import Progress
from napari_ripley.running.stopping import checkpoint
from napari_ripley.statistics.curves import Curve

_lowest_bit: Any = trailing_zeros

_CHUNK = 1 << 20
_SECONDS_PER_TASK = 0.1


class Relabeler:
    """Draws random solutes: anywhere, or as many in each cube of a grid as were observed."""

    def __init__(self, pattern: Pattern, seed: int, neighbourhood: float | None = None) -> None:
        self.seed, self.n_points = seed, len(pattern)
        inside = pattern._inside
        self.members = np.empty(0, np.uint32)
        if neighbourhood is None and inside is None:
            self.sizes, self.wanted = np.array([len(pattern)]), np.array([pattern.n_solute])
            return
        low, sides = pattern.window.bounds[0], pattern.window.sides
        shape = np.maximum(np.round(sides / (neighbourhood or np.inf)), 1).astype(np.int64)
        n_blocks = int(shape.prod())
        blocks = np.empty(len(pattern), np.int32)
        for start in range(0, len(pattern), _CHUNK):
            checkpoint()
            part = slice(start, start + _CHUNK)
            _find_blocks(pattern.positions[part], low, shape / sides, shape, blocks[part])
        if inside is not None:
            blocks[~inside] = n_blocks
        self.members, sizes = _group(blocks, n_blocks + 1)
        self.sizes = sizes[:-1]
        self.wanted = np.bincount(blocks[pattern.is_solute], minlength=n_blocks + 1)[:-1]

    def __call__(self, index: int) -> np.ndarray:
        draws = np.random.default_rng([self.seed, index]).random(self.wanted.sum())
        return _choose(draws, self.sizes, self.wanted, self.members, self.n_points)


def require_both_labels(pattern: Pattern) -> None:
    if pattern.n_solute == len(pattern):
        raise InputError(
            "Every point is solute, so there is nothing to relabel. Load the host ions too, or "
            "choose fewer species as the solute."
        )
    if pattern.n_solute < 2:
        raise InputError("K needs at least 2 solute points. Choose a more common solute.")


def relabeled_curves(
    curve: Curve,
    relabeler: Relabeler,
    indices: range,
    workers: Workers = None,
    progress: Progress | None = None,
) -> np.ndarray:
    """Return K for the relabelings with the given numbers, one in each row."""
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


def _relabel(shared: tuple[Curve, Relabeler], indices: Sequence[int]) -> np.ndarray:
    curve, relabeler = shared
    return np.array([curve(relabeler(index)) for index in indices], np.float32)


@kernel
def _find_blocks(
    points: np.ndarray, low: np.ndarray, scale: np.ndarray, shape: np.ndarray, blocks: np.ndarray
) -> None:
    for i in range(len(points)):
        block = 0
        for axis in range(3):
            index = int((points[i, axis] - low[axis]) * scale[axis])
            block = block * shape[axis] + min(max(index, 0), shape[axis] - 1)
        blocks[i] = block


@kernel
def _group(blocks: np.ndarray, n_blocks: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the points' indices, block by block, and each block's size."""
    sizes = np.zeros(n_blocks, np.int64)
    for block in blocks:
        sizes[block] += 1
    places = np.cumsum(sizes) - sizes
    members = np.empty(len(blocks), np.uint32)
    for i in range(len(blocks)):
        members[places[blocks[i]]] = i
        places[blocks[i]] += 1
    return members, sizes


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
    chosen, count = np.empty(len(draws), np.int64), 0
    for word, bits in enumerate(taken):
        while bits:
            pick = 64 * word + _lowest_bit(bits)
            bits &= bits - 1
            chosen[count] = members[pick] if len(members) else pick
            count += 1
    return chosen
