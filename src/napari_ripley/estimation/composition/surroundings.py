"""How rich in solute each ion's surroundings are, and where the clusters' centres lie.

Neither may depend on the ion's own species, nor on those of the ions that arrived with it. Sorting
ions by them then biases no element's share.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_ripley.fields.arrays import coarsen, convolve_in_place
from napari_ripley.fields.concentration import BEYOND_CHANCE, Field
from napari_ripley.running.memory import select_rows
from napari_ripley.spatial.voxels import VoxelGrid, dilate, extremes

PROFILE_REACH = 2.0
"""How far from a centre ions are followed, in weighted radii."""

# All of these were set by judgement. They change the noise of the shares, and not their mean.
_SIGNAL = 30
"""The ions in the kernel, times the squared gap between the roots of the two concentrations."""
_WIDTHS = (0.2, 0.5)
"""The least and the greatest standard deviation of the kernel, in weighted radii."""
_TAPS = np.array([0.25, 0.7, 1, 0.7, 0.25])
"""A Gaussian of 1.2 voxels."""
_DEPTH_TAPS = _TAPS * np.array([1, 1, 0, 1, 1])
"""The ions of a multiple hit lie at about one depth, so an ion's own layer is left out."""
_COMPANIONS = 3
"""So are this many ions before and after it in the file, which is in the order of detection."""


class Phases(NamedTuple):
    """What the estimate says of the clusters, and the ions' spacing."""

    rich: float
    poor: float
    radius: float
    spacing: float

    @property
    def voxel(self) -> float:
        ions = _SIGNAL / (np.sqrt(self.rich) - np.sqrt(self.poor)) ** 2
        width = self.spacing * np.cbrt(ions) / np.sqrt(4 * np.pi)
        return max(np.clip(width / self.radius, *_WIDTHS) * self.radius / 1.2, self.spacing)


