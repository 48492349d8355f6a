"""The shape of the enrichment around a curve."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_ripley.surveying.maps import View, lookup, principal_axes

_RADII = np.arange(0, 7, 0.5)
_ANGLES = np.arange(8)[:, None] * np.pi / 4
# Tuned on benchmarks/needles.py and benchmarks/populations.py.
_OVAL = 1.5
"""The most that a round section is wider one way than the curve usually is at its narrowest."""
_STEADY = 0.65
"""The least excess over the most, in seven voxels of a bare stretch."""


class Tube(NamedTuple):
    """All are 0 for a curve that runs inside something broad."""

    excess: float = 0.0
    """The median along the curve, over the baseline."""
    width: float = 0.0
    floor: float = 0.0
    """The excess at its poorest tenth over the median."""
    evenness: float = 0.0
    """The excess at its poorest tenth over that at its richest."""
    neck: float = 0.0
    """The deepest dip, as a share of the lower peak beside it. Chains have necks, and rods none."""
    roundness: float = 0.0
    """The share of its sections that are round. Those of plates are not."""
    bare: float = 0.0
    """How many widths of it are round and steady, as no row of spheres is."""


def tube_around(view: View, points: np.ndarray) -> Tube:
    around = _sections(centered(view, points), _RADII)
    around = around[lookup(view.free, around[:, 0, 0])]
    if len(around) < 6:
        return Tube()
    seen, places = lookup(view.free, around), np.moveaxis(around, -1, 0)
    excess = ndimage.map_coordinates(view.concentration, places, order=1, mode="nearest")
    excess = (excess - view.baseline) * seen
    axis = excess[:, 0, 0]
    peak = float(np.median(axis))
    # For each radius and direction, the share of the curve along which it is still rich.
    rich = (excess > peak / 2).sum(axis=0) / np.maximum(seen.sum(axis=0), len(around) / 3)
    narrow = rich.max(axis=1) < 0.5
    if peak <= 0 or not narrow.any():
        return Tube()
    width = max(2 * _RADII[np.argmax(rich.mean(axis=1) < 0.5)], _RADII[narrow.argmax()], 2)
    poorest, richest = np.quantile(axis[2:-2], [0.1, 0.9])
    is_round = _round_sections(excess)
    along = ndimage.uniform_filter1d(axis, 2)
    steady = ndimage.minimum_filter1d(along, 7) > _STEADY * ndimage.maximum_filter1d(along, 7)
    peaks = np.minimum(np.maximum.accumulate(along), np.maximum.accumulate(along[::-1])[::-1])
    return Tube(
        peak,
        width,
        floor=poorest / peak,
        evenness=poorest / max(richest, peak),
        neck=float(np.max((peaks - along) / np.maximum(peaks, peak))),
        roundness=float(is_round.mean()),
        bare=np.count_nonzero(is_round & steady) / width,
    )


def _round_sections(excess: np.ndarray) -> np.ndarray:
    axis = excess[:, 0, 0]
    below = excess < axis[:, None, None] / 2
    spokes = np.where(below.any(axis=1), _RADII[below.argmax(axis=1)], _RADII[-1])
    diameters = spokes[:, :4] + spokes[:, 4:]
    on_ridge = excess[:, :5].max(axis=(1, 2)) < 1.25 * axis
    return on_ridge & (diameters.max(axis=1) <= _OVAL * np.median(diameters.min(axis=1)) + 0.5)


def _sections(points: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Rings around a curve, indexed by place along it, radius and angle."""
    tangents = np.gradient(points, axis=0)
    first = np.cross(tangents, principal_axes(points)[2] + 1e-3)
    second = np.cross(tangents, first)
    spokes = np.cos(_ANGLES) * first[:, None] + np.sin(_ANGLES) * second[:, None]
    spokes /= np.linalg.norm(spokes, axis=2, keepdims=True) + 1e-12
    return points[:, None, None] + radii[:, None, None] * spokes[:, None]


def centered(view: View, points: np.ndarray) -> np.ndarray:
    """Move a curve onto the ridge. Capping the weights keeps precipitates from pulling at it."""
    for _ in range(3):
        around = _sections(points, np.array([0.8, 1.6, 2.4]))
        cap = max(np.quantile(lookup(view.concentration, points), 0.6) - view.baseline, 1e-6)
        weights = np.clip(lookup(view.concentration, around) - view.baseline, 1e-3 * cap, cap) ** 2
        weights *= lookup(view.free, around) + 1e-6
        pull = np.einsum("nra,nrak->nk", weights, around) / weights.sum(axis=(1, 2))[:, None]
        moves = (pull - points) * lookup(view.free, points)[:, None]
        points = points + ndimage.gaussian_filter1d(moves, 3, axis=0)
    return points
