"""Second phases and caps: solid regions of another composition, far larger than any precipitate."""

import numpy as np
from scipy import ndimage

from napari_ripley.running.stopping import checkpoint
from napari_ripley.surveying.maps import (
    SIGNIFICANT,
    SOLUTE,
    Candidate,
    Maps,
    View,
    coarsen,
    lookup,
    principal_axes,
    regions_of,
    score,
    smooth,
)

# Lengths are in ion spacings. Set by judgement and checked on benchmarks/needles.py, but the last.
_LEAST_RADIUS = 10.0
"""Of a phase that is mostly another element than the solute."""
_LEAST_SOLUTE_RADIUS = 15.0
_LEAST_LAYER = 700.0
"""The area of a layer of solute, in squared ion spacings."""
_SKIN_SHARE = 0.25
"""Of the specimen's surface."""
_SHORTEST_BAND = 30.0
_FAINT = 0.04
"""The most excess of solute in a band. Precipitates of its size would have far more."""
_LEAST_LASTING = 0.2
"""The covariance of bands at five voxels over that at one, which multiple hits raise."""
_LARGE_PRECIPITATE = 11.0
_OVER_PEERS = 2.0
"""A phase's radius over that of the third thickest region like it."""
_LEAST_RATIO = 1.6
"""Of the odds of finding the element in a phase and in the bulk."""
_LEAST_FOREIGN_EXCESS = 0.03
_FEWEST_MISSING = 25
"""The precipitates that a region of plain matrix has to lack."""
_LARGEST_CLUMP = 65.0
"""The radius of precipitates that have grown together."""
_LARGEST_PRECIPITATE = 26.0
"""The largest mean radius that the general model is trained on."""


def find_phases(maps: Maps, channel: int, sign: int = 1) -> list[Candidate]:
    """Return the thickest region that is rich in a channel, or poor in it for a `sign` of -1."""
    for level in (1, 2, 3):
        view = maps.view(channel, level)
        differs = view.enriched if sign > 0 else view.score < -SIGNIFICANT
        if np.count_nonzero(differs) < 20:
            continue
        outside = coarsen(maps.inside, level) == 0
        depth = _thickness(differs, outside)
        seed = np.unravel_index(depth.argmax(), depth.shape)
        if depth[seed] < _least_depth(maps, view):
            continue
        heart = _ball(depth.shape, seed, 0.6 * depth[seed]) & differs
        plateau = float(np.median(view.concentration[heart]))
        if not _stands_out(view, plateau):
            continue
        beyond_half = sign * (view.concentration - (plateau + view.baseline) / 2) > 0
        phase = _judge(maps, view, _thickness(beyond_half & view.free, outside), heart, sign)
        if phase is not None:
            return [phase]
    return []


def _least_depth(maps: Maps, view: View) -> float:
    # Smoothing alone makes any precipitate two voxels thick.
    return max(_LEAST_RADIUS * maps.spacing / view.step, 2.2)


def _stands_out(view: View, plateau: float) -> bool:
    low, high = sorted((plateau, view.baseline))
    if view.channel != SOLUTE and high - low < _LEAST_FOREIGN_EXCESS:
        return False
    return high * (1 - low) >= _LEAST_RATIO * low * (1 - high)


def _thickness(mask: np.ndarray, outside: np.ndarray) -> np.ndarray:
    """The radius of the ball around each voxel that holds no other part of the specimen."""
    checkpoint()
    return np.where(mask, ndimage.distance_transform_edt(mask | outside) - 0.3, 0)


def _ball(shape: tuple[int, ...], center: tuple, radius: float) -> np.ndarray:
    x, y, z = (
        (axis - middle) ** 2
        for axis, middle in zip(np.ogrid[tuple(map(slice, shape))], center, strict=True)
    )
    return x + y + z <= radius**2


