"""Find the window that a cloud of points fills, and say so if it is rough."""

from collections.abc import Sequence

import numpy as np

from napari_ripley.base.errors import InputError
from napari_ripley.running.memory import require_memory
from napari_ripley.spatial.bounding import Planes, box_without_strays, find_planes, reaches_edges
from napari_ripley.spatial.convex import ConvexWindow
from napari_ripley.spatial.filling import CERTAIN, SUSPECT, Filling, measure_filling
from napari_ripley.spatial.hashing import uniform_hashes
from napari_ripley.spatial.outlining import Outline, trace_outline
from napari_ripley.spatial.regions import Box
from napari_ripley.spatial.voxels import extremes
from napari_ripley.spatial.windows import Window, as_inferred

_SAMPLE = 200_000
_CLOSE_SAMPLE = 20_000
"""The points whose neighbours and hull are examined."""
_MOST_FOR_HULL = 5_000_000
"""Testing more points than this against a hull's faces would take seconds."""
_SHORTFALL = 0.015
"""The share of a box or a region that may be empty for the cloud to count as filling it. Set by
judgement."""
_TOLERANCE = 0.03
"""A window gets a note if the evidence puts its volume further off than this. Set by judgement, so
that with the evidence's own error it stays within 4%."""
_MOST_STRAYS = 0.002
"""With a larger share of the points outside it, an outline may have missed a sparse part. Set by
judgement."""
_FEWEST_FOR_SHAPE = 2000
"""With fewer points or clumps, a void or a dent of 4% can go unseen. Set by judgement."""
_UNEVEN = "the density changes towards the surface, or the surface is blurred or dented"
_FLAT = (
    "The points are flat: they lie in a plane, on a line or at one place, and span no volume. The "
    "analysis needs 3D data: check that x, y and z all vary and share a unit."
)


def infer_window(positions: np.ndarray, crops: Sequence[Window] = ()) -> Window:
    """Return a crop if the points fill it, else a box that they fill, else their outline.

    The volume is within 4% of the truth, or else the window's `notes` say that it is rough.
    """
    if len(positions) < 4:
        raise InputError(
            "Fewer than 4 points span no volume. Give more points, or a window of your own."
        )
    require_memory(
        (positions.itemsize + 2) * len(positions),
        "Finding the specimen's outline",
        "Crop the data first, or give the window.",
    )
    sample = _sample(positions)
    low, high = _bulk(positions, sample)
    sample = sample[((sample >= low) & (sample <= high)).all(axis=1)]
    spans = np.sqrt(12 * np.maximum(np.linalg.eigvalsh(np.cov(sample.T)), 0))
    if spans[0] <= 1e-6 * spans[2]:
        raise InputError(_FLAT)
    # By hash, so that the order of the points does not matter.
    sample = sample[np.argsort(uniform_hashes(sample, np.uint64(1)))[:_CLOSE_SAMPLE]]
    window = _choose(positions, sample, trace_outline(positions, low, high), _regions(crops))
    if spans[0] > 0.2 * np.cbrt(spans.prod() / len(positions)):
        return window
    if not isinstance(window, Box):
        raise InputError(_FLAT)
    flat = "it is far thinner than the points' spacing (check that x, y and z share a unit)"
    return window if window in crops else as_inferred(window, doubt=flat)


