"""The part of a specimen on which parameters are tried."""

from typing import NamedTuple

import numpy as np

from napari_ripley.data.pattern import Pattern
from napari_ripley.running.memory import select_rows
from napari_ripley.running.stopping import slices
from napari_ripley.spatial.tree import Tree, build_tree
from napari_ripley.spatial.windows import scatter
from napari_ripley.statistics.relabeling import has_hosts

# Set by judgement, to bound the time of a search.
_MOST_SOLUTE = 70_000
_MOST_IONS = 3_000_000
_STAND_INS = 12  # for each solute ion, where there are no host ions


class TuningSample(NamedTuple):
    """Ions in a cube. With no host ions, uniform points stand in for them, to measure volume."""

    ions: Tree
    is_solute: np.ndarray  # in the order of ``ions.points``
    solute: Tree
    share: float  # of the specimen's ions


def take_sample(pattern: Pattern, center: np.ndarray, seed: int) -> TuningSample:
    """Return a small specimen whole, and of a large one the cube around `center`."""
    points, is_solute = pattern.positions, pattern.is_solute
    share = min(_MOST_SOLUTE / pattern.n_solute, _MOST_IONS / len(pattern))
    if share < 1:
        inside = _nearest_share(pattern, center, share)
        points, is_solute = select_rows(points, inside), select_rows(is_solute, inside)
    share = len(points) / len(pattern)
    solute = build_tree(select_rows(points, is_solute))
    if not has_hosts(pattern):
        bounds = np.array(pattern.window.bounds)
        if share < 1:
            bounds = np.clip(solute.box[0].reshape(2, 3), *bounds)
        rng = np.random.default_rng(seed)
        stand_ins = scatter(pattern.window, _STAND_INS * len(points), rng, bounds)
        is_solute = np.r_[is_solute, np.zeros(len(stand_ins), bool)]
        points = np.concatenate([points, stand_ins.astype(points.dtype)])
    ions = build_tree(points)
    return TuningSample(ions, is_solute[ions.source], solute, share)


def densest_spot(solute: Tree) -> np.ndarray:
    """Return a solute ion in the tightest group of a few dozen."""
    sizes = solute.stop - solute.start
    sides = (solute.box[:, 3:] - solute.box[:, :3]).max(axis=1).astype(float)
    node = np.argmin(np.where((sizes >= 20) & (sizes <= 200), sides**3 / sizes, np.inf))
    return solute.points[solute.start[node]]


def middle(solute: Tree) -> np.ndarray:
    """Return a solute ion near the middle of them all."""
    points = solute.points[:: 1 + len(solute.points) // 100_000]
    return points[np.abs(points - np.median(points, axis=0)).max(axis=1).argmin()]


def _nearest_share(pattern: Pattern, center: np.ndarray, share: float) -> np.ndarray:
    """Mark the ions of the smallest cube about `center` that holds this share of them."""
    steps = np.empty(len(pattern), np.uint8)
    low, high = pattern.window.bounds
    per_step = 256 / (high - low).max() ** 0.5  # steps are finer near the centre
    counts = np.zeros(256, np.int64)
    for rows in slices(len(pattern), 1 << 18):
        x, y, z = np.abs(pattern.positions[rows] - center).T
        steps[rows] = np.minimum(np.sqrt(np.maximum(np.maximum(x, y), z)) * per_step, 255)
        counts += np.bincount(steps[rows], minlength=256)
    return steps <= np.searchsorted(np.cumsum(counts), share * len(pattern))
