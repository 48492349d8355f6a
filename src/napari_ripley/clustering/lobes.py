"""Recognise clusters that are really several round precipitates that touch.

No d_max parts two spheres in contact, and their joint radius is 1.7 times their own. Weighted by
volume, a few such pairs would ruin the mean radius of a specimen.
"""

import numpy as np

from napari_ripley.running.compiled import kernel
from napari_ripley.running.stopping import checkpoint
from napari_ripley.spatial.shapes import measure

_ROUNDS = 4
_FEWEST = 6  # solute ions in a lobe
_SMALLEST_SHARE = 0.12  # of the cluster that a typical member is in
_CUTS_TRIED = 48
_ROUND_ENOUGH = 2.0  # a lobe's longest axis over its shortest
# In units of log likelihood: the price of an ellipsoid over a sphere, and of one more lobe.
_ELLIPSOID_COST = 4.0
_LOBE_COST = 5.0
_LOBE_COST_PER_ION = 0.03  # a cylinder is as well described in halves, and should stay whole


def split_lobes(
    points: np.ndarray, labels: np.ndarray, n_min: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each member's lobe, from 1, and the label of each lobe's cluster.

    A cluster is cut across its longest axis for as long as that fits its ions clearly better, and
    leaves `n_min` on each side. It stays whole unless most of it ends up in round pieces.
    """
    n_clusters = int(labels.max(initial=0))
    lobes, owners = labels.copy(), np.arange(1, n_clusters + 1)
    open_ = np.ones(n_clusters, bool)
    typical = (
        np.median(np.bincount(labels)[labels[:: 1 + len(labels) // 10_000]]) if n_clusters else 0
    )
    fewest = max(n_min, _FEWEST, int(_SMALLEST_SHARE * typical))
    for _ in range(_ROUNDS):
        checkpoint()
        shapes = measure(points, lobes)
        axes, directions = shapes.principal_axes()
        open_ &= axes[:, 0] > 1.15 * axes[:, 1]
        members = np.flatnonzero(open_[lobes - 1])
        members = members[np.argsort(lobes[members], kind="stable")]
        offsets = points[members] - shapes.centers[lobes[members] - 1]
        beyond = _cut_groups(offsets, shapes.sizes[open_], directions[open_, 0], fewest)
        cut, new = np.unique(lobes[members[beyond]] - 1, return_inverse=True)
        if not len(cut):
            break
        lobes[members[beyond]] = len(owners) + 1 + new
        open_ = np.r_[np.isin(np.arange(len(owners)), cut), np.ones(len(cut), bool)]
        owners = np.r_[owners, owners[cut]]

    shapes = measure(points, lobes)
    variances = np.linalg.eigvalsh(shapes.steadied_covariances(10))
    is_round = variances[:, 2] <= _ROUND_ENOUGH**2 * variances[:, 0]
    accepted = np.bincount(owners, shapes.sizes * np.where(is_round, 1, -2)) > 0
    kept = accepted[owners] | (np.arange(len(owners)) < n_clusters)
    renumbered = np.where(kept, np.cumsum(kept), owners).astype(np.int32)
    return renumbered[lobes - 1], owners[kept]


@kernel
def _cut_groups(
    offsets: np.ndarray, sizes: np.ndarray, directions: np.ndarray, fewest: int
) -> np.ndarray:
    """Mark the points past the best cut of each consecutive group, if it is worth making."""
    beyond = np.zeros(len(offsets), np.bool_)
    first = 0
    for k in range(len(sizes)):
        _cut(offsets[first : first + sizes[k]], directions[k], fewest, beyond[first:])
        first += sizes[k]
    return beyond


@kernel
def _cut(offsets: np.ndarray, direction: np.ndarray, fewest: int, beyond: np.ndarray) -> None:
    n = len(offsets)
    along = np.zeros(n)
    low = high = 0.0
    for i in range(n):
        for a in range(3):
            along[i] += offsets[i, a] * direction[a]
        low, high = min(low, along[i]), max(high, along[i])
    # Sums of products of (x, y, z, 1) over each slice and all those before it.
    sums = np.zeros((_CUTS_TRIED + 1, 4, 4))
    row = np.ones(4)
    for i in range(n):
        along[i] = int((along[i] - low) / (high - low) * _CUTS_TRIED)
        row[0], row[1], row[2] = offsets[i, 0], offsets[i, 1], offsets[i, 2]
        for a in range(4):
            for b in range(4):
                sums[int(along[i]), a, b] += row[a] * row[b]
    for cut in range(_CUTS_TRIED):
        sums[cut + 1] += sums[cut]
    best, least = _CUTS_TRIED, _cost(sums[-1]) - _LOBE_COST - _LOBE_COST_PER_ION * n
    for cut in range(_CUTS_TRIED):
        if fewest <= sums[cut, 3, 3] <= n - fewest:
            cost = _cost(sums[cut]) + _cost(sums[-1] - sums[cut])
            if cost < least:
                best, least = cut, cost
    for i in range(n):
        beyond[i] = along[i] > best


@kernel
def _cost(sums: np.ndarray) -> float:
    """Minus the log likelihood of points that fill a sphere or an ellipsoid of their own size."""
    n = sums[3, 3]
    c = np.empty((3, 3))
    for a in range(3):
        for b in range(3):
            c[a, b] = (sums[a, b] - sums[a, 3] * sums[b, 3] / n) / (n - 1)
    mean = (c[0, 0] + c[1, 1] + c[2, 2]) / 3
    if not mean > 0:
        return np.inf
    x, y, z = c[0, 0] + mean / n, c[1, 1] + mean / n, c[2, 2] + mean / n
    determinant = x * y * z + 2 * c[0, 1] * c[1, 2] * c[0, 2]
    determinant -= x * c[1, 2] ** 2 + y * c[0, 2] ** 2 + z * c[0, 1] ** 2
    as_sphere = 1.5 * n * np.log(mean)
    as_ellipsoid = 0.5 * n * np.log(determinant) + _ELLIPSOID_COST
    return min(as_sphere, as_ellipsoid) - n * np.log(n)