def _choose(
    positions: np.ndarray, sample: np.ndarray, outline: Outline, regions: list[Window]
) -> Window:
    """Let the voxels decide where they can. Otherwise look closely at the sample."""
    tight = box_without_strays(positions)
    traced = outline.window
    planes = [find_planes(column) for column in sample[tight.contains(sample)].T]
    strays = None
    if outline.resolved and outline.even:
        # Counting noise in the volume of the surface voxels.
        enough = max(1 - _SHORTFALL - 3 / np.sqrt(len(positions)), 1 - _TOLERANCE)
        if filled := [region for region in regions if traced.volume >= enough * region.volume]:
            return filled[0]
        if traced.volume >= enough * tight.volume and reaches_edges(sample, tight):
            return _filled_box(tight, planes, regions)
        strays = _count_outside(traced, positions)
        nearly = any(traced.volume > 0.85 * other.volume for other in (*regions, tight))
        if strays < _MOST_STRAYS * len(positions) and not nearly and not _coarse(planes):
            return as_inferred(traced, strays)

    filling = measure_filling(sample)
    if filling.clumped and tight.n_strays:
        tight = box_without_strays(positions, filling.site_share * len(positions))
    # The outline of separate objects would leave out the space between them.
    is_solid = not (filling.clumped or outline.scattered)
    if not is_solid:
        filling = _as_layer(filling)
    may_fill = not (is_solid and filling.concave)
    if may_fill and (window := _regular_form(filling, tight, planes, regions)):
        return window
    strays = _count_outside(traced, positions) if strays is None else strays
    outline = outline._replace(window=as_inferred(traced, strays))
    return _free_form(positions, outline, filling, is_solid=is_solid)


def _as_layer(filling: Filling) -> Filling:
    """Give a single layer of objects one thickness. Its hull would taper between the tallest."""
    normal = filling.hull.thinnest_direction()
    heights = filling.hull.corners @ normal
    if np.ptp(heights) > np.cbrt(filling.volume / len(filling.sites)):
        return filling
    flat = filling.hull.corners - np.outer(heights, normal)
    prism = ConvexWindow(np.vstack([flat + heights.min() * normal, flat + heights.max() * normal]))
    return filling._replace(hull=prism, volume=max(prism.volume, filling.volume))


def _regular_form(
    filling: Filling, tight: Box, planes: list[Planes | None], regions: list[Window]
) -> Window | None:
    """Return the region or the box that the sample's hull fills, if there is one."""
    enough = 1 - _SHORTFALL - CERTAIN * filling.error
    # Each window, and the volume that the hull should have if the points fill it.
    filled = [(each, each.volume) for each in regions if filling.volume >= enough * each.volume]
    enough -= 0.1 * filling.clumped  # clumps at the faces of a box may stick out of it
    if filling.volume >= enough * tight.volume and reaches_edges(filling.sites, tight):
        filled.append((_filled_box(tight, planes, regions), tight.volume))
    if not filled:
        return None
    window, volume = filled[0]
    doubt = _doubt(filling, crystal=any(planes))
    if filling.volume < (1 - _TOLERANCE + filling.error) * volume:
        doubt = doubt or "the points may not reach all of its surface"
    if filling.sparse_rim.beyond(0.08, 0):
        doubt = doubt or _UNEVEN
    return as_inferred(window, doubt=doubt)


def _free_form(
    positions: np.ndarray, outline: Outline, filling: Filling, *, is_solid: bool
) -> Window:
    """Choose between the hull and the outline, for a cloud that fills no box and no region."""
    traced = outline.window
    directions = (filling.hull.thinnest_direction(), *np.eye(3))
    planes = [find_planes(filling.sites @ direction) for direction in directions]
    doubt = _doubt(filling, crystal=any(planes))
    if filling.sparse_rim.beyond(0.005, SUSPECT):
        doubt = doubt or _UNEVEN
    if _coarse(planes):
        doubt = doubt or "the points lie in a few planes, between which the surface could be"
    sound = outline.resolved and outline.even and traced.n_strays < _MOST_STRAYS * len(positions)
    is_dented = filling.concave or filling.sparse_rim.beyond(0.06, SUSPECT)
    if is_solid and is_dented and traced.volume < (1 + _TOLERANCE) * filling.volume:
        reason = (
            _UNEVEN if outline.resolved else "the specimen is thin, and curved, hollow or blurred"
        )
        return as_inferred(traced, doubt="" if sound and not _coarse(planes) else reason)
    if outline.resolved and abs(traced.volume / filling.volume - 1) < _TOLERANCE:
        return as_inferred(traced, doubt="" if sound and not _coarse(planes) else doubt)
    if is_solid and len(positions) > _MOST_FOR_HULL:
        return as_inferred(traced, doubt="the specimen is too thin or too uneven for its voxels")
    hull = _whole_hull(positions, filling)
    if hull.volume > (1 + _SHORTFALL) * filling.volume:
        doubt = doubt or _UNEVEN
    return as_inferred(hull, _count_outside(hull, positions), doubt)


