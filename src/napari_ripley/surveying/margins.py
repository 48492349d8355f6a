"""How much to set aside around a feature.

A cut is always all that lies within one distance of the feature's smooth core. That distance comes
from a profile over the whole feature, so it follows neither single precipitates nor counting noise.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_ripley.running.stopping import checkpoint
from napari_ripley.surveying.maps import SOLUTE, Candidate, Maps, View, regions_of

# In ion spacings, set by judgement.
_REACH = {"line": 30.0, "pole": 30.0}
_WIDE_REACH = 80.0
_MOST_MARGIN = {"solid": 4, "thin": 12}
"""In voxels. A profile that goes on for longer shows a drift or another feature."""
_RESIDUE = 0.03
"""Set by judgement: the share of the peak excess at which an enrichment has ended."""
_ZONE_RESIDUE = 0.05
"""Set by judgement: the share of its precipitates that a free zone keeps."""
_ZONE_EVIDENCE = 2.0
_USUAL_ZONE = 15.0
"""Tuned on benchmarks/needles.py: a free zone needs this log likelihood ratio, and one more for
each `_USUAL_ZONE` ion spacings of its width."""


@dataclass
class Cut:
    """A feature with the distance from its core of each voxel in a box around it."""

    candidate: Candidate
    label: int
    box: tuple[slice, ...]
    distance: np.ndarray
    margin: float = 0.0
    free_zone: float = np.nan


def cut_out(maps: Maps, candidate: Candidate, label: int) -> Cut:
    """Set aside a feature as far as its enrichment reaches."""
    reach = _REACH.get(candidate.kind, _WIDE_REACH) * maps.spacing + 2**candidate.level
    cut = Cut(candidate, label, *_distances(maps, candidate.points, reach))
    cut.margin = _enriched_reach(maps, cut.box, cut.distance, candidate)
    maps.set_aside(cut.box, cut.distance <= cut.margin, label)
    return cut


def add_troughs(maps: Maps, cuts: list[Cut]) -> None:
    """Set aside the poles' troughs, which until now would have cut other features to pieces.

    Zone lines of the bulk's composition stay in it: relabeling allows for their density.
    """
    for cut in cuts:
        trough, zone_lines = cut.candidate.trough, cut.candidate.zone_lines
        if trough is not None and len(trough):
            box, distance = _distances(maps, trough, 1)
            maps.set_aside(box, distance <= 0.5, cut.label)
        if zone_lines is not None and maps.differs(zone_lines):
            box, distance = _distances(maps, zone_lines, 6)
            reach = _enriched_reach(maps, box, distance, cut.candidate)
            maps.set_aside(box, distance <= reach, cut.label)


def _distances(
    maps: Maps, points: np.ndarray, reach: float
) -> tuple[tuple[slice, ...], np.ndarray]:
    checkpoint()
    cells = np.clip(np.rint(points), 0, np.subtract(maps.free.shape, 1)).astype(np.int32)
    low = np.maximum(cells.min(axis=0) - int(reach) - 1, 0)
    high = np.minimum(cells.max(axis=0) + int(reach) + 2, maps.free.shape)
    rows = np.full(high - low, -1, np.int32)
    rows[tuple((cells - low).T)] = np.arange(len(points))
    nearest = ndimage.distance_transform_edt(rows < 0, return_distances=False, return_indices=True)
    rows = rows[tuple(nearest)]
    box = tuple(map(slice, low, high))
    squares = sum(
        (axis.astype(np.float32) - points[:, k].astype(np.float32)[rows]) ** 2
        for k, axis in enumerate(np.ogrid[box])
    )
    return box, np.where(squares <= reach**2, np.sqrt(squares), np.float32(np.inf))


def _enriched_reach(
    maps: Maps, box: tuple[slice, ...], distance: np.ndarray, candidate: Candidate
) -> float:
    near = maps.free[box] & np.isfinite(distance)
    shells = np.rint(distance[near]).astype(np.uint8)
    order = np.argsort(shells, kind="stable")
    voxels = np.column_stack(np.nonzero(near))[order] + [part.start for part in box]
    groups = np.split(voxels, np.cumsum(np.bincount(shells))[:-1])
    reaches = [_profile_end(maps.view(k, 0), groups) for k in {candidate.channel, SOLUTE}]
    most = _MOST_MARGIN["solid" if candidate.solid else "thin"] + 2**candidate.level
    least = 0.0 if candidate.kind == "pole" else 2**candidate.level
    return max(min(max(reaches), most), least) + 0.9


def _profile_end(view: View, shells: list[np.ndarray]) -> float:
    """The distance at which the median concentration is back at the bulk's."""
    usual, peak, half = view.quantile(0.5), 0.0, np.inf
    spread = view.quantile(0.7) - view.quantile(0.3)
    for distance, voxels in enumerate(shells):
        if not len(voxels):
            continue
        cells = voxels[:: len(voxels) // 3000 + 1]
        excess = float(np.median(view.concentration[tuple(cells.T)])) - usual
        error = spread * np.sqrt(20 / len(voxels))
        peak = peak or excess or 1e-12
        if excess / peak < 0.5:
            half = min(half, distance)
        ended = excess * np.sign(peak) < max(_RESIDUE * abs(peak), error)
        if ended or distance >= 2.5 * half + 1:
            return float(distance)
    return float(min(half, len(shells) / 3))


def add_free_zones(maps: Maps, cuts: list[Cut]) -> None:
    """Widen the cuts by the zones without precipitates, and by those that sit on them."""
    view = maps.view(SOLUTE, 0)
    mask = view.richest(0.3)
    regions = regions_of(view, mask)
    if len(regions) < 5:
        return
    clustered = np.zeros(mask.shape, np.float32)
    excess = (view.concentration - view.baseline) * maps.ions
    masses = np.zeros(len(regions))
    for index, region in enumerate(regions):
        cells = tuple(region.astype(np.intp).T)
        clustered[cells] = excess[cells]
        masses[index] = excess[cells].sum()
    ions, typical = maps.ions * maps.free, float(masses @ masses / masses.sum())
    radius = min(float(np.cbrt(0.24 * len(regions[len(regions) // 2]))), 4)
    for cut in cuts:
        if cut.candidate.kind == "pole":
            continue
        near = np.isfinite(cut.distance)
        shells = np.ceil(cut.distance[near]).astype(np.intp)
        # Both in precipitates of the typical size, whose numbers are Poisson counts.
        found = np.cumsum(np.bincount(shells, clustered[cut.box][near])) / typical
        expected = np.cumsum(np.bincount(shells, ions[cut.box][near]))
        expected *= clustered.sum() / ions.sum() / typical
        evidence = (1 - _ZONE_RESIDUE) * expected + np.log(_ZONE_RESIDUE) * found
        evidence -= np.arange(len(evidence)) / (_USUAL_ZONE * maps.spacing)
        if evidence.max() > _ZONE_EVIDENCE:
            cut.free_zone = float(evidence.argmax())
        cut.margin = float(np.fmax(cut.margin + radius / 2, cut.free_zone + radius))
        maps.set_aside(cut.box, cut.distance <= cut.margin, cut.label)


def absorb_slivers(maps: Maps) -> None:
    """Give the scraps of bulk that the cuts have isolated to the features beside them."""
    parts, _ = ndimage.label(maps.free)
    ions = np.bincount(parts[maps.free], maps.ions[maps.free], 1)
    scraps = (ions < 0.01 * ions.sum())[parts] & maps.free
    for index, box in enumerate(ndimage.find_objects(parts * scraps), 1):
        if box is not None:
            wider = tuple(slice(max(part.start - 1, 0), part.stop + 1) for part in box)
            beside = np.bincount(maps.labels[wider].ravel(), minlength=2)[1:]
            if beside.any():
                maps.set_aside(box, parts[box] == index, int(beside.argmax()) + 1)
