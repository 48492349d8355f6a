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

# Tuned on benchmarks/needles.py, `simulate`, and the reference and measured patterns.
_SEARCHES = ((0, 0.12, 3), (0, 0.05, 3), (0, 0.02, 3), (0, 0.12, 2), (1, 0.08, 3))
"""The level of each view that is searched, the share that may be rich, and how significantly."""
_LONGEST_BRIDGE = 24
"""How many voxels of another feature a line may pass through."""
_LEAST_LEAD = 1.3
"""A line's least length over that of the third longest precipitate, or chain of them."""
_LEAST_PRODUCT = 24.0
"""Of that lead and its length over its width: the less it leads, the thinner a line has to be."""
_LEAST_ASPECT = 3.5
"""The length over the width of a line with no precipitates around it."""
_SURE_ASPECT = 7.0
"""What is asked in a coarse view, and what is enough for a very even line with no loose end."""
_BEYOND_CHAINS = 9.5
"""The length over the width that is always enough."""
_VERY_EVEN = 0.58
_LEAST_EVENNESS = 0.55
"""The excess at its poorest tenth over that at its median. A chain of precipitates has necks."""
_LEAST_FOREIGN_EXCESS = 0.025
_CUT_SHORT = 1.6
"""What a line is credited with if it closes, or the surface or a feature hides both its ends."""
_ROD_ASPECT = 1.9
_OVER_RODS = 2.0
"""Among rods, a line's least length over that of the longest."""
_SHORTEST = 20.0
"""In ion spacings."""
_TIGHTEST_BEND = 3.5
"""The least radius of curvature, in voxels."""


class _Curve(NamedTuple):
    points: np.ndarray
    """One voxel apart."""
    arc: int
    """The length of its longest circular arc, without what other features hide."""
    closed: bool


def find_lines(maps: Maps, channel: int) -> list[Candidate]:
    """Return the lines of the first search that shows any."""
    searched = set()
    for level, share, significance in _SEARCHES:
        view = maps.view(channel, level)
        mask = view.richest(share, significance)
        if (key := (level, np.count_nonzero(mask))) not in searched:
            searched.add(key)
            if found := _search(maps, view, mask):
                return found
    return []


def _search(maps: Maps, view: View, mask: np.ndarray) -> list[Candidate]:
    regions = regions_of(view, mask)
    if not regions:
        return []
    field = np.where(mask, view.concentration, np.float32(0))
    if view.level == 0:
        field[maps.inside & ~maps.free] = -1
    rank = 2 + len(regions) // 100
    largest = regions[: 3 * rank + 7]
    shortest = max(_SHORTEST * maps.spacing / view.step, 8)
    curves = [_longest_arc(field, region) for region in largest]
    usual = sorted(curve.arc for curve in curves)[-rank - 2 :][0] if len(curves) > rank + 1 else 0
    notable = max(shortest, min(_LEAST_LEAD * usual, 2.5 * shortest))
    curves = [_extended(field, curve) if curve.arc >= notable else curve for curve in curves]
    # A dislocation cannot end inside a crystal, so a curve that does shows what precipitates do.
    loose = [curve.arc < 2.5 * shortest or _ends_inside(maps, view, curve) for curve in curves]
    among_rods = _are_elongated(regions)
    found = []
    for index, curve in enumerate(curves):
        others = sorted(other.arc for k, other in enumerate(curves) if loose[k] and k != index)
        if curve.arc < notable or _is_implanted(maps, view, curve):
            continue
        if among_rods and not curve.closed and others and others[-1] >= shortest:
            straight = [other.arc for other in curves if other is not curve and not other.closed]
            if len(straight) >= 3 and curve.arc < _OVER_RODS * max(straight):
                continue
        lead = curve.arc / others[-rank - 1 :][0] if others else np.inf
        if not loose[index] or _ends_at_feature(maps, view, curve):
            lead *= _CUT_SHORT
        least = max(_SURE_ASPECT if view.level else _LEAST_ASPECT, _LEAST_PRODUCT / lead)
        if lead >= _LEAST_LEAD and _is_line(view, curve, least, loose[index]):
            found.append(_candidate(maps, view, curve))
    return found


def _is_line(view: View, curve: _Curve, least_aspect: float, loose: bool) -> bool:
    aspect, evenness = _shape(view, curve)
    if not loose and evenness > _VERY_EVEN:
        least_aspect = min(least_aspect, _SURE_ASPECT)
    return aspect >= min(least_aspect, _BEYOND_CHAINS)


def _is_implanted(maps: Maps, view: View, curve: _Curve) -> bool:
    """A streak of another element along the surface comes from the specimen's preparation."""
    depths = lookup(maps.depth, view.to_finest(curve.points))
    return view.channel != SOLUTE and np.median(depths) < 3