def _judge(
    maps: Maps, view: View, depth: np.ndarray, heart: np.ndarray, sign: int
) -> Candidate | None:
    seed = np.unravel_index((depth * heart).argmax(), depth.shape)
    if depth[seed] < _least_depth(maps, view):
        return None
    # Rolling a ball through the region leaves out the precipitates and lines that touch it.
    rolling = min(0.5 * depth[seed], 2 * _least_depth(maps, view))
    parts, _ = ndimage.label(depth >= rolling)
    distance = ndimage.distance_transform_edt(parts != parts[seed])
    region = (distance <= rolling + 1) & (depth > 0)
    radius = min(depth[seed], np.cbrt(region.sum() * 0.4))
    peers = _thickest(np.where(distance > rolling + 2, depth, 0))
    if radius < max(_OVER_PEERS * peers[-1], _least_depth(maps, view)):
        return None
    if region.sum() > 0.6 * view.free.sum():
        return None
    fine = _refined(region, view, maps)
    if not _is_uniform(maps, view, fine, sign):
        return None
    least = _LEAST_RADIUS
    if sign < 0:
        if not _is_depleted(maps, fine):
            return None
        least = _LEAST_SOLUTE_RADIUS
    elif _mostly_solute(maps, view.channel, fine):
        if radius * view.step < _LARGEST_CLUMP * maps.spacing and _has_peers(maps, fine):
            return None
        among_small = _has_smaller_precipitates(maps, fine, radius * view.step) or _is_layer(
            maps, fine
        )
        least = _LEAST_SOLUTE_RADIUS if among_small else _LARGEST_PRECIPITATE
    if radius * view.step < least * maps.spacing:
        return None
    return _candidate(maps, view, fine)


def _thickest(depth: np.ndarray) -> list[float]:
    """The radii of the three largest balls that lie apart."""
    radii = []
    for _ in range(3):
        center = np.unravel_index(depth.argmax(), depth.shape)
        radii.append(float(depth[center]))
        depth = depth * ~_ball(depth.shape, center, 2 * depth[center])
    return radii


def _has_peers(maps: Maps, region: np.ndarray) -> bool:
    """Tell whether large precipitates elsewhere are as rich in solute as a region."""
    view = maps.view(SOLUTE, 1)
    own = maps.counts[SOLUTE][region].sum() / max(maps.ions[region].sum(), 1)
    elsewhere = view.free & ~ndimage.maximum_filter(coarsen(region, 1), 3)
    rich = elsewhere & (view.concentration > (own + view.quantile(0.2)) / 2)
    radii = _thickest(_thickness(rich, ~coarsen(maps.inside, 1)))
    large = _LARGE_PRECIPITATE * maps.spacing
    count = sum(radius * view.step > large for radius in radii)
    # Among far smaller precipitates, two large ones are both second phases.
    return count > 1 or (count == 1 and not _has_smaller_precipitates(maps, region, large))


def _is_uniform(maps: Maps, view: View, region: np.ndarray, sign: int) -> bool:
    """Tell a phase from a crowd of precipitates, between which the matrix shows."""
    finest = maps.view(view.channel, 0)
    heart = ndimage.binary_erosion(region | ~maps.inside, iterations=2, border_value=1) & region
    if not heart.any():
        return False
    values, mean = finest.concentration[heart], finest.concentration[heart].mean()
    matrix = (values < (mean + finest.baseline) / 2) & (
        score(values, finest.n_ions[heart], mean) < -2
    )
    return sign < 0 or matrix.mean() < 0.12


def _is_depleted(maps: Maps, region: np.ndarray) -> bool:
    """Tell a poor phase from a stretch of matrix that holds no precipitate by chance."""
    view = maps.view(SOLUTE, 0)
    rest = maps.free & ~region
    sizes = np.array([len(part) for part in regions_of(view, view.enriched & rest)], float)
    missing = sizes.sum() ** 2 / max(sizes @ sizes, 1) * region.sum() / rest.sum()
    matrix = rest & ~ndimage.maximum_filter(view.enriched, 3)
    own, usual = (
        maps.counts[SOLUTE][part].sum() / max(maps.ions[part].sum(), 1) for part in (region, matrix)
    )
    # Where precipitates hold nearly all the solute, the rest is only their rims.
    dissolved = usual > 0.1 * maps.pattern.solute_fraction
    return bool(missing > _FEWEST_MISSING or (dissolved and own * _LEAST_RATIO < usual))


