"""A tree of boxes over points, whose size does not depend on the distances later asked of it."""

from typing import NamedTuple

import numpy as np

from napari_ripley.running.compiled import kernel
from napari_ripley.running.stopping import checkpoint
from napari_ripley.spatial.voxels import extremes

_LEAF_SIZE = 24
_BITS = 21  # for each axis, so that a key fits 63 bits
MAX_DEPTH = 128  # a level for each bit of the key, then halvings of points with equal keys


class Tree(NamedTuple):
    """Points along a Z-order curve, and nested runs of them in depth-first order.

    The order depends on the coordinates alone, never on the order in which they were given.
    A node's children are ``node + 1`` and ``after[node + 1]``; a leaf has ``after == node + 1``.
    """

    points: np.ndarray
    source: np.ndarray  # the index that each point had when it was given
    start: np.ndarray
    stop: np.ndarray
    after: np.ndarray  # the first node that is not below this one
    box: np.ndarray  # low x, y, z, then high x, y, z


def build_tree(points: np.ndarray) -> Tree:
    """Index at least one point."""
    points = np.require(points, requirements=["C", "W"])  # one array type, so one compilation
    keys = _curve_keys(points, *extremes(points))
    source = np.argsort(keys).astype(np.int32)
    checkpoint()
    keys = keys[source]
    same = np.flatnonzero(keys[1:] == keys[:-1])
    if len(same):
        tied = np.union1d(same, same + 1)
        source[tied] = source[tied][np.lexsort((*points[source[tied]].T, keys[tied]))]
    points = points.take(source, axis=0)
    checkpoint()
    start, stop = _split(keys)
    box = np.empty((len(start), 6), points.dtype)
    return Tree(points, source, start, stop, _enclose(points, start, stop, box), box)


@kernel
def _spread_bits(value: int) -> int:
    value = (value | value << 32) & 0x1F00000000FFFF
    value = (value | value << 16) & 0x1F0000FF0000FF
    value = (value | value << 8) & 0x100F00F00F00F00F
    value = (value | value << 4) & 0x10C30C30C30C30C3
    return (value | value << 2) & 0x1249249249249249


@kernel
def _curve_keys(points: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    span = max(high[0] - low[0], high[1] - low[1], high[2] - low[2], 1e-290)
    scale = (2**_BITS - 1) / span
    keys = np.zeros(len(points), np.int64)
    for i in range(len(points)):
        for axis in range(3):
            keys[i] |= _spread_bits(int((points[i, axis] - low[axis]) * scale)) << axis
    return keys


@kernel
def _split(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cut each run where the highest bit that varies in it changes."""
    start, stop = np.empty(2 * len(keys), np.int32), np.empty(2 * len(keys), np.int32)
    pending = [(0, len(keys))]
    count = 0
    while pending:
        first, last = pending.pop()
        start[count], stop[count] = first, last
        count += 1
        if last - first <= _LEAF_SIZE:
            continue
        varying = keys[first] ^ keys[last - 1]
        below, above = first, (last - 1 if varying else (first + last) // 2)
        while varying and above - below > 1:
            middle = (below + above) // 2
            if keys[middle] ^ keys[first] < keys[middle] ^ keys[last - 1]:
                below = middle
            else:
                above = middle
        pending.append((above, last))
        pending.append((first, above))
    return start[:count].copy(), stop[:count].copy()


@kernel
def _enclose(
    points: np.ndarray, start: np.ndarray, stop: np.ndarray, box: np.ndarray
) -> np.ndarray:
    after = np.empty(len(start), np.int32)
    for node in range(len(start) - 1, -1, -1):
        if stop[node] - start[node] <= _LEAF_SIZE:
            after[node] = node + 1
            for axis in range(3):
                low = high = points[start[node], axis]
                for i in range(start[node], stop[node]):
                    low, high = min(low, points[i, axis]), max(high, points[i, axis])
                box[node, axis], box[node, axis + 3] = low, high
        else:
            left, right = node + 1, after[node + 1]
            after[node] = after[right]
            for axis in range(3):
                box[node, axis] = min(box[left, axis], box[right, axis])
                box[node, axis + 3] = max(box[left, axis + 3], box[right, axis + 3])
    return after
