"""Trace the outline of a cloud in voxels, and say how far it can be trusted."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_ripley.spatial.voxel_window import VoxelWindow
from napari_ripley.spatial.voxels import VoxelGrid
from napari_ripley.spatial.windows import Window

_POINTS_PER_VOXEL = 16
"""Derived: a voxel that should hold this many is empty once in ten million."""
_MOST_VOXELS = 1_000_000
# These three were tuned on the shapes of benchmarks/windows.py.
_LEAST_INTERIOR = 0.5
"""The share of the volume that interior voxels must hold for the shape to be resolved."""
_MOST_BIAS = 0.012
"""The share of the volume that a change of density towards the surface may put in doubt."""
_MOST_SPARSE = 0.03
"""The share of the interior voxels that may be nearly empty."""
_IN_PIECES = 0.95
_MOST_PIECES = 3
"""A specimen has this share of its volume in so many pieces or fewer. Set by judgement."""


class Outline(NamedTuple):
    """An outline, and what its voxels show of its accuracy."""

    window: Window
    resolved: bool
    """The cloud is many voxels thick."""
    even: bool
    """Its density is steady enough, inside and towards the surface, to measure volume by counts."""
    scattered: bool
    """It is in many pieces, which are objects in a field and no specimen."""


def trace_outline(positions: np.ndarray, low: np.ndarray, high: np.ndarray) -> Outline:
    """Find the voxels that a cloud fills between two corners, and how full the outer ones are."""
    origin, voxel, counts = _voxelise(positions, low, high)
    body = _body(counts)
    (held,) = ndimage.find_objects(body.astype(np.int8))
    if any(part.stop - part.start < n for part, n in zip(held, body.shape, strict=True)):
        # Strays had widened the grid: lay it again around the rest.
        corners = origin + voxel * np.array([(part.start, part.stop) for part in held]).T
        origin, voxel, counts = _voxelise(positions, *corners)
        body = _body(counts)
    interior = ndimage.minimum_filter(body, 3, mode="constant")
    hollow = np.count_nonzero(counts[interior] == 0) > 0.1 * interior.sum()
    if hollow:  # what was closed as pinholes is a cavity
        body &= counts > 0
        interior = ndimage.minimum_filter(body, 3, mode="constant")
    thick = interior.sum() >= 8
    if not thick:
        # A slice of one or two layers has no voxel with neighbours all round, yet fills them.
        sizes = [3 if n > 2 else 1 for n in body.shape]
        interior = ndimage.minimum_filter(body, sizes, mode="constant")
    relative = _relative_counts(counts, body, interior)
    fill = np.where(interior, 1, relative).astype(np.float32)
    window = VoxelWindow(origin, voxel, fill)
    pieces = np.bincount(ndimage.label(body, np.ones((3, 3, 3)))[0][body], fill[body])
    scattered = bool(np.sort(pieces)[-_MOST_PIECES:].sum() < _IN_PIECES * pieces.sum())
    if scattered or not thick:
        return Outline(window, resolved=False, even=False, scattered=scattered)
    share = interior.sum() / fill.sum()
    # The interior's outermost layer shows how well the interior nearby predicts a voxel's count.
    rim = interior & ~ndimage.minimum_filter(interior, 3, mode="constant")
    bias = (1 - share) * abs(relative[rim].mean() - 1)
    sparse = np.mean(relative[interior] < 0.25)
    even = not hollow and bias <= _MOST_BIAS and sparse <= _MOST_SPARSE
    return Outline(window, bool(share >= _LEAST_INTERIOR), bool(even), scattered=False)


def _voxelise(
    positions: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Count in a grid whose typical occupied voxel holds enough points never to be empty."""
    margin = 1e-6 * (high - low)
    origin = low - margin
    sides = high - low + 2 * margin
    finest = np.cbrt(sides.prod() / _MOST_VOXELS)
    side = max(np.cbrt(sides.prod() / len(positions) * _POINTS_PER_VOXEL), finest)
    for _ in range(6):
        shape = np.maximum(np.round(sides / side), 1).astype(int)
        counts = VoxelGrid.of(origin, sides / shape, shape).count(positions)
        change = np.cbrt(_POINTS_PER_VOXEL / np.median(counts[counts > 0]))
        wanted = max(side * change, finest)
        if abs(wanted / side - 1) < 0.08:
            break
        side = wanted
    return origin, sides / shape, counts


def _body(counts: np.ndarray) -> np.ndarray:
    """Return the voxels that are well filled or touch one that is, with pinholes closed."""
    solid = counts >= max(np.median(counts[counts > 0]) / 4, 1)
    occupied = np.pad((counts > 0) & ndimage.maximum_filter(solid, 3), 2)
    return ndimage.minimum_filter(ndimage.maximum_filter(occupied, 3), 3)[2:-2, 2:-2, 2:-2]


def _relative_counts(counts: np.ndarray, body: np.ndarray, interior: np.ndarray) -> np.ndarray:
    """Return each voxel's count over that of the interior nearby."""
    typical = (
        np.median(counts[interior]) if interior.sum() >= 8 else np.quantile(counts[body], 0.75)
    )
    # A dense cluster at the surface is no extra volume.
    capped = np.minimum(counts, 1.5 * typical + 3 * np.sqrt(typical)).astype(np.float32)
    usual = capped[interior].mean() if interior.sum() >= 8 else typical
    # The density of real needles varies, so compare with the interior nearby where there is some.
    weight = interior.astype(np.float32)
    prior = 0.02
    nearby = (ndimage.uniform_filter(capped * weight, 9) + prior * usual) / (
        ndimage.uniform_filter(weight, 9) + prior
    )
    return body * capped / np.maximum(nearby, 1)