def _doubt(filling: Filling, *, crystal: bool) -> str:
    """Say why even a shape that the sample seems to fill may be wrong, or return nothing."""
    if filling.concave:
        return f"{max(void.share for void in filling.voids):.0%} of it or more is empty patches"
    if (count := len(filling.sites)) < _FEWEST_FOR_SHAPE:
        what = "clumps and separate points" if filling.clumped else "points"
        return f"it is inferred from only {count:,} {what}"
    voids = filling.voids if crystal else filling.voids + filling.thin_voids
    return "parts of it may be empty" if any(v.beyond(0.002, SUSPECT) for v in voids) else ""


def _coarse(planes: list[Planes | None]) -> bool:
    """Tell whether a crystal has so few planes that one more or less matters to the volume."""
    return any(found.step > _TOLERANCE * (found.high - found.low) for found in planes if found)


def _whole_hull(positions: np.ndarray, filling: Filling) -> ConvexWindow:
    """Widen the sample's hull to hold all points but strays, and to the solid's volume."""
    hull = filling.hull
    outside = positions[~hull.contains(positions)]
    # Even at the tip of a cone, a sample misses no more than a few of its own spacings.
    near = hull.enlarged(1 + 3 / np.cbrt(len(filling.sites))).contains(outside)
    hull = ConvexWindow(np.vstack([hull.corners, outside[near]]))
    return hull.enlarged(np.cbrt(max(filling.volume / hull.volume, 1)))


def _regions(crops: Sequence[Window]) -> list[Window]:
    """Return the crops and the part that all boxes among them share, the smallest first."""
    regions = list(reversed(crops))
    if len(boxes := [crop for crop in crops if isinstance(crop, Box)]) > 1:
        lows, highs = zip(*(box.bounds for box in boxes), strict=True)
        low, high = np.max(lows, axis=0), np.min(highs, axis=0)
        regions += [Box(low, high)] if (low < high).all() else []
    return sorted(regions, key=lambda region: region.volume)


def _filled_box(tight: Box, planes: list[Planes | None], regions: list[Window]) -> Box:
    """Return the box that a crystal's planes stand for, or a crop with no room for another."""
    low, high = tight.bounds
    room = 0.004 * tight.sides
    for axis, found in enumerate(planes):
        if found:
            low[axis], high[axis] = min(low[axis], found.low), max(high[axis], found.high)
            room[axis] += found.step
    for region in regions:
        margins = np.abs(np.subtract(region.bounds, tight.bounds))
        if isinstance(region, Box) and (margins <= room).all():
            return region
    return Box(low, high, tight.n_strays)


def _sample(positions: np.ndarray) -> np.ndarray:
    # At random, since every k-th atom of a crystal's file may lie in one plane.
    if len(positions) > _SAMPLE:
        rows = np.sort(np.random.default_rng(0).integers(len(positions), size=_SAMPLE))
        positions = positions.take(rows[np.diff(rows, prepend=-1) > 0], axis=0)
    return positions.astype(np.float64)


def _count_outside(window: Window, positions: np.ndarray) -> int:
    return len(positions) - int(np.count_nonzero(window.contains(positions)))


def _bulk(positions: np.ndarray, sample: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return bounds that leave out far strays, and still hold the tip of a cone."""
    low, high = extremes(positions)
    if len(positions) < 200:
        return low, high
    first, last = np.quantile(sample, [0.01, 0.99], axis=0)
    margin = 0.75 * (last - first)
    return np.maximum(low, first - margin), np.minimum(high, last + margin)
