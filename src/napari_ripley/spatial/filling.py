"""How well a cloud fills its convex hull, whatever its shape, its density and its clumps."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from napari_ripley.running.limits import usable_cores
from napari_ripley.running.parallel import map_on_threads
from napari_ripley.running.stopping import checkpoint
from napari_ripley.spatial.convex import ConvexWindow

# The constants here were set by judgement, and checked on the shapes of benchmarks/windows.py.
_NEIGHBOURS = 12
_STRAY_REACH = 1.75
"""A stray's fourth neighbour is this many times as far as the twelfth of 98% of the points."""
_LINK = 0.45
"""In mean spacings. Linking at this distance leaves 82% of uniform points as separate groups."""
_CLUMPED = 0.72
"""Points are clumped if linking leaves fewer groups than this share of them."""
_LARGEST_CLUMP = 0.3
"""A group with more than this share of the points is a part of the specimen, and no clump."""
_PROBES = 10_000

# In standard errors. Derived: chance gives the first once in 160, and the second once in 300,000.
SUSPECT, CERTAIN = 2.5, 4.5


class Excess(NamedTuple):
    """A share of the hull's volume, and its standard error for uniform points."""

    share: float
    error: float

    def beyond(self, allowed: float, deviations: float) -> bool:
        """Tell whether the share exceeds `allowed` by so many standard errors."""
        return self.share > allowed + deviations * self.error


class Filling(NamedTuple):
    """What a sample shows of the solid that it was drawn from."""

    hull: ConvexWindow
    """Of the sample, without strays."""
    sites: np.ndarray
    """The points, with one for each clump."""
    volume: float
    """The solid's, if it is convex. Its standard `error` is a share of it."""
    error: float
    site_share: float
    """The sites over the points: 1 if there are no clumps."""
    voids: tuple[Excess, ...]
    """The part of the hull that is far from all points, beyond what uniform points leave: first in
    gaps of any size, then in wide gaps alone, which slight clumping does not make."""
    thin_voids: tuple[Excess, ...]
    """The same, with a thin cloud stretched until it is as thick as it is wide. That shows voids
    thinner than the points' spacing, but also the gaps between a crystal's planes."""
    sparse_rim: Excess
    """The sites that the hull's outermost tenth lacks. Dents and blurred surfaces show here."""

    @property
    def clumped(self) -> bool:
        """Whether any clump was reduced to one site."""
        return self.site_share < 1

    @property
    def concave(self) -> bool:
        """Whether a part of the hull is surely empty."""
        return self.voids[1].beyond(0.01, CERTAIN)


def measure_filling(sample: np.ndarray) -> Filling:
    """Compare a sample, in random order, with uniform points in its convex hull.

    The hull of uniform points misses the same share of the solid as the share of the points that
    are its vertices: Efron (1965), The convex hull of a random set of points.
    """
    strays = sample[:0]
    if len(sample) >= 200:
        distances = _neighbours(sample @ _whitening(sample))[0]
        far = distances[:, 3] > (_stray_limit(distances) or np.inf)
        sample, strays = sample[~far], sample[far]
    distances, neighbours = _neighbours(sample)
    hull = ConvexWindow(sample)
    sites, distances = _one_per_clump(sample, hull.volume, distances, neighbours)
    if len(sites) < len(sample) and len(strays):
        # What is far from all else among dense clumps may be their sparse background.
        background = strays[KDTree(sites).query(strays, [4])[0][:, 0] <= _stray_limit(distances)]
        sample, sites = np.vstack([sample, background]), np.vstack([sites, background])
        hull = ConvexWindow(sample)
        distances = _neighbours(sites)[0]
    inner = hull
    if len(sites) != len(sample):
        with suppress(ValueError):  # the clumps lie in one plane
            inner = ConvexWindow(sites)
    n_corners = min(len(inner.corners), len(sites) - 1)
    volume = max(
        inner.volume * len(sites) / max(len(sites) - n_corners, len(sites) / 4), hull.volume
    )
    error = np.sqrt(n_corners) / (len(sites) - n_corners)

    rng = np.random.default_rng(0)
    probes = hull.uniform_points(_PROBES, rng)
    uniform = hull.uniform_points(len(sites), rng)
    voids = thin_voids = _voids(probes, sample, sites, uniform)
    matrix = _whitening(sites)
    if len(sites) == len(sample) and np.linalg.cond(matrix) > 2:
        some, uniform = sites[:_PROBES] @ matrix, uniform[:_PROBES] @ matrix
        thin_voids = _voids(probes @ matrix, some, some, uniform)
    rim = np.quantile(inner.depth(inner.uniform_points(_PROBES, rng)), 0.1)
    depths = inner.depth(sites)
    # The corners lie on the surface by construction.
    lacking = 0.1 - (np.count_nonzero(depths < rim) - n_corners) / (len(sites) - n_corners)
    return Filling(
        hull,
        sites,
        volume,
        error,
        len(sites) / len(sample),
        voids,
        thin_voids,
        Excess(lacking, 0.3 * np.sqrt(1 / len(sites) + 1 / _PROBES)),
    )