def _refined(region: np.ndarray, view: View, maps: Maps) -> np.ndarray:
    """The region in the finest voxels, with a smooth surface."""
    share = smooth(region * 1.0, 0.7) / np.maximum(smooth(view.free * 1.0, 0.7), 1e-6)
    for axis, size in enumerate(maps.free.shape):
        places = np.clip(view.from_finest(np.arange(size)), 0, share.shape[axis] - 1)
        below, above = (share.take(f(places).astype(int), axis) for f in (np.floor, np.ceil))
        weights = (places % 1).astype(np.float32).reshape([-1] + [1] * (2 - axis))
        share = below + weights * (above - below)
    return (share > 0.5) & maps.free


def _mostly_solute(maps: Maps, channel: int, region: np.ndarray) -> bool:
    own, solute = (
        maps.counts[k][region].sum() - maps.view(k, 0).baseline * maps.ions[region].sum()
        for k in (channel, SOLUTE)
    )
    return bool(solute >= own)


def _has_smaller_precipitates(maps: Maps, region: np.ndarray, radius: float) -> bool:
    view = maps.view(SOLUTE, 0)
    beyond = ~ndimage.maximum_filter(region, 7)
    sizes = [len(part) for part in regions_of(view, view.richest(0.5) & beyond)]
    if len(sizes) < 5:
        return False
    # At its foot, a smoothed precipitate is about a voxel larger than it is.
    return bool(radius >= 2.8 * (np.cbrt(0.24 * np.quantile(sizes, 0.75)) - 1))


def _interface(maps: Maps, region: np.ndarray) -> tuple[float, np.ndarray | None]:
    """Return the area between a region and the rest, and its normal if it is about flat."""
    # The voxels' faces between the two are that area as seen along each axis.
    signs = np.where(region, 1, -1).astype(np.int8) * maps.inside
    steps = [np.diff(signs, axis=axis) for axis in range(3)]
    up, down = (np.array([np.count_nonzero(step == k) for step in steps]) for k in (2, -2))
    if np.linalg.norm(up - down) > 0.8 * np.linalg.norm(up + down):
        return float(np.linalg.norm(up + down)), (up - down).astype(float)
    return float((up + down).sum() / 1.5), None


def _is_layer(maps: Maps, region: np.ndarray) -> bool:
    """Tell whether a region closes off an end of the specimen, as no precipitate does."""
    area, normal = _interface(maps, region)
    thin = region.sum() < 0.15 * area**1.5
    return (
        bool(_end_of(maps, region))
        and area > _LEAST_LAYER * maps.spacing**2
        and (normal is not None or thin)
    )


def _end_of(maps: Maps, region: np.ndarray) -> int:
    """Return 1 or -1 if a region closes off the specimen's lowest or highest z, and otherwise 0."""
    ions, covered = maps.ions.sum(axis=(0, 1)), (maps.ions * region).sum(axis=(0, 1))
    for way in (1, -1):
        end = np.searchsorted(np.cumsum(ions[::way]), ions.max() / 2) + 1
        if covered[::way][:end].sum() >= 0.7 * ions[::way][:end].sum():
            return way
    return 0


def _is_skin(maps: Maps, region: np.ndarray) -> bool:
    surface = maps.inside & (maps.depth < 1)
    shallow = np.quantile(maps.depth[region], 0.9) < 0.3 * maps.depth.max()
    return bool(shallow and region[surface].mean() > _SKIN_SHARE)


def _candidate(maps: Maps, view: View, region: np.ndarray) -> Candidate | None:
    if not region.any():
        return None
    points = np.argwhere(region)
    way, layers = _end_of(maps, region), maps.ions.sum(axis=(0, 1))
    # A needle is measured from its narrow end.
    near, far = (half.sum() for half in np.array_split(layers[:: way or 1], 2))
    share = maps.ions[region].sum() / layers.sum()
    at_tip = way and near < 1.1 * far and share < (0.35 if near < 0.9 * far else 0.2)
    area, normal = _interface(maps, region)
    return Candidate(
        "cap" if at_tip or _is_skin(maps, region) else "phase",
        view.channel,
        points,
        solid=True,
        level=view.level,
        area=area,
        direction=principal_axes(points)[0] if normal is None else normal,
    )


