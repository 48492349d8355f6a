"""Recognise clusters that are really several round precipitates that touch.

No d_max parts two spheres in contact, and their joint radius is 1.7 times their own. Weighted by
volume, a few such pairs would ruin the mean radius of a specimen.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from napari_ripley.clustering import lobe_checks
from napari_ripley.running.compiled import kernel
from napari_ripley.running.stopping import checkpoint
from napari_ripley.spatial.shapes import measure

# These were set by judgement, while the MSA as a whole was tuned on simulated cones.
_ROUNDS = 4  # of cutting, so at most 16 lobes
_FEWEST = 6  # solute ions in a lobe
_SMALLEST_SHARE = 0.12  # of the cluster that a typical member is in
_ELONGATED = 1.15  # the longest axis over the next, from which a cut is tried
_CUTS_TRIED = 48
# In units of log likelihood: the price of an ellipsoid over a sphere, and of one more lobe.
_ELLIPSOID_COST = 4.0
_LOBE_COST = 5.0
_LOBE_COST_PER_ION = 0.03  # a cylinder is as well described in halves, and should stay whole

# These were tuned together with the numbers in lobe_checks.py.
_CLEAR_NECK = 1.6  # standard deviations
_FEW_IONS = 15  # over a lobe's ions, is added to that: a cut among few ions finds a chance gap
_NECK_AMONG_SPHERES = 0.3  # in place of both, where most clusters are single spheres
_MOSTLY_SPHERES = 0.75  # of the clusters
_FEWEST_SPHERES = 5


def split_lobes(
    points: np.ndarray, labels: np.ndarray, n_min: int
) -> tuple[np.ndarray, np.ndarray]:
    """Split the clusters that are clearly several round precipitates, and leave the others whole.

    Clusters are cut wherever that fits their ions better. Pieces with no neck between them are then
    joined again. A cluster stays whole unless most of it is left in round, filled and equally dense
    lobes of `n_min` ions or more, which do not form a ring.

    Returns each ion's lobe, from 1, and the label of each lobe's cluster. A whole cluster is one
    lobe, with the cluster's own label.
    """
    lobes, owners = _cut_clusters(points, labels, n_min)
    pairs = lobe_checks.pairs_within(owners)
    if not pairs.size:
        return lobes, owners

    shapes = measure(points, lobes)
    is_uncut = np.bincount(owners)[owners] == 1
    n_spheres = np.count_nonzero(is_uncut & lobe_checks.is_round_and_filled(points, lobes, shapes))
    # A few dozen ions cannot prove a neck. But among spheres, what looks like two most likely is.
    among_spheres = n_spheres >= max(_MOSTLY_SPHERES * owners.max(), _FEWEST_SPHERES)
    necks = lobe_checks.neck_significance(points, lobes, shapes, pairs)
    clear = _CLEAR_NECK + _FEW_IONS / shapes.sizes[pairs].min(axis=0)
    least = _NECK_AMONG_SPHERES if among_spheres else clear
    lobes, owners = _join(lobes, owners, pairs[:, necks < least])

    shapes = measure(points, lobes)
    like_precipitate = lobe_checks.is_round_and_filled(points, lobes, shapes)
    like_precipitate &= lobe_checks.is_equally_dense(shapes, owners)
    is_split = np.bincount(owners, shapes.sizes * np.where(like_precipitate, 1, -2)) > 0
    by_cluster = np.argsort(owners, kind="stable")
    ends = np.cumsum(np.bincount(owners))
    for label in np.flatnonzero(is_split & (np.bincount(owners) >= lobe_checks.FEWEST_IN_RING)):
        centers = shapes.centers[by_cluster[ends[label - 1] : ends[label]]]
        is_split[label] = not lobe_checks.lie_on_ring(centers)
    pairs = lobe_checks.pairs_within(owners)
    return _join(lobes, owners, pairs[:, ~is_split[owners[pairs[0]]]])


def _join(
    lobes: np.ndarray, owners: np.ndarray, pairs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Make one lobe of each pair. Lobes keep their order, so a cluster's first keeps its label."""
    links = coo_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(len(owners),) * 2)
    groups = connected_components(links, directed=False)[1]
    firsts = np.unique(groups, return_index=True)[1]
    kept, renumbered = np.unique(firsts[groups], return_inverse=True)
    return (renumbered.astype(np.int32) + 1)[lobes - 1], owners[kept]


def _cut_clusters(
    points: np.ndarray, labels: np.ndarray, n_min: int
) -> tuple[np.ndarray, np.ndarray]:
    """Cut each cluster across its longest axis, for as long as that fits clearly better."""
    n_clusters = int(labels.max(initial=0))
    lobes = labels.copy()
    owners = np.arange(1, n_clusters + 1)
    may_split = np.ones(n_clusters, bool)
    typical = (
        np.median(np.bincount(labels)[labels[:: 1 + len(labels) // 10_000]]) if n_clusters else 0
    )
    fewest = max(n_min, _FEWEST, int(_SMALLEST_SHARE * typical))
    for _ in range(_ROUNDS):
        checkpoint()
        shapes = measure(points, lobes)
        axes, directions = shapes.principal_axes()
        may_split &= axes[:, 0] > _ELONGATED * axes[:, 1]
        members = np.flatnonzero(may_split[lobes - 1])
        members = members[np.argsort(lobes[members], kind="stable")]
        offsets = points[members] - shapes.centers[lobes[members] - 1]
        beyond = _cut_groups(offsets, shapes.sizes[may_split], directions[may_split, 0], fewest)
        cut, new = np.unique(lobes[members[beyond]] - 1, return_inverse=True)
        if not len(cut):
            break
        lobes[members[beyond]] = len(owners) + 1 + new
        may_split = np.r_[np.isin(np.arange(len(owners)), cut), np.ones(len(cut), bool)]
        owners = np.r_[owners, owners[cut]]
    return lobes, owners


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
    row = np.empty(4)
    for i in range(n):
        along[i] = int((along[i] - low) / (high - low) * _CUTS_TRIED)
        row[0], row[1], row[2], row[3] = offsets[i, 0], offsets[i, 1], offsets[i, 2], 1
        for entry in range(16):
            sums[int(along[i]), entry >> 2, entry & 3] += row[entry >> 2] * row[entry & 3]
    # Loops, since arithmetic on whole arrays takes seconds to compile.
    for cut in range(_CUTS_TRIED):
        for entry in range(16):
            sums[cut + 1, entry >> 2, entry & 3] += sums[cut, entry >> 2, entry & 3]
    rest = np.empty((4, 4))
    best, least = _CUTS_TRIED, _cost(sums[-1]) - _LOBE_COST - _LOBE_COST_PER_ION * n
    for cut in range(_CUTS_TRIED):
        if fewest <= sums[cut, 3, 3] <= n - fewest:
            for entry in range(16):
                a, b = entry >> 2, entry & 3
                rest[a, b] = sums[-1, a, b] - sums[cut, a, b]
            cost = _cost(sums[cut]) + _cost(rest)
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
