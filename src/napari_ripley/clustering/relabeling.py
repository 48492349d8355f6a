"""The clusters that form by chance, in copies of a pattern whose solute lies at random."""

import numpy as np

from napari_ripley.clustering.job import MsaJob
from napari_ripley.clustering.linking import cluster_sizes, link
from napari_ripley.data.pattern import Pattern
from napari_ripley.running.parallel import run_tasks
from napari_ripley.running.progress import Progress
from napari_ripley.spatial.tree import Tree, build_tree
from napari_ripley.statistics.relabeling import random_positions


def relabeled(pattern: Pattern, count: int, seed: int, copy: int) -> Tree:
    """Return the neighbour tree of `random_positions`, which has the same parameters."""
    return build_tree(random_positions(pattern, count, seed, copy))


def relabeled_sizes(
    job: MsaJob, count: int, d_max: float, order: int, copies: int, progress: Progress | None = None
) -> np.ndarray:
    """Count the clusters of each size in all random copies together, each of `count` solute."""

    def tally(_: None, copy: int) -> np.ndarray:
        tree = relabeled(job.pattern, count, job.seed, copy)
        return np.bincount(cluster_sizes(link(tree, d_max, order, cell=job.pattern._cell)))

    total = np.zeros(1, np.int64)
    for counts in run_tasks(
        tally,
        None,
        range(copies),
        workers=min(job.threads, 1 + 4_000_000 // count),  # each copy in progress takes memory
        progress=progress,
        step="Clustering relabeled copies",
    ):
        total = np.pad(total, (0, max(len(counts) - len(total), 0)))
        total[: len(counts)] += counts
    return total


def at_least(counts: np.ndarray, length: int) -> np.ndarray:
    """Turn counts by size into counts of that size or more, for the sizes below `length`."""
    return np.cumsum(np.pad(counts, (0, max(length - len(counts), 0)))[::-1])[::-1][:length]
