"""Broad regions that are richer in solute, but too faintly for any precipitate.

No simulation of them is known to be true to life, so they are not scored. The limits were set by
judgement.
"""

from collections.abc import Iterator

import numpy as np

from napari_ripley.fields.arrays import CORNERS, lookup, marking
from napari_ripley.fields.maps import SOLUTE
from napari_ripley.fields.objects import principal_axes
from napari_ripley.fields.ridges import Ridge, plane
from napari_ripley.surveying.candidates import Candidate
from napari_ripley.surveying.solids import in_finest_voxels
from napari_ripley.surveying.specimen import Specimen

_SHORTEST = 30.0
"""In ion spacings."""
_LEAST_RATIO = 1.6
_MOST_EXCESS = 0.04
_LEAST_LASTING = 0.2
"""The covariance of bands at five voxels over that at one, which multiple hits raise."""


def propose_bands(specimen: Specimen) -> Iterator[list[Candidate]]:
    """Yield them all at once, each named by its shape."""
    view = specimen.view(SOLUTE, 2, flat=True)
    if not view.enriched.any() or not _varies_slowly(specimen):
        return
    finer = specimen.view(SOLUTE, 1, flat=True)
    regions = view.regions(view.enriched)
    found = []
    for voxels in regions.largest(len(regions)):
        values = lookup(view.values, voxels)
        peak = lookup(finer.values, 2 * voxels[:, None] + CORNERS).max()
        # Half the smoothing makes a small precipitate eight times as rich.
        most = min(_MOST_EXCESS, 3.2 * (values.max() - view.baseline))
        if np.quantile(values, 0.75) < _LEAST_RATIO * view.baseline or peak - view.baseline > most:
            continue
        axes = principal_axes(voxels)
        length, breadth, width = view.step * np.sqrt(12 * (voxels @ axes.T).var(axis=0) + 1)
        points = np.argwhere(in_finest_voxels(specimen, view, marking(voxels, view.free.shape)))
        if length < _SHORTEST * specimen.spacing or not len(points):
            continue
        shape: dict = {"kind": "phase", "direction": axes[0]}
        if length > 2 * breadth:
            shape |= {"kind": "line", "length": length, "width": np.sqrt(breadth * width)}
        elif breadth > 1.5 * width:
            shape |= {"kind": "boundary", "direction": axes[2], "width": width}
            shape["area"] = len(points) / width
        if shape["kind"] != "phase":
            shape["ridge"] = _straight_ridge(
                specimen, points, axes, is_line=shape["kind"] == "line"
            )
        found.append(Candidate(points=points, level=view.level, is_solid=True, **shape))
    yield found


def _straight_ridge(
    specimen: Specimen, points: np.ndarray, axes: np.ndarray, *, is_line: bool
) -> Ridge:
    nodes = plane(points.mean(axis=0), axes, points, max(specimen.grid.shape))
    if is_line:
        return Ridge.through(nodes.mean(axis=1))
    return Ridge(nodes, lookup(marking(points, specimen.grid.shape), nodes))


def _varies_slowly(specimen: Specimen) -> bool:
    """Tell whether the solute's covariance outlasts the size of small clusters."""
    excess = (
        specimen.counts[SOLUTE] - specimen.ions * specimen.share(SOLUTE, specimen.free)
    ) * specimen.free
    turned = (excess, excess.T, excess.swapaxes(0, 1))
    near, far = (sum(float((a[lag:] * a[:-lag]).sum()) for a in turned) for lag in (1, 5))
    return far > _LEAST_LASTING * near > 0
