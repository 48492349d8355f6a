"""How much to set aside around a feature.

A cut is always all that lies within one distance of the feature's smooth core. That distance comes
from a profile over the whole feature, so it follows neither single precipitates nor counting noise.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_ripley.fields.arrays import Slices, lookup, marking, nearest_points
from napari_ripley.fields.concentration import BEYOND_CHANCE
from napari_ripley.fields.maps import SIGNIFICANT, SOLUTE, View
from napari_ripley.fields.objects import label
from napari_ripley.spatial.voxels import dilate
from napari_ripley.surveying.candidates import Candidate
from napari_ripley.surveying.specimen import Specimen

# All set by judgement.
_REACH_OF_LINES = 30.0
_REACH = 80.0
"""In ion spacings: how far a free zone may reach."""
_MOST_MARGIN_OF_SOLIDS = 4
_MOST_MARGIN = 12
"""In voxels. A profile that goes on for longer shows a drift or another feature."""
_RESIDUE = 0.03
"""The share of the peak excess at which an enrichment has ended."""
_ZONE_RESIDUE = 0.05
"""The share of its precipitates that a free zone keeps."""
_ZONE_EVIDENCE = 2.0
_USUAL_ZONE = 15.0
"""A free zone needs that log likelihood ratio, and one more for so many ion spacings of width."""
_SLIGHT = 0.1
"""A matrix that differs by this share is within the usual drift."""


@dataclass
class Cut:
    """A feature with the distance from its core of each voxel in a box around it."""

    candidate: Candidate
    label: int
    box: Slices
    distance: np.ndarray
    margin: float = 0.0
    free_zone: float = np.nan


def cut_out(specimen: Specimen, candidate: Candidate, number: int) -> Cut:
    """Set aside a feature as far as its enrichment reaches."""
    reach = _REACH_OF_LINES if candidate.kind in ("line", "pole") else _REACH
    reach = reach * specimen.spacing + 2**candidate.level
    box, rows, distance = nearest_points(candidate.points, specimen.grid.shape, reach)
    if candidate.ridge is not None and candidate.form == "sheet":
        # A sheet goes on beyond the specimen's edge, and its margin with it.
        at_edge = (lookup(specimen.depth, candidate.points) < 1)[rows] & np.isfinite(distance)
        voxels = np.argwhere(at_edge) + [part.start for part in box]
        nodes = np.flatnonzero(candidate.ridge.holds)[rows[at_edge]]
        distance[at_edge] = np.linalg.norm(candidate.ridge.offsets(voxels, nodes), axis=1)
    margin = _enriched_reach(specimen, box, distance, candidate)
    specimen.set_aside(box, distance, margin, number)
    return Cut(candidate, number, box, distance, margin)


def add_troughs(specimen: Specimen, cuts: list[Cut]) -> None:
    """Set aside the poles' troughs, which until now would have cut other features to pieces.

    Zone lines of the bulk's composition stay in it: relabeling allows for their density.
    """
    shape = specimen.grid.shape
    for cut in cuts:
        pole = cut.candidate
        if len(pole.trough):
            box, _, distance = nearest_points(pole.trough, shape, 1)
            specimen.set_aside(box, distance + cut.margin, cut.margin + 0.5, cut.label)
        if len(pole.zone_lines) and differs(specimen, marking(pole.zone_lines, shape)):
            box, _, distance = nearest_points(pole.zone_lines, shape, 6)
            reach = _enriched_reach(specimen, box, distance, pole)
            specimen.set_aside(box, distance + cut.margin, cut.margin + reach, cut.label)


def differs(specimen: Specimen, voxels: np.ndarray) -> bool:
    """Tell whether the matrix in some voxels has another composition than in the rest."""
    part = specimen.free & voxels
    rest = specimen.free & ~voxels
    for channel in specimen.channels if part.any() and rest.any() else ():
        view = specimen.view(channel, 0)
        if view.enriched[part].mean() > 0.25 + view.enriched[rest].mean():
            return True
        matrix = ~dilate(view.richness > BEYOND_CHANCE, corners=True)
        ions, others = (specimen.ions[each & matrix].sum() for each in (part, rest))
        expected = specimen.share(channel, rest & matrix) * ions
        # Zone lines can be half of a small specimen, so the rest's count is uncertain too.
        error = np.sqrt(expected * (1 + ions / max(others, 1)))
        gap = abs(specimen.counts[channel][part & matrix].sum() - expected)
        if gap > max(SIGNIFICANT * error, _SLIGHT * expected):
            return True
    return False


def _enriched_reach(
    specimen: Specimen, box: Slices, distance: np.ndarray, candidate: Candidate
) -> float:
    step = 2**candidate.level
    most = (_MOST_MARGIN_OF_SOLIDS if candidate.is_solid else _MOST_MARGIN) + step
    near = specimen.view(SOLUTE, 0).free[box] & (distance < most + 1)
    shells = np.rint(distance[near]).astype(np.uint8)
    order = np.argsort(shells, kind="stable")
    voxels = np.column_stack(np.nonzero(near))[order] + [part.start for part in box]
    groups = np.split(voxels, np.cumsum(np.bincount(shells))[:-1])
    channels = {candidate.channel, SOLUTE}
    reach = max(_profile_end(specimen.view(k, 0, flat=True), groups) for k in channels)
    return max(min(reach, most), 0 if candidate.kind == "pole" else step) + 0.9


def _profile_end(view: View, shells: list[np.ndarray]) -> float:
    """The distance at which the median concentration is back at the bulk's."""
    usual = view.quantile(0.5)
    spread = view.quantile(0.7) - view.quantile(0.3)
    peak = 0.0
    half = np.inf
    for distance, voxels in enumerate(shells):
        if not len(voxels):
            continue
        cells = voxels[:: len(voxels) // 3000 + 1]
        excess = float(np.median(view.values[tuple(cells.T)])) - usual
        error = spread * np.sqrt(20 / len(voxels))
        peak = peak or excess or 1e-12
        if excess / peak < 0.5:
            half = min(half, distance)
        ended = excess * np.sign(peak) < max(_RESIDUE * abs(peak), error)
        if ended or distance >= 2.5 * half + 1:
            return float(distance)
    return float(min(half, len(shells)))


def add_free_zones(specimen: Specimen, cuts: list[Cut]) -> None:
    """Widen the cuts by the zones without precipitates, and by those that sit on them."""
    view = specimen.view(SOLUTE, 0, flat=True)
    regions = view.richest_regions(0.3)
    if len(regions) < 5:
        return
    excess = (view.values - view.baseline) * specimen.ions
    clustered = excess * marking(regions.voxels, excess.shape)
    masses = regions.total(excess)
    typical = float(masses @ masses / masses.sum())
    ions = specimen.ions * specimen.free
    radius = min(float(np.cbrt(0.24 * np.median(regions.sizes))), 4)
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
        evidence -= np.arange(len(evidence)) / (_USUAL_ZONE * specimen.spacing)
        if evidence.max() > _ZONE_EVIDENCE:
            cut.free_zone = float(evidence.argmax())
        cut.margin = float(np.fmax(cut.margin + radius / 2, cut.free_zone + radius))
        specimen.set_aside(cut.box, cut.distance, cut.margin, cut.label)


def absorb_slivers(specimen: Specimen) -> None:
    """Give the scraps of bulk that the cuts have isolated to the features beside them."""
    parts, _ = label(specimen.free)
    ions = np.bincount(parts[specimen.free], specimen.ions[specimen.free], 1)
    scraps = (ions < 0.01 * ions.sum())[parts] & specimen.free
    for index, box in enumerate(ndimage.find_objects(parts * scraps), 1):
        if box is not None:
            wider = tuple(slice(max(part.start - 1, 0), part.stop + 1) for part in box)
            beside = np.bincount(specimen.labels[wider].ravel(), minlength=2)[1:]
            if beside.any():
                distance = np.where(parts[box] == index, _REACH, np.inf)
                specimen.set_aside(box, distance, _REACH, int(beside.argmax()) + 1)
