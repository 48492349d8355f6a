"""Second phases and caps: solid regions of another composition, richer or poorer."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage

from napari_ripley.fields.arrays import coarsen, distances, marking, mostly, refine, smooth
from napari_ripley.fields.concentration import Field
from napari_ripley.fields.maps import SOLUTE, View
from napari_ripley.fields.objects import having, label, principal_axes, region_with_most
from napari_ripley.spatial.voxels import dilate
from napari_ripley.surveying.candidates import Candidate, is_trace, log_within
from napari_ripley.surveying.specimen import Specimen

# These only limit what is proposed.
_THINNEST = 2.2
"""In voxels of a view, since smoothing alone makes any precipitate this thick."""
_LEAST_CONTACT = 40
"""The voxels that a thinner layer has at the specimen's surface."""
_MOST_OF_SPECIMEN = 0.6
_LEAST_ODDS = 1.6
"""Of finding the element there and in the rest. A smaller step is the matrix's unevenness."""


def propose_solids(specimen: Specimen, channel: int, sign: int = 1) -> Iterator[list[Candidate]]:
    """Yield the candidates of each view: rich in a channel, or poor in it for a `sign` of -1."""
    for level in (1, 2, 3):
        for view in dict.fromkeys(
            specimen.view(channel, level, flat=flat) for flat in (False, True)
        ):
            differs = view.enriched if sign > 0 else view.depleted
            if np.count_nonzero(differs) < _LEAST_CONTACT / 2:
                continue
            outside = coarsen(specimen.inside, level) == 0
            found = [
                _solid(specimen, channel, view, outside, heart, sign)
                for heart in _hearts(view, differs, outside, sign)
            ]
            yield [solid for solid in found if solid]


def _hearts(view: View, differs: np.ndarray, outside: np.ndarray, sign: int) -> list[np.ndarray]:
    """Return the middle of the thickest region, and that of the widest patch on the surface."""
    depth = _thickness(differs, outside)
    hearts = []
    if depth.max() >= _THINNEST:
        hearts.append(_ball(depth.shape, depth.argmax(), 0.6 * depth.max()) & differs)
    if view.level == 1 and sign > 0:
        surface = view.free & _touching(outside)
        patches = smooth(np.where(differs, 1, -1) * surface, 2) * (surface & differs)
        patch = _ball(depth.shape, patches.argmax(), 4.5) & surface
        if patches.any() and differs[patch].sum() > 0.9 * patch.sum():
            hearts.append(patch & differs)
    return hearts


def _touching(outside: np.ndarray) -> np.ndarray:
    return dilate(np.pad(outside, 1, constant_values=True))[1:-1, 1:-1, 1:-1]


def _thickness(mask: np.ndarray, outside: np.ndarray) -> np.ndarray:
    """The radius of the ball around each voxel that holds no other part of the specimen."""
    depth = np.where(mask, distances(~(mask | outside)) - 0.3, 0)
    if np.isfinite(depth.max()):
        return depth
    return np.where(mask, ndimage.distance_transform_edt(mask | outside) - 0.3, 0)


def _ball(shape: tuple[int, ...], flat_index: np.intp, radius: float) -> np.ndarray:
    centre = np.unravel_index(flat_index, shape)
    x, y, z = (a - b for a, b in zip(np.ogrid[tuple(map(slice, shape))], centre, strict=True))
    return x**2 + y**2 + z**2 <= radius**2


