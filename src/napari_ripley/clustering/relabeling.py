"""Copies of a pattern in which the solute lies at random."""

import numpy as np

from napari_ripley.clustering.linking import cluster_sizes, link
from napari_ripley.data.pattern import Pattern
from napari_ripley.running.compiled import kernel
from napari_ripley.running.parallel import run_tasks
from napari_ripley.running.progress import Progress
from napari_ripley.running.stopping import checkpoint
from napari_ripley.spatial.queries import in_chunks
from napari_ripley.spatial.tree import Tree, build_tree
from napari_ripley.spatial.windows import Window


def has_hosts(pattern: Pattern) -> bool:
    return pattern.n_solute < len(pattern)


def relabeled(pattern: Pattern, count: int, seed: int, copy: int) -> Tree:
    """Return `count` ions drawn at random; with no host ions, points spread over the window.

    An ion's lot comes from its coordinates, so the draw does not depend on the ions' order.
    """
    rng = np.random.default_rng([seed, copy])
    if not has_hosts(pattern):
        points = scatter(pattern.window, count, rng).astype(pattern.positions.dtype)
        return build_tree(points)
    salt = np.uint64(rng.integers(2**63))
    chance = (count + 6 * count**0.5 + 20) / len(pattern)

    def draw(rows: slice) -> tuple[np.ndarray, np.ndarray]:
        lots = _lots(pattern.positions[rows], salt)
        drawn = np.flatnonzero(lots < chance)
        return pattern.positions[rows].take(drawn, axis=0), lots[drawn]

    while True:
        parts = in_chunks(draw, len(pattern), 1, size=1 << 20)
        points, lots = (np.concatenate(part) for part in zip(*parts, strict=True))
        if len(lots) >= count:
            return build_tree(points.take(np.argpartition(lots, count - 1)[:count], axis=0))
        chance *= 2


def relabeled_sizes(
    pattern: Pattern,
    count: int,
    d_max: float,
    order: int,
    seed: int,
    copies: int,
    threads: int,
    progress: Progress | None = None,
) -> np.ndarray:
    """Return how many clusters of each size all the copies hold together."""

    def tally(_: None, copy: int) -> np.ndarray:
        labels = link(relabeled(pattern, count, seed, copy), d_max, order)
        return np.bincount(cluster_sizes(labels))

    total = np.zeros(1, np.int64)
    for counts in run_tasks(
        tally,
        None,
        range(copies),
        workers=min(threads, 1 + 4_000_000 // count),  # each copy in progress takes memory
        progress=progress,
        step="Clustering relabeled copies",
    ):
        total = np.pad(total, (0, max(len(counts) - len(total), 0)))
        total[: len(counts)] += counts
    return total


def at_least(counts: np.ndarray, length: int) -> np.ndarray:
    """Turn counts by size into counts of that size or more, for the sizes below `length`."""
    return np.cumsum(np.pad(counts, (0, max(length - len(counts), 0)))[::-1])[::-1][:length]


def scatter(
    window: Window, count: int, rng: np.random.Generator, bounds: np.ndarray | None = None
) -> np.ndarray:
    """Return `count` uniform points of the window, or of its part within `bounds`."""
    low, high = window.bounds if bounds is None else bounds
    parts, missing = [], count
    while missing:
        checkpoint()
        points = rng.uniform(low, high, (min(2 * count + 1000, 1 << 20), 3))
        parts.append(points[window.contains(points)][:missing])
        missing -= len(parts[-1])
    return np.concatenate(parts)


@kernel
def _lots(points: np.ndarray, salt: np.uint64) -> np.ndarray:
    """Hash each point to a number between 0 and 1, with the mixer of SplitMix64."""
    lots = np.empty(len(points))
    for i in range(len(points)):
        state = salt
        for axis in range(3):
            state ^= np.float64(points[i, axis]).view(np.uint64)
            state = (state ^ state >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
            state = (state ^ state >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
            state ^= state >> np.uint64(31)
        lots[i] = np.int64(state >> np.uint64(11)) * 2.0**-53
    return lots