def _stray_limit(distances: np.ndarray) -> float:
    return _STRAY_REACH * float(np.quantile(distances[:, -1], 0.98))


def _neighbours(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    checkpoint()
    tree = KDTree(points, balanced_tree=False)
    found = tree.query(points[tree.indices], min(_NEIGHBOURS + 1, len(points)))
    back = np.argsort(tree.indices)  # asking in the tree's own order is a third faster
    return found[0][back, 1:], found[1][back, 1:]


def _groups(neighbours: np.ndarray, linked: np.ndarray) -> np.ndarray:
    rows = np.nonzero(linked)[0]
    n = len(neighbours)
    graph = coo_array((np.ones(len(rows), bool), (rows, neighbours[linked])), shape=(n, n))
    return connected_components(graph, directed=False)[1]


def _one_per_clump(
    points: np.ndarray, volume: float, distances: np.ndarray, neighbours: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the points with each clump reduced to one, and their neighbours' distances."""
    if _is_one_even_solid(distances, neighbours):
        return points, distances
    while True:
        groups = _groups(neighbours, distances <= _LINK * np.cbrt(volume / len(points)))
        _, firsts, sizes = np.unique(groups, return_index=True, return_counts=True)
        kept = sizes[groups] > _LARGEST_CLUMP * len(points)
        kept[firsts] = True
        if not 4 <= kept.sum() < _CLUMPED * len(points):
            return points, distances
        points = points[kept]
        distances, neighbours = _neighbours(points)


def _is_one_even_solid(distances: np.ndarray, neighbours: np.ndarray) -> bool:
    """A thin shell is dense for its hull, as clumps are, but is connected and even."""
    low, high = np.quantile(distances[:, -1], [0.05, 0.95])
    # For uniform points the nearest of 12 neighbours is at a median 0.39 of the furthest.
    if high > 2 * low or np.median(distances[:, 0]) < 0.3 * np.median(distances[:, -1]):
        return False
    sizes = np.bincount(_groups(neighbours, distances <= 1.2 * np.median(distances[:, -1])))
    return bool(sizes.max() > 0.9 * len(distances))


def _whitening(points: np.ndarray) -> np.ndarray:
    """Return the matrix that makes a cloud as wide in every direction. Uniform points stay so."""
    variances, axes = np.linalg.eigh(np.cov(points.T))
    return axes / np.sqrt(np.maximum(variances, 1e-14 * variances[-1]))


def _voids(
    probes: np.ndarray, points: np.ndarray, sites: np.ndarray, uniform: np.ndarray
) -> tuple[Excess, ...]:
    gaps, by_chance = map_on_threads(
        lambda pair: _relative_gaps(probes, *pair),
        [(points, sites), (uniform, uniform)],
        usable_cores(),
    )
    excesses = []
    # A crystal leaves fewer small gaps than chance, so its voids show only among the large ones.
    for tail in (0.05, 0.003):
        share = np.mean(gaps > np.quantile(by_chance, 1 - tail)) - tail
        excesses.append(Excess(share, np.sqrt(tail * (1 / len(sites) + 2 / len(probes)))))
    return tuple(excesses)


def _relative_gaps(probes: np.ndarray, points: np.ndarray, sites: np.ndarray) -> np.ndarray:
    """Return each probe's distance to the points, in units of the sites' spacing there."""
    checkpoint()
    tree = KDTree(sites, balanced_tree=False)
    gaps, nearest = tree.query(probes)
    if len(points) != len(sites):
        gaps = KDTree(points, balanced_tree=False).query(probes)[0]
    used = tree.indices[np.isin(tree.indices, nearest)]
    spacings = np.empty(len(sites))
    spacings[used] = tree.query(sites[used], [min(_NEIGHBOURS + 1, len(sites))])[0][:, 0]
    return gaps / np.maximum(spacings[nearest], 1e-300)
