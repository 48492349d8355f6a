"""Boundaries: enriched sheets, flat or curved. Lengths are in voxels of the view."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_ripley.fields.arrays import CORNERS, lookup, mostly
from napari_ripley.fields.concentration import BEYOND_CHANCE
from napari_ripley.fields.maps import SOLUTE
from napari_ripley.fields.objects import principal_axes, region_with_most
from napari_ripley.fields.ridges import Ridge, plane
from napari_ripley.spatial.voxels import dilate
from napari_ripley.surveying.candidates import Candidate, is_trace
from napari_ripley.surveying.specimen import Specimen
from napari_ripley.surveying.thin import HALF_THICKNESS, MOST_PROPOSED, RichRegions, searches

# These only limit what is proposed.
_RICHEST_SHARE = 0.13
_SCALES = ((0, _RICHEST_SHARE), (0, 0.27), (1, _RICHEST_SHARE), (2, _RICHEST_SHARE))
"""The level of a view, and the share of it that may be rich."""
_LEAST_AREA = 150
_LEAST_FILLED = 0.5
"""Of the ellipse with its moments, the share that the flat part of a region covers."""
_CREST = 0.75
"""The quantile of a sheet's rich voxels that is about as rich as its middle."""


def propose_sheets(specimen: Specimen, channel: int) -> Iterator[list[Candidate]]:
    """Yield the candidates of each view, the finest first."""
    yield from map(_sheets, searches(specimen, channel, _SCALES))
    if channel != SOLUTE:
        return
    # A faint boundary shows in the matrix once the precipitates are left out.
    finest = specimen.view(channel, 0, flat=True)
    rich = finest.richest(_RICHEST_SHARE) & (finest.richness > BEYOND_CHANCE)
    if rich.any():
        matrix = specimen.view_of(channel, 1, specimen.free & ~dilate(rich, corners=True))
        yield _sheets(RichRegions(specimen, channel, matrix, _RICHEST_SHARE))


def _sheets(rich: RichRegions) -> list[Candidate]:
    found = []
    left = rich.regions.largest(MOST_PROPOSED)
    for _ in range(MOST_PROPOSED):
        left.sort(key=len)
        if not left or len(left[-1]) < _LEAST_AREA:
            break
        voxels = left.pop()
        is_flat = _flattest_part(voxels, lookup(rich.view.excess, voxels))
        if sheet := _sheet(rich, voxels[is_flat]):
            found.append(sheet)
            left.append(voxels[~is_flat])  # it may be two boundaries, side by side or meeting
    return found


def _flattest_part(voxels: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """Return which voxels lie near the plane, of some through three of them, that holds most."""
    stride = len(voxels) // 500 + 1
    some = voxels[::stride]
    weights = np.minimum(excess[::stride], np.quantile(excess[::stride], _CREST)) ** 2
    first, second, third = some[np.random.default_rng(0).integers(len(some), size=(3, 150))]
    normals = np.cross(second - first, third - first) + 1e-9
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    heights = (first * normals).sum(axis=1)
    best = np.argmax(weights @ np.maximum(HALF_THICKNESS - np.abs(some @ normals.T - heights), 0))
    return np.abs(voxels @ normals[best] - heights[best]) < HALF_THICKNESS


def _sheet(rich: RichRegions, voxels: np.ndarray) -> Candidate | None:
    specimen = rich.specimen
    view = rich.view
    centre = voxels.mean(axis=0)
    axes = principal_axes(voxels)
    shadows = (voxels - centre) @ axes[:2].T
    covered = len(np.unique(np.rint(shadows) @ [1, 1j]))
    usual, crest = np.quantile(lookup(view.excess, voxels), [0.5, _CREST]).tolist()
    least = max(_LEAST_AREA, _LEAST_FILLED * 4 * np.pi * shadows.std(axis=0).prod())
    if covered < least or is_trace(rich.channel, usual * view.step):
        return None
    trial = plane(centre, axes, CORNERS * view.free.shape, 40)
    section = np.concatenate([trial[lookup(specimen.inside, view.to_finest(trial))], voxels])
    nodes = plane(centre, axes, centre + 1.2 * (section - centre), 22)
    fitted = rich.fit(nodes, crest, segments=5, rounds=7)

    def rich_part(fit: Callable[[float], Ridge], gap: float) -> Ridge:
        nodes = fit(gap).nodes
        excess = rich.excess(nodes)
        is_rich = excess > usual / 2
        within = lookup(specimen.inside, view.to_finest(nodes))
        holds = region_with_most(mostly(is_rich, np.isfinite(excess), 3 / gap) & within, is_rich)
        return Ridge(nodes, ndimage.binary_fill_holes(holds) & within)

    gap = max(float(np.ptp(section, axis=0).max()) / 40, 1)
    ridge = rich_part(fitted, gap)
    rim = ridge.nodes[dilate(ridge.holds) & ~ridge.holds]
    if ridge.sizes[ridge.holds].sum() < _LEAST_AREA or not len(rim):
        return None
    peers = np.sqrt(np.pi * rich.regions.semi_axes[1:, :2].prod(axis=1))
    if not (sections := rich.describe(ridge, peers, float(rich.in_bulk(rim).mean()))):
        return None

    def finish(sheet: Candidate) -> Candidate:
        richest = float(np.nanmedian(rich.excess(ridge.points)))
        # A sheet that bends can run on beyond the section of its first plane.
        nodes = fitted(1.5 * gap).nodes
        more = [(len(nodes) // 5,) * 2, (nodes.shape[1] // 5,) * 2, (0, 0)]
        nodes = np.pad(nodes, more, "reflect", reflect_type="odd")
        closer = rich.fit(nodes, richest, segments=7, rounds=12, closely=True)
        dense = rich_part(closer, 0.7 / view.step)
        dense = dense if dense.holds.any() else ridge
        dense = Ridge(view.to_finest(dense.nodes), dense.holds)
        depths = lookup(specimen.depth, dense.points)
        return replace(
            sheet,
            kind="cap" if np.median(depths) < 2 else "boundary",
            points=dense.points,
            ridge=dense,
            area=float(dense.sizes[dense.holds][depths > 0].sum()),
        )

    return Candidate(
        kind="boundary",
        form="sheet",
        measures=sections.measures,
        channel=rich.channel,
        level=view.level,
        points=view.to_finest(ridge.points),
        direction=ridge.sizes[ridge.holds] @ ridge.directions[ridge.holds],
        finish=finish,
    )