class Tile:
    """A part of the specimen, counted in voxels. Methods take a `part` of its ions at a time."""

    def __init__(self, points: np.ndarray, is_solute: np.ndarray, phases: Phases) -> None:
        low, high = extremes(points)
        shape = ((high - low) / (2 * phases.voxel)).astype(int) + 1
        self.grid = VoxelGrid.of(low, phases.voxel, 2 * shape)
        self.coarse = VoxelGrid.of(low, 2 * phases.voxel, shape)
        self.is_solute = is_solute
        self.phases = phases
        self.voxels = self.grid.index(points)
        self._ions, self._excess = (
            self.grid.count(each).astype(np.float32)
            for each in (points, select_rows(points, is_solute))
        )
        self._ions_per_voxel = (phases.voxel / phases.spacing) ** 3
        self._find_centres(self._excess, self._ions)
        self._excess -= np.float32(phases.poor) * self._ions
        for field in (self._excess, self._ions):
            convolve_in_place(field, (_TAPS, _TAPS, _DEPTH_TAPS))
        share = np.count_nonzero(is_solute) / len(is_solute)
        changes = np.count_nonzero(is_solute[1:] != is_solute[:-1]) / (len(is_solute) - 1)
        self._is_sorted = changes < 0.7 * share * (1 - share)  # by species or by place

    def richness(self, part: slice) -> np.ndarray:
        """Return the concentration around each ion: about 0 in the matrix and 1 in clusters."""
        start = max(part.start - _COMPANIONS, 0)
        wider = slice(start, part.stop + _COMPANIONS)
        voxels = self.voxels[wider]
        excess, ions = (each.take(voxels) for each in (self._excess, self._ions))
        own = self.is_solute[wider] - np.float32(self.phases.poor)
        for first, second, weights in () if self._is_sorted else self._companions(voxels):
            for ion, other in ((first, second), (second, first)):
                excess[ion] -= weights * own[other]
                ions[ion] -= weights
        # Where ions are few, as at the surface, this draws the value towards the matrix's.
        prior = np.float32(0.1 * self._ions_per_voxel * _TAPS.sum() ** 2 * _DEPTH_TAPS.sum())
        richness = excess / ((ions + prior) * np.float32(self.phases.rich - self.phases.poor))
        return richness[part.start - start : part.stop - start]

    def _companions(self, voxels: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
        """Yield the pairs that follow closely in the file, and their weights in the kernel."""
        reach = len(_TAPS) // 2
        _, ny, nz = shape = self.grid.shape
        for step in range(1, _COMPANIONS + 1):
            first = np.flatnonzero(np.abs(voxels[step:] - voxels[:-step]) < (reach + 1) * ny * nz)
            lags = np.diff(np.unravel_index(voxels[[first, first + step]], shape), axis=1)[:, 0]
            is_close = (np.abs(lags) <= reach).all(axis=0)
            i, j, k = lags[:, is_close] + reach
            yield first[is_close], first[is_close] + step, _TAPS[i] * _TAPS[j] * _DEPTH_TAPS[k]

    def clear_of(self, held: np.ndarray) -> np.ndarray:
        """Return which coarse voxels lie beyond any shell around those that are `held`."""
        reach = max(round(0.2 * self.phases.radius / self.phases.voxel), 1)
        return ~dilate(held, reach, corners=True)

    def _find_centres(self, solute: np.ndarray, ions: np.ndarray) -> None:
        """The ions of each layer of voxels go with centres found in the layers on either side."""
        side = 2 * self.phases.voxel
        reach = PROFILE_REACH * self.phases.radius / side + 1.5
        self.centres = np.empty((0, 3))
        owners = []
        for parity in (0, 1):
            others = (coarsen(each[..., 1 - parity :: 2], 1, (0, 1)) for each in (solute, ions))
            peaks = self._peaks(*others)
            nearest = _nearest(peaks, self.coarse.shape, reach)
            owners.append(np.where(nearest < 0, -1, nearest + len(self.centres)))
            places = self.grid.low + (peaks + np.array([0.5, 0.5, 0.75 - parity / 2])) * side
            self.centres = np.vstack([self.centres, places])
        self._owners = np.stack(owners, axis=-1)

    def around_centres(self, part: slice, points: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return which of these ions lie near a centre, its number, and their distance from it."""
        owners = self._owners.take(2 * self.coarse.index(points) + (self.voxels[part] & 1))
        ions = np.flatnonzero(owners >= 0)
        owners = owners.take(ions)
        offsets = points.take(ions, axis=0) - self.centres.take(owners, axis=0)
        return ions, owners, np.sqrt(np.einsum("ij,ij->i", offsets, offsets))

    def _peaks(self, solute: np.ndarray, ions: np.ndarray) -> np.ndarray:
        """Return the peaks of the excess solute that are beyond chance."""
        width = max(0.25 * self.phases.radius / self.phases.voxel, 0.7)
        smoothed = Field(solute, ions, width)
        field = (smoothed.values - np.float32(self.phases.poor)) * smoothed.ions
        highest = (field == ndimage.maximum_filter(field, 2 * round(width) + 1)) & (field > 0)
        peaks = np.argwhere(smoothed.deviations(self.phases.poor, highest) > BEYOND_CHANCE) + 1
        field = np.pad(field, 1)
        heights = field[tuple(peaks.T)]
        # Lesser peaks are specks, or clusters that the surface cuts.
        peaks = peaks[heights > 0.35 * (heights @ heights) / max(heights.sum(), 1e-30)]
        middle = field[tuple(peaks.T)]
        shifts = []
        for step in np.eye(3, dtype=int):
            before, after = field[tuple((peaks - step).T)], field[tuple((peaks + step).T)]
            shifts.append((after - before) / (4 * middle - 2 * (before + after) + 1e-20))
        return peaks - 1 + np.transpose(shifts)


def _nearest(centres: np.ndarray, shape: tuple[int, ...], reach: float) -> np.ndarray:
    """Return the number of each voxel's nearest centre, or -1 if none is within reach."""
    pad = int(reach) + 1
    nearest = np.full(np.add(shape, 2 * pad), -1, np.int32)
    strides = np.array(nearest.strides) // nearest.itemsize
    offsets = np.indices((2 * pad + 1,) * 3).reshape(3, -1).T - pad
    lengths = np.linalg.norm(offsets, axis=1)
    order = np.argsort(-lengths, kind="stable")
    starts = (np.rint(centres).astype(int) + pad) @ strides
    numbers = np.arange(len(centres))
    flat = nearest.ravel()
    for shift in offsets[order[lengths[order] <= reach]] @ strides:
        flat[starts + shift] = numbers
    return nearest[pad:-pad, pad:-pad, pad:-pad].copy()