def find_bands(maps: Maps) -> list[Candidate]:
    """Return broad regions that are richer in solute, but too faintly for any precipitate."""
    view, finer = maps.view(SOLUTE, 2), maps.view(SOLUTE, 1)
    found: list[Candidate] = []
    if not view.enriched.any() or not _varies_slowly(maps):
        return found
    for points in regions_of(view, view.enriched):
        region = np.zeros(view.free.shape, bool)
        region[tuple(points.astype(np.intp).T)] = True
        values = view.concentration[region]
        if view.score[region].max() < 5.5 or not _stands_out(view, np.quantile(values, 0.75)):
            continue
        peak = lookup(finer.concentration, 2 * points[:, None] + np.argwhere(np.ones((2, 2, 2))))
        if peak.max() - view.baseline > min(_FAINT, 3.2 * (values.max() - view.baseline)):
            continue
        axes = principal_axes(points)
        length, breadth, width = view.step * np.sqrt(12 * (points @ axes.T).var(axis=0) + 1)
        voxels = np.argwhere(_refined(region, view, maps))
        if length < _SHORTEST_BAND * maps.spacing or not len(voxels):
            continue
        band = Candidate("phase", SOLUTE, voxels, axes[0], solid=True, level=view.level)
        if length > 2 * breadth:
            band = band._replace(kind="line", length=length, width=np.sqrt(breadth * width))
        elif breadth > 1.5 * width:
            band = band._replace(
                kind="boundary", direction=axes[2], area=len(voxels) / width, width=width
            )
        found.append(band)
    return found


def _varies_slowly(maps: Maps) -> bool:
    """Tell whether the solute's covariance outlasts the size of small clusters."""
    ions, solute = maps.ions * maps.free, maps.counts[SOLUTE] * maps.free
    excess = solute - ions * (solute.sum() / max(ions.sum(), 1))
    near, far = (
        sum(
            float((along[lag:] * along[:-lag]).sum())
            for along in (excess, excess.T, excess.swapaxes(0, 1))
        )
        for lag in (1, 5)
    )
    return far > _LEAST_LASTING * near > 0


def find_caps(maps: Maps, channel: int) -> list[Candidate]:
    """Return a layer that covers an end of the specimen or much of its surface, however thin."""
    view = maps.view(channel, 0)
    surface = maps.free & (maps.depth < 1.5)
    ions = maps.ions.sum(axis=(0, 1))
    patches = (
        [surface & view.enriched]
        if (view.enriched[surface]).sum() > _SKIN_SHARE * surface.sum()
        else []
    )
    for way in (1, -1):
        end = np.zeros(len(ions), bool)
        end[::way][: np.searchsorted(np.cumsum(ions[::way]), ions.max() / 2) + 1] = True
        if (maps.ions * view.enriched)[..., end].sum() > 0.7 * maps.ions[..., end].sum():
            patches.append(view.enriched & end)
    for patch in patches:
        plateau = float(np.median(view.concentration[patch]))
        if not _stands_out(view, plateau):
            continue
        rich = (view.concentration > (plateau + view.baseline) / 2) & maps.free
        parts, _ = ndimage.label(
            (smooth(rich * 1.0, 1.5) > 0.5 * smooth(maps.free * 1.0, 1.5)) & maps.free
        )
        sizes = np.bincount(parts[patch], minlength=2)[1:]
        region = parts == sizes.argmax() + 1
        if not region.any():
            continue
        others = np.sort(np.bincount(parts.ravel(), minlength=5)[1:])
        beneath = maps.free & (maps.depth > 3) & ~region
        if region.sum() < 2.5 * others[-4] or rich[beneath].sum() > 0.3 * beneath.sum():
            continue
        if _mostly_solute(maps, channel, region) and (
            not (_is_layer(maps, region) or _is_skin(maps, region)) or _has_peers(maps, region)
        ):
            continue
        cap = _candidate(maps, view, region)
        if cap is not None and cap.kind == "cap":
            return [cap]
    return []
