"""A specimen while it is surveyed: its axis, the channels worth a search, and what is set aside."""

from functools import cached_property, partial

import numpy as np

from napari_ripley.data.pattern import Pattern
from napari_ripley.fields.arrays import Slices
from napari_ripley.fields.concentration import BEYOND_CHANCE
from napari_ripley.fields.maps import SOLUTE, Maps, View
from napari_ripley.fields.objects import principal_axes
from napari_ripley.running.parallel import map_on_threads

_MOST_SPECIES = 16
_LEAST_VARIATION = 0.01
"""A species is searched only if it somewhere exceeds its usual share by this much."""
_Z = np.array([0.0, 0, 1])
_ROUND = 0.03
"""A section's polar moment over that of a disc, less 1. A square's is 0.047."""


class Specimen(Maps):
    """Maps, with the `labels` of the voxels that are set aside."""

    def __init__(self, pattern: Pattern, threads: int) -> None:
        super().__init__(pattern, _other_species(pattern))
        self.labels = np.zeros(self.grid.shape, np.uint16)
        self.to_nearest_core = np.full(self.grid.shape, np.inf, np.float16)
        solute_views = [self.view(SOLUTE, level) for level in (1, 0)]
        others = range(1, len(self.counts))
        varying = map_on_threads(partial(self._varies, solute_views), others, threads)
        self.channels = [SOLUTE, *np.compress(varying, others).tolist()]

    def set_aside(self, box: Slices, distance: np.ndarray, reach: float, label: int) -> None:
        """Label the voxels of a box within `reach` of a core, unless another core is nearer."""
        taken = (distance <= reach) & (distance.astype(np.float16) < self.to_nearest_core[box])
        self.labels[box][taken] = label
        self.to_nearest_core[box][taken] = distance[taken]
        self.free[box] &= ~taken

    @cached_property
    def axis(self) -> np.ndarray:
        """The direction of depth: z, unless the specimen is a needle about another axis."""
        voxels = np.argwhere(self.depth[::2, ::2, ::2] > 0)
        if len(voxels) < 100:
            return _Z
        voxels = voxels - voxels.mean(axis=0)
        principal = principal_axes(voxels)
        options = [axis for axis in (*np.eye(3), *principal) if abs(axis[2]) < 0.95]
        misfits = [_misfit_of_discs(voxels, axis) for axis in options]
        best = options[int(np.argmin(misfits))]
        best = best * np.sign(best[np.abs(best).argmax()])
        is_needle = min(misfits) < _ROUND or abs(best @ principal[0]) > 0.95
        return best if is_needle and min(misfits) < _misfit_of_discs(voxels, _Z) / 2 else _Z

    @cached_property
    def layers(self) -> np.ndarray:
        """Each voxel's place along the axis."""
        x, y, z = np.ogrid[tuple(map(slice, self.grid.shape))]
        heights = x * self.axis[0] + y * self.axis[1] + z * self.axis[2]
        return np.rint(np.maximum(heights - heights[self.inside].min(), 0)).astype(np.uint16)

    @cached_property
    def ions_by_layer(self) -> np.ndarray:
        return np.bincount(self.layers[self.inside], self.ions[self.inside])

    def _varies(self, solute_views: list[View], channel: int) -> bool:
        for like in solute_views:
            view = self.view_of(channel, like.level, self.free, like=like)
            rich = view.free & (view.values > view.baseline + _LEAST_VARIATION)
            if view.deviations(view.baseline, rich).max() > BEYOND_CHANCE:
                return True
        return False


def _misfit_of_discs(voxels: np.ndarray, axis: np.ndarray) -> float:
    """How far the sections across an axis through the origin are from discs around it."""
    heights = voxels @ axis
    layers = ((heights - heights.min()) / 2 + 0.25).astype(int)
    areas = np.bincount(layers) / 2
    moments = np.bincount(layers, (voxels**2).sum(axis=1) - heights**2 + 1 / 6) / 2
    return float(2 * np.pi * moments.sum() / (areas @ areas) - 1)


def _other_species(pattern: Pattern) -> list[int]:
    """The codes of the commonest species that are not solute."""
    if pattern.species is None:
        return []
    counts, solute = pattern._species_counts.copy()
    counts[solute > counts / 2] = 0
    # Where the host is enriched, something else is depleted.
    counts[counts > len(pattern) / 2] = 0
    order = np.argsort(-counts, kind="stable")[:_MOST_SPECIES]
    return [int(code) for code in order if counts[code] >= 100]
