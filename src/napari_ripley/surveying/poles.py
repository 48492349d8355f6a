"""Poles and zone lines: troughs of density that persist along the depth, which is z."""

import numpy as np
from scipy import ndimage

from napari_ripley.running.stopping import checkpoint
from napari_ripley.surveying.maps import SOLUTE, Candidate, Maps, lookup, smooth

# Tuned on benchmarks/needles.py.
_POLE_DENSITY = 0.89
_ZONE_DENSITY = 0.91
"""As shares of the density around them, after smoothing."""
_LONE_ZONE_DENSITY = 0.7
_SIGNIFICANT = 6.0
_WIDEST = 38.0
"""In ion spacings: a wider trough is the uneven density that all reconstructions have."""
_STEEPEST = 0.4
"""The tangent of the largest angle between a pole and z."""
_LITTLE = 0.04
"""Zone lines with no pole are set aside whatever their composition, up to this share."""
_MOST_POLES = 20
_RAYS = 240
_SLABS = 10
_THINNEST_SLAB = 4
_CHUNK = 1 << 20


class Density:
    """The ions in each voxel, shaken so that crystal planes cannot beat with the voxels."""

    def __init__(self, maps: Maps) -> None:
        rng, positions = np.random.default_rng(0), maps.pattern.positions
        self.maps, self.counts = maps, np.zeros(maps.grid.shape, np.float32)
        self.taken = np.zeros(maps.grid.shape, bool)
        """The troughs that have been found."""
        for start in range(0, len(positions), _CHUNK):
            part = positions[start : start + _CHUNK]
            shaken = part + (rng.random(part.shape, np.float32) - 0.5) * np.float32(maps.voxel)
            np.add.at(self.counts.ravel(), maps.grid.index(shaken), np.float32(1))

    def take(self, pole: Candidate) -> None:
        for voxels in (pole.trough, pole.zone_lines):
            if voxels is not None:
                self.taken[tuple(np.rint(voxels).astype(np.intp).T)] = True

    def slabs(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the slabs' depths, and their sums of ions and of whole voxels along z."""
        whole = self.maps.free & (self.maps.depth > 1.2) & ~self.taken
        layers = np.flatnonzero(whole.any(axis=(0, 1)))
        parts = np.array_split(layers, np.clip(len(layers) // _THINNEST_SLAB, 1, _SLABS))
        ions, voxels = (
            np.array([field[..., part].sum(axis=2, dtype=np.float32) for part in parts])
            for field in (self.counts * whole, whole)
        )
        return np.array([part.sum() / max(len(part), 1) for part in parts]), ions, voxels


def find_poles(maps: Maps, density: Density) -> list[Candidate]:
    """Return the straight troughs, each with the zone lines that meet it."""
    depths, ions, voxels = density.slabs()
    if len(depths) < 4:
        return []
    ions, voxels = (ndimage.gaussian_filter(f, (0, 1, 1), mode="constant") for f in (ions, voxels))
    seen = voxels > 0.4 * voxels.max(axis=(1, 2), keepdims=True)
    values = np.where(seen, ions / np.maximum(voxels, 1e-6), 0)
    reach = 2 * round(_WIDEST * maps.spacing / 2) + 1
    # A closing fills troughs, but not the fall of the density towards the specimen's edge.
    closings = [
        _closing(values, size) for size in ((1, reach, 1), (1, 1, reach), (1, reach, reach))
    ]
    pits = _relative(values, np.minimum(*closings[:2]), seen)
    troughs = _relative(values, closings[2], seen)
    found: list[Candidate] = []
    # Counting noise, and precipitates that are imaged denser or thinner, differ from slab to slab.
    levels = np.log(np.where(values > 0, values, np.nan))
    changes = (levels[2:] - levels[:-2]).reshape(len(depths) - 2, -1)
    spread = 1.05 * float(_median(np.abs(changes - _median(changes.T)[:, None]).ravel()))
    for _ in range(_MOST_POLES):
        if (axis := _deepest_axis(pits, levels, depths, spread)) is None:
            break
        pole = _candidate(maps, _centered(axis, troughs, depths), depths, troughs, pits)
        if not _is_row_of_precipitates(density, pole):
            found.append(pole)
            density.take(pole)
    if not found:
        flat = _low(_project(troughs, np.zeros((len(depths), 2))), _LONE_ZONE_DENSITY)
        if flat.sum() > 2 * reach and spread < 0.1:
            points = _extruded(maps, np.argwhere(flat), np.zeros(2))
            if len(points) < _LITTLE * maps.free.sum() or maps.differs(points):
                return [Candidate("pole", SOLUTE, points, np.array([0, 0, 1.0]), solid=True)]
    return found


def _is_row_of_precipitates(density: Density, pole: Candidate) -> bool:
    """Tell whether a trough is only that of precipitates in a row, imaged thin, or beside them."""
    maps, view = density.maps, density.maps.view(SOLUTE, 0)
    axis = np.zeros(maps.free.shape, bool)
    axis[tuple(np.rint(pole.points).astype(np.intp).T)] = True
    whole = maps.free & (maps.depth > 1.2)
    elsewhere = whole & ~ndimage.maximum_filter(axis, 2 * round(pole.width + 1) + 1)
    peaks = view.concentration[elsewhere & view.enriched & (view.score > 6)]
    if len(peaks) < 20:
        return False
    rich = view.concentration > (np.quantile(peaks, 0.9) + view.baseline) / 2
    usual = density.counts[elsewhere].mean()
    inside = density.counts[elsewhere & rich].mean() / usual
    if _POLE_DENSITY < inside < 1 / _POLE_DENSITY:
        return False
    if inside < 1 and ndimage.maximum_filter(rich, 3)[axis & whole].mean() >= 0.75:
        return True
    return _is_explained(density.counts, rich & whole, whole, elsewhere, axis & whole)


def _is_explained(
    counts: np.ndarray, rich: np.ndarray, whole: np.ndarray, elsewhere: np.ndarray, axis: np.ndarray
) -> bool:
    """Precipitates change the density around them. Learn how much elsewhere, and allow for it."""
    checkpoint()
    ions = smooth(counts * whole) / np.maximum(smooth(whole.astype(np.float32)), 1e-6)
    sample = np.flatnonzero(elsewhere)
    rows = np.r_[np.flatnonzero(axis), sample[:: len(sample) // 100_000 + 1]]
    columns, near = [np.ones(len(rows))], smooth(rich.astype(np.float32))
    for sigma in (0, 1.5, 2.5, 4):
        near = ndimage.gaussian_filter(near, (sigma, sigma, 0), truncate=3)
        columns.append(near.ravel()[rows])
    on_axis, others = np.split(np.column_stack(columns), [axis.sum()])
    weights = np.linalg.lstsq(others, ions.ravel()[rows[len(on_axis) :]])[0]
    # A pole is low all along its axis.
    return bool(np.quantile(ions[axis] / (on_axis @ weights), 0.75) > _POLE_DENSITY)


def _closing(values: np.ndarray, size: tuple[int, int, int]) -> np.ndarray:
    checkpoint()
    pad = max(size)
    padded = np.pad(values, ((0, 0), (pad, pad), (pad, pad)))
    return ndimage.grey_closing(padded, size)[:, pad:-pad, pad:-pad]


def _relative(values: np.ndarray, around: np.ndarray, seen: np.ndarray) -> np.ndarray:
    ratio = np.where(seen & (around > 0), values / np.maximum(around, 1e-6), np.nan)
    return ratio / max(_median(ratio.ravel()), 1e-6)


def _median(values: np.ndarray, least: int = 1) -> np.ndarray:
    """The median along the first axis of what is not NaN, or 1 with fewer than `least` values."""
    ordered, count = np.sort(values, axis=0), np.isfinite(values).sum(axis=0, keepdims=True)
    middle = sum(np.take_along_axis(ordered, np.maximum(count - k, 0) // 2, 0) for k in (0, 1))
    return np.where(count >= least, middle / 2, 1)[0]


def _deepest_axis(
    pits: np.ndarray, levels: np.ndarray, depths: np.ndarray, spread: float
) -> np.ndarray | None:
    """Return x and y at z = 0 and their slopes, for the best line through deep pits."""
    filled = np.nan_to_num(pits, nan=2)
    lowest = (filled == ndimage.minimum_filter(filled, (1, 5, 5))) & (filled < _POLE_DENSITY)
    minima = np.argwhere(lowest)[np.argsort(filled[lowest], kind="stable")[:80]]
    first, second = minima[np.array(np.nonzero(minima[:, None, 0] + 2 < minima[:, 0]))]
    slopes = (second - first)[:, 1:] / (depths[second[:, 0]] - depths[first[:, 0]])[:, None]
    axes = np.stack([first[:, 1:] - slopes * depths[first[:, :1]], slopes], axis=1)
    axes = axes[np.linalg.norm(slopes, axis=1) < _STEEPEST]
    if not len(axes):
        return None
    axes = axes[np.argsort(-np.nansum(1 - _along(pits, axes, depths), axis=0), kind="stable")[:40]]
    dips = np.where(np.isfinite(_along(pits, axes, depths)), _dips(levels, axes, depths), np.nan)
    counts = np.isfinite(dips).sum(axis=0)
    # Neither precipitates on a pole nor a few voids in line change the middle values much.
    lower = np.take_along_axis(np.sort(dips, axis=0), (0.3 * counts).astype(int)[None], 0)[0]
    real = (counts >= max(4, len(depths) / 2)) & (_median(dips) > -np.log(_POLE_DENSITY))
    real &= lower * np.sqrt(counts) > _SIGNIFICANT * spread
    if not real.any():
        return None
    return axes[real.argmax()]


def _centered(axis: np.ndarray, troughs: np.ndarray, depths: np.ndarray) -> np.ndarray:
    """Move the two ends of an axis about, to where the density along it is lowest."""
    rng = np.random.default_rng(0)
    for step in (1.2, 0.6, 0.3):
        first, last = rng.normal(0, step, (2, 150, 2)) * (np.arange(150) > 0)[:, None]
        trials = axis + np.stack([first, (last - first) / depths[-1]], axis=1)
        axis = trials[np.nansum(1 - _along(troughs, trials, depths), axis=0).argmax()]
    return axis


def _dips(levels: np.ndarray, axes: np.ndarray, depths: np.ndarray) -> np.ndarray:
    """How far each axis lies, in each slab, below the lower part of the best ring around it."""
    angles = np.arange(24) * np.pi / 12
    rings = np.repeat(axes[None, None], 3, 0).repeat(len(angles), 1)
    spokes = np.column_stack([np.cos(angles), np.sin(angles)])
    rings[..., 0, :] += (np.array([3.0, 5.0, 8.0])[:, None, None] * spokes)[:, :, None]
    around = _along(levels, rings.reshape(-1, 2, 2), depths).reshape(len(depths), *rings.shape[:3])
    rises = around - _along(levels, axes, depths)[:, None, None]
    counts = np.isfinite(rises).sum(axis=2, keepdims=True)
    rims = np.take_along_axis(np.sort(rises, axis=2), counts // 3, 2)
    dips = np.where(counts >= 14, rims, np.nan)[:, :, 0]
    # Along a zone line the density does not rise either way.
    both_ways = _median(rises).reshape(3, 2, len(angles) // 2, -1).max(axis=1)
    dips *= both_ways.min(axis=1) > 0.15 * _median(dips)
    return dips[:, np.nansum(dips, axis=0).argmax(axis=0), np.arange(len(axes))]


def _along(field: np.ndarray, axes: np.ndarray, depths: np.ndarray) -> np.ndarray:
    return np.array(
        [
            ndimage.map_coordinates(slab, (axes[:, 0] + z * axes[:, 1]).T, order=1, cval=np.nan)
            for slab, z in zip(field, depths, strict=True)
        ]
    )


def _project(field: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """The median over the slabs, each moved back by its shift."""
    moved = [
        ndimage.shift(slab, -shift, order=0, cval=np.nan)
        for slab, shift in zip(field, shifts, strict=True)
    ]
    return _median(np.array(moved), 3)


def _low(projection: np.ndarray, level: float) -> np.ndarray:
    spread = (
        1.48 * _median(np.abs(projection[projection != 1] - 1)) if (projection != 1).any() else 0
    )
    return projection < min(level, max(1 - 4 * spread, 0.7))


def _zone_lines(projection: np.ndarray, foot: np.ndarray, start: float) -> np.ndarray:
    """Mark the straight rays from a pole along which the density is lower than on both sides."""
    turns = np.exp(2j * np.pi * np.arange(_RAYS) / _RAYS)
    aside = np.arange(-4, 4.5, 0.5)
    along = np.arange(start, max(projection.shape), max(max(projection.shape) / 60, 1))
    places = complex(*foot) + (along[:, None, None] + 1j * aside) * turns[:, None]
    # A projection is 1 where too few slabs saw it.
    known = np.where(projection == 1, np.nan, projection)
    values = ndimage.map_coordinates(known, [places.real, places.imag], order=1, cval=np.nan)
    profiles, middle = _median(values, 4), len(aside) // 2
    dips = np.minimum(profiles[:, :middle].max(axis=1), profiles[:, middle:].max(axis=1))
    dips = 1 - profiles[:, middle] / dips
    deepest = dips == ndimage.maximum_filter1d(dips, _RAYS // 16, mode="wrap")
    x, y = np.indices(projection.shape)
    marked = np.zeros(projection.shape, bool)
    for ray in np.flatnonzero(deepest & (dips > 1 - _ZONE_DENSITY)):
        offsets = (x + 1j * y - complex(*foot)) / turns[ray]
        low = profiles[ray] < profiles[ray, middle] / (1 - dips[ray]) * (1 - dips[ray] / 2)
        marked |= (offsets.real > 0) & (np.abs(offsets.imag) <= max(low.sum() / 4, 0.75))
    return marked


def _extruded(maps: Maps, columns: np.ndarray, slope: np.ndarray) -> np.ndarray:
    z = np.arange(maps.free.shape[2])[:, None, None]
    points = np.concatenate([columns + z * slope, np.broadcast_to(z, (len(z), len(columns), 1))], 2)
    return points[lookup(maps.inside, points)]


def _candidate(
    maps: Maps, axis: np.ndarray, depths: np.ndarray, troughs: np.ndarray, pits: np.ndarray
) -> Candidate:
    """Measure the pole on an axis, and blank it in `pits`."""
    slope, middle = axis[1], depths.mean()
    foot, shifts = axis[0] + middle * slope, np.outer(depths - middle, slope)
    projection = _project(troughs, shifts)
    distance = np.linalg.norm(np.moveaxis(np.indices(projection.shape), 0, -1) - foot, axis=-1)
    radii = np.arange(0.75, _WIDEST * maps.spacing, 0.5)
    rings = np.array(
        [_median(np.r_[projection[np.abs(distance - r) < 0.75], np.nan]) for r in radii]
    )
    half = np.interp((rings[0] + 1) / 2, np.maximum.accumulate(rings), radii)
    disc = distance <= min(1.5 * half, _WIDEST * maps.spacing / 2) + 0.5
    rays = _zone_lines(projection, foot, 1.5 * half + 2)
    blank = ndimage.binary_dilation(disc | rays, iterations=2) | (distance < 2.5 * half)
    for slab, shift in zip(pits, shifts, strict=True):
        slab[ndimage.shift(blank, shift, order=0)] = np.nan
    line = _extruded(maps, axis[:1], slope)
    # Zone lines that lean reach beyond the projection's edge.
    pad = int(np.abs(shifts).max()) + 2
    trough, zone_lines = (
        _extruded(maps, np.argwhere(np.pad(part, pad, mode="edge")) - pad - middle * slope, slope)
        for part in (disc, rays)
    )
    return Candidate(
        "pole",
        SOLUTE,
        line,
        length=len(line) * float(np.hypot(1, np.linalg.norm(slope))),
        width=2 * float(np.sqrt(max(half**2 - 1.6, 0.25))),
        direction=np.r_[slope, 1],
        trough=trough,
        zone_lines=zone_lines,
    )
