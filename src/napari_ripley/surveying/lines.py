"""Decorated dislocations and loops: enriched curves far longer than any precipitate."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_ripley.running.compiled import kernel
from napari_ripley.running.stopping import checkpoint
from napari_ripley.surveying.maps import (
    SOLUTE,
    Candidate,
    Maps,
    View,
    lookup,
    principal_axes,
    regions_of,
)

# Tuned on benchmarks/needles.py.
_SEARCHES = ((0, 0.12), (0, 0.05), (0, 0.02), (1, 0.08))
"""The level of each view that is searched, and the share of its voxels that may be rich."""
_OVER_LONGEST = 2.0
"""A line's least length over that of the third longest precipitate, or chain of them."""
_LEAST_ASPECT = 3.5
_SURE_ASPECT = 7.0
_LEAST_PRODUCT = 24.0
"""Of those two ratios: the less a line outgrows the precipitates, the thinner it has to be."""
_LEAST_EVENNESS = 0.55
"""The excess at its poorest tenth over that at its median. A chain of precipitates has necks."""
_LEAST_FOREIGN_EXCESS = 0.025
_SHORTEST = 20.0
"""In ion spacings."""
_TIGHTEST_BEND = 3.5
"""The least radius of curvature, in voxels."""


class _Curve(NamedTuple):
    points: np.ndarray
    """One voxel apart."""
    arc: int
    """The length of its longest circular arc."""
    closed: bool


def find_lines(maps: Maps, channel: int) -> list[Candidate]:
    """Return the lines of the first search that shows any."""
    searched = None
    for level, share in _SEARCHES:
        view = maps.view(channel, level)
        mask = view.richest(share)
        if searched is None or not np.array_equal(mask, searched):
            searched = mask
            if found := _search(maps, view, mask):
                return found
    return []


def _search(maps: Maps, view: View, mask: np.ndarray) -> list[Candidate]:
    regions = regions_of(view, mask)
    if not regions:
        return []
    field = np.where(mask, view.concentration, np.float32(0))
    rank = 2 + len(regions) // 100
    largest = regions[: 3 * rank + 12]
    shortest = max(_SHORTEST * maps.spacing / view.step, 8)
    curves = [_longest_arc(field, region) for region in largest]
    curves = [
        _extended(field, region, curve) if curve.arc >= shortest else curve
        for region, curve in zip(largest, curves, strict=True)
    ]
    # A dislocation cannot end inside a crystal, so a curve that does shows what precipitates do.
    loose = [curve.arc < 2.5 * shortest or _ends_inside(maps, view, curve) for curve in curves]
    found = []
    for index, curve in enumerate(curves):
        others = [other for k, other in enumerate(curves) if loose[k] and k != index]
        others.sort(key=lambda other: -other.arc)
        lead = curve.arc / others[: rank + 1][-1].arc if others else np.inf
        if curve.arc < shortest or lead < _OVER_LONGEST:
            continue
        least = max(_SURE_ASPECT if view.level else _LEAST_ASPECT, _LEAST_PRODUCT / lead)
        if _aspect(view, curve) < least:
            continue
        rods = [
            other
            for other in others[: rank + 3]
            if other.arc >= max(curve.arc / 2.5, shortest) and _aspect(view, other) > 5
        ]
        if curve.closed or len(rods) < rank:
            found.append(_candidate(view, curve))
    return found


def _ends_inside(maps: Maps, view: View, curve: _Curve) -> bool:
    if curve.closed:
        return False
    ends = curve.points[[0, -1]]
    beyond = view.to_finest(ends + (ends - curve.points[[3, -4]]))
    return bool((lookup(maps.free, beyond) & (lookup(maps.depth, beyond) > 1)).any())


def _longest_arc(field: np.ndarray, region: np.ndarray) -> _Curve:
    checkpoint()
    rng = np.random.default_rng(0)
    triples = region[rng.integers(len(region), size=(min(2 * len(region), 20_000), 3))]
    points, triple, closed = _best_arc(field, triples, True)
    for spread in (1.5, 0.7):
        anchors = points[(np.array([0.1, 0.5, 0.9]) * len(points)).astype(int)]
        trials = anchors + rng.normal(0, spread, (min(len(region), 200), 3, 3))
        points, triple, closed = _best_arc(field, np.concatenate([triple[None], trials]), True)
    return _Curve(points, len(points), closed)