def _solid(
    specimen: Specimen, channel: int, view: View, outside: np.ndarray, heart: np.ndarray, sign: int
) -> Candidate | None:
    plateau = float(np.median(view.values[heart]))
    if is_trace(channel, plateau - view.baseline):
        return None
    matrix = min(view.baseline, view.quantile(0.25)) if sign > 0 else view.baseline
    beyond_half = view.free & (sign * (view.values - (plateau + matrix) / 2) > 0)
    depth = _thickness(beyond_half, outside)
    radius = float(depth[heart].max())
    # Rolling a ball through the region leaves out the precipitates and lines that touch it.
    rolling = min(radius / 2, 2 * _THINNEST)
    if not radius:
        return None
    distance = distances(region_with_most(depth >= rolling, heart))
    region = (distance <= rolling + 1) & beyond_half
    contact = np.count_nonzero(region & _touching(outside))
    radius = min(float(depth[region].max()), np.cbrt(0.4 * region.sum()))
    is_slight = radius < _THINNEST and contact < _LEAST_CONTACT
    if is_slight or region.sum() > _MOST_OF_SPECIMEN * view.free.sum():
        return None
    fine = in_finest_voxels(specimen, view, region)
    if not fine.any():
        return None
    area, normal = _interface(specimen, fine)
    peer = float(depth[distance > rolling + 2].max(initial=0))
    counts, ions = (
        coarsen(each * specimen.free, view.level)
        for each in (specimen.counts[channel], specimen.ions)
    )

    def mean(voxels: np.ndarray) -> float:
        return float(counts[voxels].sum() / max(ions[voxels].sum(), 1))

    own, rest = mean(region), mean(view.free & ~region)
    inner = region & dilate(view.free & ~region, 2)
    # Not the voxels next to it, which were left out for their values.
    outer = dilate(region, 3) & ~dilate(region)
    odds = (own * (1 - rest) + 1e-9) / (rest * (1 - own) + 1e-9)
    if odds**sign < _LEAST_ODDS:
        return None
    in_spacings = view.step / specimen.spacing
    measures = {
        "radius": log_within(radius * in_spacings, 18, 32),
        "size": log_within(np.cbrt(region.sum()) * in_spacings, 15, 100),
        "lead": log_within(radius / max(peer, 0.1), 0.7, 4),
        "breadth": log_within(np.sqrt(contact) / max(peer, 1), 4, 16),
        "covers": log_within(fine[specimen.inside & (specimen.depth < 1)].mean(), 0.1, 0.6),
        # A thick boundary has far more interface than a ball, or than it has of the surface.
        "sheetlike": log_within(area / view.step**2 / max(contact, 8 * np.pi * radius**2), 1, 3),
        "flat": float(normal is not None),
        "layer": float(normal is not None and _closed_end(specimen, fine) != 0),
        "contrast": log_within(odds**sign, 1, 3),
        "sharp": float(np.clip((mean(inner) - mean(outer)) / (own - rest + 1e-12), 0, 0.85)),
        "level": float(view.level),
    }
    measures |= (_of_rich if sign > 0 else _of_poor)(specimen, channel, fine, radius * view.step)
    points = np.argwhere(fine)
    return Candidate(
        kind="phase",
        form="solid" if sign > 0 else "gap",
        measures=measures,
        channel=channel,
        level=view.level,
        points=points,
        direction=principal_axes(points)[0] if normal is None else normal,
        is_solid=True,
        finish=partial(_finish, specimen),
    )


def _of_rich(
    specimen: Specimen, channel: int, region: np.ndarray, radius: float
) -> dict[str, float]:
    """What tells a phase from a large precipitate, or from a crowd of small ones."""
    own = specimen.view(channel, 0)
    solute = specimen.view(SOLUTE, 0)
    heart = region & ~dilate(specimen.inside & ~region, 2)
    values = own.values[heart if heart.any() else region]
    is_matrix = values < (values.mean() + own.baseline) / 2
    is_matrix &= own.usual_deviations(values, values.mean()) > 2
    near = dilate(region, 3, corners=True)
    # A shell is foreign too, but it lies around the solute.
    gain = specimen.share(channel, region) - own.baseline
    rival = max(np.quantile(solute.excess[near & solute.free], 0.9), 0)
    others = solute.regions(solute.richest(0.5) & ~near).sizes
    # At its foot, a smoothed precipitate is about a voxel larger than it is.
    usual = np.cbrt(0.24 * np.quantile(others, 0.75)) - 1 if len(others) >= 5 else np.inf
    return {
        "porous": log_within(is_matrix.mean(), 0.03, 0.4),
        "foreign": float(np.clip(gain / (gain + rival or 1), 0, 1)) * (channel != SOLUTE),
        "over_precipitates": log_within(radius / max(usual, 0.5), 1.5, 5),
    }