def _are_elongated(regions: list[np.ndarray]) -> bool:
    """Tell whether the typical precipitate is a rod."""
    larger = regions[: 2 * len(regions) // 3 + 1]
    sample = larger[:: len(larger) // 30 + 1]
    spreads = np.linalg.eigvalsh([np.cov(part.T, bias=True) + np.eye(3) / 12 for part in sample])
    return bool(np.median(spreads[:, 2] / spreads[:, 1]) > _ROD_ASPECT**2)


def _beyond_ends(view: View, curve: _Curve) -> np.ndarray:
    ends = curve.points[[0, -1]]
    return view.to_finest(ends + (ends - curve.points[[3, -4]]))


def _ends_inside(maps: Maps, view: View, curve: _Curve) -> bool:
    beyond = _beyond_ends(view, curve)
    inside = lookup(maps.free, beyond) & (lookup(maps.depth, beyond) > 1)
    return not curve.closed and bool(inside.any())


def _ends_at_feature(maps: Maps, view: View, curve: _Curve) -> bool:
    labels = lookup(maps.labels, _beyond_ends(view, curve))
    return bool(labels.any()) and not _ends_inside(maps, view, curve)


def _longest_arc(field: np.ndarray, region: np.ndarray) -> _Curve:
    checkpoint()
    rng = np.random.default_rng(0)
    triples = region[rng.integers(len(region), size=(min(2 * len(region), 20_000), 3))]
    points, triple, closed = _best_arc(field, triples, True)
    for spread in (1.5, 0.7):
        anchors = points[(np.array([0.1, 0.5, 0.9]) * len(points)).astype(int)]
        trials = anchors + rng.normal(0, spread, (min(len(region), 200), 3, 3))
        points, triple, closed = _best_arc(field, np.concatenate([triple[None], trials]), True)
    return _Curve(points, int(np.count_nonzero(lookup(field, points) > 0)), closed)


def _extended(field: np.ndarray, curve: _Curve) -> _Curve:
    """Continue both ends with further arcs, for as long as they lead somewhere new."""
    points = curve.points
    for _ in range(0 if curve.closed else 2):
        while len(points) >= 8:
            low = np.maximum(points[-1].astype(int) - 12, 0)
            ahead = np.argwhere(field[tuple(map(slice, low, low + 25))] > 0) + low
            if not len(ahead):
                break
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
        cap = max(np.quantile(lookup(view.concentration, points), 0.6) - view.baseline, 1e-6)
        weights = np.clip(lookup(view.concentration, around) - view.baseline, 1e-3 * cap, cap) ** 2
        weights *= lookup(view.free, around) + 1e-6
        pull = np.einsum("nra,nrak->nk", weights, around) / weights.sum(axis=(1, 2))[:, None]
        moves = (pull - points) * lookup(view.free, points)[:, None]
        points = points + ndimage.gaussian_filter1d(moves, 3, axis=0)
    return points


def _shape(view: View, curve: _Curve) -> tuple[float, float]:
    """Return its length over its width, and its poorest tenth's excess over its richest's.

    Both are 0 for a chain of precipitates or a strip of a sheet.
    """
    points = _centered(view, curve.points)
    radii = np.arange(0, 7, 0.5)
    around = _sections(points, radii)[lookup(view.free, points)]
    if len(around) < 6:
        return 0.0, 0.0
    excess = lookup(view.concentration, around) - view.baseline
    seen = lookup(view.free, around)
    peak = np.median(excess[:, 0])
    # For each radius and direction, the share of the curve along which it is still rich.
    rich = ((excess > peak / 2) & seen).sum(axis=0) / np.maximum(seen.sum(axis=0), len(around) / 3)
    narrow = rich.max(axis=1) < 0.5
    if peak <= (0 if view.channel == SOLUTE else _LEAST_FOREIGN_EXCESS):
        return 0.0, 0.0
    poorest, richest = np.quantile(excess[2:-2, 0], [0.1, 0.9])
    if not narrow.any() or poorest < _LEAST_EVENNESS * peak:
        return 0.0, 0.0
    width = 2 * radii[np.argmax(rich.mean(axis=1) < 0.5)]
    return curve.arc / max(width, radii[narrow.argmax()], 2), poorest / richest


def _candidate(maps: Maps, view: View, curve: _Curve) -> Candidate:
    points = view.to_finest(_centered(view, curve.points))
    if curve.closed:
        points = np.concatenate([points, points[:1]])
    length = float(np.linalg.norm(np.diff(points, axis=0), axis=1).sum())
    direction = principal_axes(points)[2 if curve.closed else 0]
    core = ndimage.zoom(points, (4 * view.step, 1), order=1, mode="nearest")
    layers = np.count_nonzero((maps.inside & (maps.depth > 1)).any(axis=(0, 1)))
    # Solute can gather at a pole whose density is no lower.
    along_depth = abs(direction[2]) > 0.995 and np.ptp(points[:, 2]) > 0.7 * layers
    return Candidate(
        "pole" if along_depth else "line",
        view.channel,
        core,
        level=view.level,
        length=length,
        direction=direction,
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
    usable = (bends < 1 / _TIGHTEST_BEND) & (lookup(field, starts + normals / bends[:, None]) <= 0)
    steps, merits = _walk(field, starts, tangents, normals, np.where(usable, bends, -1), both_ways)
    best = int(np.argmax(merits))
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
    """Count the steps forwards and back along each circle until the field is 0.

    Where it is negative, the way is hidden. An arc's merit is the number of its other steps, and a
    little for their values, which favours the ridge.
    """
    steps, merits = np.zeros((len(starts), 2), np.int64), np.zeros(len(starts))
    nx, ny, nz = field.shape
    for i in range(len(starts)):
        for way in range(1 + both_ways if bends[i] > 0 else 0):
            step = 0
            while (step + steps[i, 1 - way] + 1) * bends[i] < 2 * np.pi:
                step += 1
                turn = step * (1 - 2 * way) * bends[i]
                along, inward = np.sin(turn) / bends[i], 2 * np.sin(turn / 2) ** 2 / bends[i]
                x = starts[i, 0] + along * tangents[i, 0] + inward * normals[i, 0] + 0.5
                y = starts[i, 1] + along * tangents[i, 1] + inward * normals[i, 1] + 0.5
                z = starts[i, 2] + along * tangents[i, 2] + inward * normals[i, 2] + 0.5
                if not (0 <= x < nx and 0 <= y < ny and 0 <= z < nz):
                    break
                value = field[int(x), int(y), int(z)]
                if value == 0 or step - steps[i, way] > _LONGEST_BRIDGE:
                    break
                if value > 0:
                    steps[i, way] = step
                    merits[i] += 1 + 0.5 * value
    return steps, merits
