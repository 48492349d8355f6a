"""A stored neighbour graph, from which clusters are read at any smaller d_max with no search."""

from typing import NamedTuple

import numpy as np

from napari_ripley.clustering.linking import find_root, number_by_size, unite
from napari_ripley.running.compiled import kernel
from napari_ripley.running.progress import Progress
from napari_ripley.spatial.queries import fill_neighbours, in_chunks, point_at, squared_limit
from napari_ripley.spatial.tree import Tree

BYTES_PER_EDGE = 12


class Graph(NamedTuple):
    """Each point's nearest points, itself among them, in ``rows[i]:rows[i + 1]``, nearest first."""

    points: np.ndarray
    rows: np.ndarray
    neighbours: np.ndarray
    squared: np.ndarray

    def kth_distances(self, order: int) -> np.ndarray:
        """Return the distance from each point to its neighbour of this order."""
        return np.sqrt(self.squared[self.rows[:-1] + order])

    def link(self, d_max: float, order: int) -> np.ndarray:
        """The same as `linking.link`, if the rows reach as far as `d_max`."""
        return number_by_size(_roots(self, squared_limit(d_max), order if order > 1 else 0))


def build_graph(
    tree: Tree,
    points: np.ndarray,
    lengths: np.ndarray,
    threads: int,
    progress: Progress | None = None,
) -> Graph:
    """Find the ``lengths[i]`` points of the tree that are nearest to ``points[i]``."""
    rows = np.r_[0, np.cumsum(lengths, dtype=np.int64)]
    graph = Graph(points, rows, np.empty(rows[-1], np.int32), np.empty(rows[-1]))
    in_chunks(
        lambda part: fill_neighbours(tree, points[part], rows[part.start :], *graph[2:]),
        len(points),
        threads,
        progress,
        "Finding neighbours",
        size=1 + (1 << 19) // int(lengths.max()),
    )
    return graph


@kernel
def _roots(graph: Graph, limit: float, order: int) -> np.ndarray:
    points, rows, neighbours, squared = graph
    n = len(points)
    parent, core = np.arange(n, dtype=np.int32), np.empty(n, np.bool_)
    for i in range(n):
        core[i] = rows[i] + order < rows[i + 1] and squared[rows[i] + order] <= limit
    for i in range(n):
        edge = rows[i]
        while core[i] and edge < rows[i + 1] and squared[edge] <= limit:
            j = neighbours[edge]
            if core[j] and parent[i] != parent[j]:
                unite(parent, i, j)
            edge += 1
    roots = np.empty(n, np.int32)
    for i in range(n):
        anchor, bound, edge = (i if core[i] else -1), limit, rows[i]
        while not core[i] and edge < rows[i + 1] and squared[edge] <= bound:
            j = neighbours[edge]
            if core[j] and (anchor < 0 or point_at(points, j) < point_at(points, anchor)):
                anchor, bound = j, squared[edge]
            edge += 1
        roots[i] = find_root(parent, anchor) if anchor >= 0 else -1
    return roots