def _of_poor(
    specimen: Specimen, channel: int, region: np.ndarray, radius: float
) -> dict[str, float]:
    """What tells a poor phase from a stretch of matrix that holds no precipitate by chance."""
    view = specimen.view(channel, 0)
    rest = specimen.free & ~region
    missing = len(view.regions(view.richest(0.05) & rest)) * region.sum() / max(rest.sum(), 1)
    matrix = specimen.share(channel, rest & ~dilate(view.enriched, corners=True))
    # Where precipitates hold nearly all the solute, the rest is only their rims.
    rims = 0.1 * specimen.pattern.solute_fraction
    return {
        "missing": log_within(missing, 5, 100),
        "below_matrix": log_within(matrix / (specimen.share(channel, region) + rims), 1, 3),
    }


def _interface(specimen: Specimen, region: np.ndarray) -> tuple[float, np.ndarray | None]:
    """Return the area between a region and the rest, and its normal if it is about flat."""
    # The voxels' faces between the two are that area as seen along each axis.
    signs = np.where(region, 1, -1).astype(np.int8) * specimen.inside
    steps = [np.diff(signs, axis=axis) for axis in range(3)]
    up, down = (np.array([np.count_nonzero(step == k) for step in steps]) for k in (2, -2))
    if np.linalg.norm(up - down) > 0.8 * np.linalg.norm(up + down):
        return float(np.linalg.norm(up + down)), (up - down).astype(float)
    return float((up + down).sum() / 1.5), None


def in_finest_voxels(specimen: Specimen, view: View, region: np.ndarray) -> np.ndarray:
    """Return a region of a view in the finest voxels, with a smooth surface."""
    share = Field(region, view.free, 0.7).values
    return (refine(share, view.level, specimen.free.shape) > 0.5) & specimen.free


def _finish(specimen: Specimen, candidate: Candidate) -> Candidate:
    """Give a solid its last outline, and its kind, which follows from its place."""
    region = marking(candidate.points, specimen.free.shape)
    if candidate.form == "solid" and candidate.level == 1:
        # A coarse view rounds a region off, and thickens a layer.
        view = specimen.view(candidate.channel, 0)
        half = (np.quantile(view.values[region], 0.6) + view.baseline) / 2
        near = dilate(region, 2) & specimen.free
        if _is_skin(specimen, region):
            near |= specimen.free & (specimen.depth < np.quantile(specimen.depth[region], 0.9))
        parts, count = label(near & mostly(view.values > half, specimen.free, 0.8))
        sharper = having(parts, count, region)[parts]
        region = sharper if sharper.sum() > region.sum() / 3 else region
    return replace(
        candidate,
        kind="cap" if _is_on_the_tip(specimen, region) or _is_skin(specimen, region) else "phase",
        points=np.argwhere(region),
        area=_interface(specimen, region)[0],
    )


def _closed_end(specimen: Specimen, region: np.ndarray) -> int:
    """Return 1 or -1 if a region closes off the start or the end of the axis, and otherwise 0."""
    ions = specimen.ions_by_layer
    covered = np.bincount(specimen.layers[region], specimen.ions[region], len(ions))
    for way in (1, -1):
        end = np.searchsorted(np.cumsum(ions[::way]), ions.max() / 2) + 1
        if covered[::way][:end].sum() >= 0.7 * ions[::way][:end].sum():
            return way
    return 0


def _is_on_the_tip(specimen: Specimen, region: np.ndarray) -> bool:
    """A needle is measured from its narrow end. Either end of a cylinder may be its tip."""
    if not (way := _closed_end(specimen, region)):
        return False
    near, far = (half.sum() for half in np.array_split(specimen.ions_by_layer[::way], 2))
    most = 0.35 if near < 0.9 * far else 0.2 if near < 1.1 * far else 0
    return bool(specimen.ions[region].sum() < most * (near + far))


def _is_skin(specimen: Specimen, region: np.ndarray) -> bool:
    is_shallow = np.quantile(specimen.depth[region], 0.9) < 0.3 * specimen.depth.max()
    return bool(is_shallow and region[specimen.inside & (specimen.depth < 1)].mean() > 0.25)