def _extended(field: np.ndarray, region: np.ndarray, curve: _Curve) -> _Curve:
    """Continue both ends with further arcs, for as long as they lead somewhere new."""
    points = curve.points
    for _ in range(0 if curve.closed else 2):
        while len(points) >= 8:
            ahead = region[np.abs(region - points[-1]).max(axis=1) < 14]
            back = min(len(points) // 4, 5)
            triples = np.stack(
                np.broadcast_arrays(points[-2 * back - 2], points[-back - 1], ahead), 1
            )
            more = _best_arc(field, triples, False)[0]
            kept = points[: -back - 1]
            returns = np.linalg.norm(more[:, None] - kept[:-5], axis=2).min(axis=1, initial=9) < 2.5
            more = more[: returns.argmax()] if returns.any() else more
            if len(more) < back + 4:
                break
            points = np.concatenate([kept, more])
        points = points[::-1]
    closed = curve.closed or (len(points) > 24 and np.linalg.norm(points[0] - points[-1]) < 5)
    return _Curve(points, curve.arc, bool(closed))


def _sections(points: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Rings around a curve, indexed by place along it, radius and angle."""
    tangents = np.gradient(points, axis=0)
    first = np.cross(tangents, principal_axes(points)[2] + 1e-3)
    second = np.cross(tangents, first)
    angles = np.arange(8)[:, None] * np.pi / 4
    spokes = np.cos(angles) * first[:, None] + np.sin(angles) * second[:, None]
    spokes /= np.linalg.norm(spokes, axis=2, keepdims=True) + 1e-12
    return points[:, None, None] + radii[:, None, None] * spokes[:, None]


def _centered(view: View, points: np.ndarray) -> np.ndarray:
    """Move a curve onto the ridge. Capping the weights keeps precipitates from pulling at it."""
    for _ in range(3):
        around = _sections(points, np.array([0.8, 1.6, 2.4]))
        cap = max(np.median(lookup(view.concentration, points)) - view.baseline, 1e-6)
        weights = np.clip(lookup(view.concentration, around) - view.baseline, 1e-3 * cap, cap) ** 2
        weights *= lookup(view.free, around) + 1e-6
        pull = np.einsum("nra,nrak->nk", weights, around) / weights.sum(axis=(1, 2))[:, None]
        points = points + ndimage.gaussian_filter1d(pull - points, 3, axis=0)
    return points


def _aspect(view: View, curve: _Curve) -> float:
    """Its length over its width, or 0 for a chain of precipitates or a strip of a sheet."""
    points = _centered(view, curve.points)
    radii = np.arange(0, 7, 0.5)
    around = _sections(points, radii)
    excess = lookup(view.concentration, around) - view.baseline
    seen = lookup(view.free, around)
    peak = np.median(excess[:, 0])
    # For each radius and direction, the share of the curve along which it is still rich.
    rich = ((excess > peak / 2) & seen).sum(axis=0) / np.maximum(seen.sum(axis=0), len(points) / 3)
    narrow = rich.max(axis=1) < 0.5
    if peak <= (0 if view.channel == SOLUTE else _LEAST_FOREIGN_EXCESS):
        return 0.0
    if not narrow.any() or np.quantile(excess[2:-2, 0], 0.1) < _LEAST_EVENNESS * peak:
        return 0.0
    width = 2 * radii[np.argmax(rich.mean(axis=1) < 0.5)]
    return curve.arc / max(width, radii[narrow.argmax()], 2)


def _candidate(view: View, curve: _Curve) -> Candidate:
    points = view.to_finest(_centered(view, curve.points))
    if curve.closed:
        points = np.concatenate([points, points[:1]])
    length = float(np.linalg.norm(np.diff(points, axis=0), axis=1).sum())
    direction = principal_axes(points)[2 if curve.closed else 0]
    core = ndimage.zoom(points, (4 * view.step, 1), order=1, mode="nearest")
    return Candidate(
        "line", view.channel, core, level=view.level, length=length, direction=direction
    )


def _best_arc(
    field: np.ndarray, triples: np.ndarray, both_ways: bool
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Of the circles through triples of points, follow the one that stays longest in the field.

    Returns the points of that arc, which starts at the middle one unless it goes `both_ways`, its
    triple, and whether it is the whole circle.
    """
    # Inverted about the middle point, a circle through it is a straight line along its tangent.
    first, last = (triples[:, k] - triples[:, 1] + 1e-4 * (k - 1) for k in (0, 2))
    first, last = (side / (side**2).sum(axis=1, keepdims=True) for side in (first, last))
    tangents = last - first + 1e-12
    tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
    normals = 2 * (first - (first * tangents).sum(axis=1, keepdims=True) * tangents) + 1e-12
    bends = np.linalg.norm(normals, axis=1)
    normals /= bends[:, None]
    starts = np.ascontiguousarray(triples[:, 1])
    # An arc that curls up inside a precipitate is no line.
    usable = (bends < 1 / _TIGHTEST_BEND) & (lookup(field, starts + normals / bends[:, None]) == 0)
    steps, sums = _walk(field, starts, tangents, normals, np.where(usable, bends, -1), both_ways)
    best = int(np.argmax(steps.sum(axis=1) + 2 * sums / (sums.max() + 1e-12)))
    turns = np.arange(-steps[best, 1], steps[best, 0] + 1)[:, None] * bends[best]
    offsets = np.sin(turns) * tangents[best] + 2 * np.sin(turns / 2) ** 2 * normals[best]
    closed = usable[best] and (len(turns) + 1) * bends[best] >= 2 * np.pi
    return starts[best] + offsets / bends[best], triples[best], bool(closed)


@kernel
def _walk(
    field: np.ndarray,
    starts: np.ndarray,
    tangents: np.ndarray,
    normals: np.ndarray,
    bends: np.ndarray,
    both_ways: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Count the steps forwards and back along each circle until the field is 0, and add it up."""
    steps, sums = np.zeros((len(starts), 2), np.int64), np.zeros(len(starts))
    nx, ny, nz = field.shape
    for i in range(len(starts)):
        for way in range(1 + both_ways if bends[i] > 0 else 0):
            while (steps[i, 0] + steps[i, 1] + 1) * bends[i] < 2 * np.pi:
                turn = (steps[i, way] + 1) * (1 - 2 * way) * bends[i]
                along, inward = np.sin(turn) / bends[i], 2 * np.sin(turn / 2) ** 2 / bends[i]
                x = starts[i, 0] + along * tangents[i, 0] + inward * normals[i, 0] + 0.5
                y = starts[i, 1] + along * tangents[i, 1] + inward * normals[i, 1] + 0.5
                z = starts[i, 2] + along * tangents[i, 2] + inward * normals[i, 2] + 0.5
                if not (0 <= x < nx and 0 <= y < ny and 0 <= z < nz):
                    break
                if field[int(x), int(y), int(z)] == 0:
                    break
                steps[i, way] += 1
                sums[i] += field[int(x), int(y), int(z)]
    return steps, sums
