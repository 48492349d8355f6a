"""How rich in solute each ion's surroundings are, and where the clusters' centres lie.

Neither may depend on the ion's own species, nor on those of the ions that arrived with it. Sorting
ions by them then biases no element's share.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_ripley.fields.arrays import coarsen
from napari_ripley.fields.concentration import BEYOND_CHANCE, Field
from napari_ripley.running.stopping import checkpoint
from napari_ripley.spatial.voxels import VoxelGrid, extremes

PROFILE_REACH = 2.0
"""How far from a centre ions are followed, in weighted radii."""

# All of these were set by judgement. They change the noise of the shares, and not their mean.
_SIGNAL = 30
"""The ions in the kernel, times the squared gap between the roots of the two concentrations."""
_WIDTHS = (0.2, 0.5)
"""The least and the greatest standard deviation of the kernel, in weighted radii."""
_TAPS = np.array([0.25, 0.7, 1, 0.7, 0.25], np.float32)
"""A Gaussian of 1.2 voxels."""
_DEPTH_TAPS = _TAPS * np.array([1, 1, 0, 1, 1], np.float32)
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
    """A part of the specimen, counted in voxels."""

    def __init__(self, points: np.ndarray, is_solute: np.ndarray, phases: Phases) -> None:
        low, high = extremes(points)
        shape = ((high - low) / (2 * phases.voxel)).astype(int) + 1
        self.grid = VoxelGrid.of(low, phases.voxel, 2 * shape)
        self._coarse = VoxelGrid.of(low, 2 * phases.voxel, shape)
        self.points = points
        self.is_solute = is_solute
        self.phases = phases
        self.voxels = self.grid.index(points)
        self._coarse_voxels = self._coarse.index(points)
        self._ions = self._count(self.voxels)
        self._solute = self._count(self.voxels[is_solute])
        self._ions_per_voxel = (phases.voxel / phases.spacing) ** 3

    def _count(self, voxels: np.ndarray) -> np.ndarray:
        counts = np.bincount(voxels, minlength=int(np.prod(self.grid.shape)))
        return counts.astype(np.float32).reshape(self.grid.shape)

    def richness(self) -> np.ndarray:
        """Return the concentration around each ion: about 0 in the matrix and 1 in clusters."""
        excess = self._solute - np.float32(self.phases.poor) * self._ions
        excess, ions = (_smoothed(each).ravel()[self.voxels] for each in (excess, self._ions))
        own = self.is_solute - np.float32(self.phases.poor)
        for first, second, weights in self._companions():
            for ion, other in ((first, second), (second, first)):
                excess[ion] -= weights * own[other]
                ions[ion] -= weights
        # Where ions are few, as at the surface, this draws the value towards the matrix's.
        prior = 0.1 * self._ions_per_voxel * _TAPS.sum() ** 2 * _DEPTH_TAPS.sum()
        return excess / ((ions + prior) * (self.phases.rich - self.phases.poor))

    def _companions(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Return the pairs that follow closely in the file, and their weights in the kernel."""
        share = self.is_solute.mean()
        changes = np.mean(self.is_solute[1:] != self.is_solute[:-1])
        if changes < 0.7 * share * (1 - share):  # the file is sorted by species or by place
            return []
        reach = len(_TAPS) // 2
        pairs = []
        _, ny, nz = self.grid.shape
        rows = self.voxels // nz  # np.unravel_index takes three times as long
        x = rows // ny
        layers = np.array([x, rows - x * ny, self.voxels - rows * nz], np.int16)
        for step in range(1, _COMPANIONS + 1):
            lags = layers[:, step:] - layers[:, :-step]
            first = np.flatnonzero((np.abs(lags) <= reach).all(axis=0))
            i, j, k = lags[:, first] + reach
            pairs.append((first, first + step, _TAPS[i] * _TAPS[j] * _DEPTH_TAPS[k]))
        return pairs

    def clear_of(self, ions: np.ndarray) -> np.ndarray:
        """Return which ions lie beyond any shell around the chosen ones."""
        clear = np.ones(self._coarse.shape, bool)
        clear.ravel()[self._coarse_voxels[ions]] = False
        reach = max(round(0.2 * self.phases.radius / self.phases.voxel), 1)
        return ndimage.minimum_filter(clear, 2 * reach + 1).ravel()[self._coarse_voxels]

    def around_centres(self, parity: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Find centres in every other layer of voxels, and return the other layers' ions near them.

        Returns those ions, the number of each one's nearest centre, and its distance from it.
        """
        side = 2 * self.phases.voxel
        solute, ions = (
            coarsen(counts * (np.arange(counts.shape[2]) & 1 != parity), 1)
            for counts in (self._solute, self._ions)
        )
        centres = self._peaks(solute, ions)
        nearest = _nearest(centres, ions.shape, PROFILE_REACH * self.phases.radius / side + 1.5)
        ions = np.flatnonzero(self.voxels & 1 == parity)
        owners = nearest.ravel()[self._coarse_voxels[ions]]
        ions, owners = ions[owners >= 0], owners[owners >= 0]
        places = self.grid.low + (centres + np.array([0.5, 0.5, 0.75 - parity / 2])) * side
        offsets = self.points.take(ions, axis=0) - places.take(owners, axis=0)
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


def _smoothed(field: np.ndarray) -> np.ndarray:
    # SciPy's filter is slower, as it works line by line in double precision.
    for axis, taps in enumerate((_TAPS, _TAPS, _DEPTH_TAPS)):
        checkpoint()
        source = field.swapaxes(0, axis)
        total = taps[2] * source
        for lag in (1, 2):
            weighted = taps[2 + lag] * source
            total[lag:] += weighted[:-lag]
            total[:-lag] += weighted[lag:]
        field = total.swapaxes(0, axis)
    return field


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
