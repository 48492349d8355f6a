"""The ions in voxels, with the matrix and the precipitates that explain which are solute."""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np
from scipy import ndimage, special

from napari_ripley.base.checks import read_only
from napari_ripley.fields.arrays import coarsen, lookup, refine, smooth
from napari_ripley.fields.concentration import Field
from napari_ripley.particles import ellipsoids as model
from napari_ripley.particles.ellipsoids import BLUR, COUNT, COVER, MARK, MATRIX, RICH, SIZE, SOLUTE
from napari_ripley.running.compiled import kernel
from napari_ripley.running.parallel import map_on_threads
from napari_ripley.running.stopping import slices
from napari_ripley.spatial import voxels
from napari_ripley.spatial.voxels import VoxelGrid, layers_within
from napari_ripley.spatial.windows import directions

_PROBES = np.vstack([directions(20) * reach for reach in (-1, -0.65, 0.65, 1)])
_VOXEL = 2.0
_CHUNK = 1 << 15
_SCALES = ((0, 0.9), (1, 0.75), (1, 1.3), (2, 1.2), (3, 1.2))
"""How often the grid is coarsened, and the smoothing in its voxels."""
_WORTH_A_FIT = 3.5
"""In standard deviations. Relabeling then says which fits count."""


class Specimen:
    """`ions` has the columns that `ellipsoids` names, and `order` the place that each row had.

    Whatever changes the ions marks their voxels as `stale`.
    """

    def __init__(self, points: np.ndarray, marks: np.ndarray, threads: int = 1) -> None:
        low, high = voxels.extremes(points)
        self.grid = grid = VoxelGrid.of(low, _VOXEL, (high - low) // _VOXEL + 1)
        self.threads = threads
        self.order, self._starts = voxels.group_by_voxel(grid.index(points), voxels.n_voxels(grid))
        self.ions = np.zeros((len(points), SOLUTE + 1), np.float32)
        share = np.count_nonzero(marks) / len(marks)

        def fill(part: slice) -> None:
            _fill(self.ions[part], points, read_only(marks), self.order[part], share)

        map_on_threads(fill, list(slices(len(points), _CHUNK)), threads)
        self._counts = np.diff(self._starts[:-1]).reshape(grid.shape)
        self._totals = np.zeros((4, *grid.shape), np.float32)
        self.stale = np.ones(grid.shape, bool)

    @cached_property
    def _outline(self) -> np.ndarray:
        # Low enough for sparse precipitates, which puts it a spacing outside.
        return ndimage.binary_fill_holes(smooth(self._counts, 0.7) > _VOXEL**3 / 4)

    def share_inside(self, group: np.ndarray) -> np.ndarray:
        """Return roughly the share of each ellipsoid's volume that lies among the ions."""
        logs, frames = np.linalg.eigh(np.tensordot(group[:, SIZE:RICH], model.BASIS, 1))
        probes = group[:, None, :SIZE] + _PROBES * (np.exp(logs[:, None]) + 1) @ frames.mT
        return lookup(self._outline, (probes - self.grid.low) / _VOXEL - 0.5).mean(axis=1)

    def box(self, own: np.ndarray, margin: float = 1.0) -> tuple[slice, ...]:
        """Return the voxels in which `around` looks."""
        return tuple(slice(*each) for each in _reach(self.grid, own, float(margin))[1])

    def around(self, group: np.ndarray, margin: float = 1.0) -> np.ndarray:
        """Return the rows that one or two ellipsoids, `margin` times as large, may hold."""
        own = group[:COUNT]
        rows = _around(self.grid, self._starts, self.ions, own, *_reach(self.grid, own, margin))
        if len(group) == COUNT:
            return rows
        return np.r_[rows, np.setdiff1d(self.around(group[COUNT:], margin), rows, True)]

    def held_by(self, own: np.ndarray, density: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows around an ellipsoid, and each one's chance of being from it."""
        rows = self.around(own)
        shares = model.cover(self.ions.take(rows, axis=0), own, density, np.zeros((0, 0)))
        return rows, shares.astype(np.float32)

    def propose(self) -> Iterator[tuple[np.ndarray, float]]:
        """Yield, scale by scale, the centres and the radius of the peaks that are unexplained."""
        for level, sigma in _SCALES:  # fine first, since coarse takes several precipitates for one
            scores = np.pad(self._deviations(level, sigma), 1)
            peaks = np.flatnonzero(scores > _WORTH_A_FIT)
            for step in (np.argwhere(np.ones((3, 3, 3))) - 1) @ scores.strides // scores.itemsize:
                peaks = peaks[scores.take(peaks) >= scores.take(peaks + step)]
            peaks = peaks[np.argsort(-scores.take(peaks), kind="stable")]
            side = _VOXEL * 2**level
            places = np.transpose(np.unravel_index(peaks, scores.shape)) - 0.5
            yield self.grid.low + places * side, 2 * sigma * side

    def partners(self) -> float:
        """Return the fewest extra solute ions that one of the matrix has beside it, on average."""
        _, _, found, ions = self._sums()
        residuals = coarsen(found - ions * self._levels, 1)
        variances = coarsen(ions * self._levels * (1 - self._levels), 1)
        residuals = residuals.clip(max=4 + 4 * np.sqrt(variances))  # or one missed piece would do
        singles = (found * (1 - 2 * self._levels) + ions * self._levels**2).sum()
        excess = (residuals**2).sum() - singles - 3 * np.sqrt(2 * (variances**2).sum())
        return float(excess / (found.sum() + 1))

    def fit_matrix(self, *, is_first: bool = False) -> None:
        """Fit its log odds by a quartic, between the precipitates, or at first the rich voxels."""
        sums = self._sums()[2:]
        if is_first:
            is_rich = np.float32(1) * (self._deviations(1, 0.7) > 3)
            sums = sums * (refine(is_rich, 1, self.grid.shape) == 0)
        level = max(int(np.log2(len(self.ions) / 1000) / 3), 0)
        hits, tries = (coarsen(each, level) for each in sums)
        x, y, z = (2 * (np.argwhere(tries >= 0) + 0.5) / hits.shape - 1).T
        degrees = np.indices((5, 5, 5)).sum(axis=0).ravel()
        terms = np.polynomial.legendre.legvander3d(x, y, z, (4, 4, 4))[:, degrees < 5]
        odds = np.full(hits.size, special.logit((hits.sum() + 0.5) / (tries.sum() + 1)))
        weights = np.zeros(terms.shape[1])
        for _ in range(6):
            expected = tries.ravel() * special.expit(odds)
            stiffness = terms.T * (expected * special.expit(-odds)) @ terms + np.eye(len(weights))
            step = np.linalg.solve(stiffness, (hits.ravel() - expected) @ terms - weights)
            step /= np.abs(terms @ step).max(initial=1, where=expected > 0)
            weights += step
            odds += terms @ step
        levels = special.expit(odds).astype(np.float32).reshape(hits.shape)
        self._levels = refine(levels, level, self.grid.shape)
        levels, counts = self._levels.ravel(), self._counts.ravel()
        for part in slices(len(levels), _CHUNK):
            rows = slice(self._starts[part.start], self._starts[part.stop])
            self.ions[rows, MATRIX] = np.repeat(levels[part], counts[part])
        self.stale[:] = True

    def _sums(self) -> np.ndarray:
        """Return each voxel's solute, its expected solute, and its matrix's solute and ions."""
        stale = np.flatnonzero(self.stale)
        add_up = partial(_add_up, self._totals.reshape(4, -1), self._starts, self.ions)
        map_on_threads(add_up, [stale[part] for part in slices(len(stale), _CHUNK)], self.threads)
        self.stale[:] = False
        return self._totals

    def _deviations(self, level: int, sigma: float) -> np.ndarray:
        found, expected, _, _ = self._sums()
        mean = min(float(f"{self.ions[::101, MATRIX].mean():.1g}"), 0.9)  # round, to reuse tables
        field = Field(coarsen(found, level), coarsen(expected, level) / mean, sigma)
        return field.deviations(mean, field.values > 1.15 * mean)


@kernel
def _fill(
    ions: np.ndarray, points: np.ndarray, marks: np.ndarray, order: np.ndarray, share: float
) -> None:
    for i in range(len(order)):
        for axis in range(3):
            ions[i, axis] = points[order[i], axis]
        ions[i, MARK] = marks[order[i]]
        ions[i, MATRIX] = share


@kernel
def _add_up(sums: np.ndarray, starts: np.ndarray, ions: np.ndarray, stale: np.ndarray) -> None:
    for voxel in stale:
        found = expected = between = free = 0.0
        for i in range(starts[voxel], starts[voxel + 1]):
            found += ions[i, MARK]
            if ions[i, COVER] < 1e-3:
                expected += ions[i, MATRIX]
                between += ions[i, MARK]
                free += 1
            else:
                expected += model.chance(ions[i, MATRIX], ions[i, COVER], ions[i, SOLUTE])
        for k, total in enumerate((found, expected, between, free)):
            sums[k, voxel] = total


@kernel
def _reach(grid: VoxelGrid, own: np.ndarray, margin: float) -> tuple:
    """Return what maps all that a blurred ellipsoid reaches to the unit ball, and its layers."""
    logs, frame = model.principal(own)
    scaled, halves = np.zeros((3, 3)), np.zeros(3)
    for k, axis in np.ndindex(3, 3):
        upright = frame[2, k] ** 2
        blur = np.sqrt(np.exp(2 * own[BLUR]) * (1 - upright) + np.exp(2 * own[-1]) * upright)
        reach = margin * np.exp(logs[k]) + 2.7 * blur + 0.2
        scaled[k, axis] = frame[axis, k] / reach
        halves[axis] = np.hypot(halves[axis], frame[axis, k] * reach)
    return scaled, (
        layers_within(grid, 0, own[0], halves[0]),
        layers_within(grid, 1, own[1], halves[1]),
        layers_within(grid, 2, own[2], halves[2]),
    )


@kernel
def _around(
    grid: VoxelGrid,
    starts: np.ndarray,
    ions: np.ndarray,
    own: np.ndarray,
    scaled: np.ndarray,
    layers: tuple,
) -> np.ndarray:
    across, along, (first, stop) = layers
    most = starts[voxels.voxel_number(grid, across[1], 0, 0)]
    rows = np.empty(most - starts[voxels.voxel_number(grid, across[0], 0, 0)], np.int32)
    count = 0
    for x in range(*across):
        for y in range(*along):
            column = voxels.voxel_number(grid, x, y, 0)
            for i in range(np.uint32(starts[column + first]), np.uint32(starts[column + stop])):
                offset = (ions[i, 0] - own[0], ions[i, 1] - own[1], ions[i, 2] - own[2])
                a, b, c = model.times(scaled, offset)
                rows[count] = i  # the next replaces it unless it counts, which spares a branch
                count += a * a + b * b + c * c < 1
    return rows[:count].copy()
