"""A pattern's ions counted in voxels, and each channel's concentration at several scales.

Lengths are in voxels of the finest grid, unless they belong to a coarser view.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.polynomial.polynomial import polygrid3d, polyvander3d

from napari_ripley.data.pattern import Pattern
from napari_ripley.data.tally import chunks
from napari_ripley.fields.arrays import coarsen, refine, resample
from napari_ripley.fields.concentration import BEYOND_CHANCE, Field
from napari_ripley.fields.objects import Regions
from napari_ripley.running.memory import require_memory
from napari_ripley.spatial.voxel_window import VoxelWindow
from napari_ripley.spatial.voxels import VoxelGrid, dilate

SOLUTE = 0
"""The number of the solute's channel. The other species follow."""
SIGNIFICANT = 3.0
"""The deviations from which a voxel is rich."""

# A voxel holds eight ions, and the finest smoothing spans about 0.6 nm.
_SPACINGS_PER_VOXEL = 2.0
_SMOOTHING = 0.9
_MOST_BYTES = 1.7e9
"""The voxels of a specimen that would need more are made larger."""
_SAMPLED = 30_000
_DRIFT = 0.3
"""The share by which the odds of an element vary in most specimens, which is no enrichment."""
_TREND_LEAVES = 0.6
"""A trend is real if it leaves no more than this share of the scatter."""
_IS_CUBIC = np.indices((4, 4, 4)).sum(axis=0) <= 3
"""By the powers of x, y and z."""


class View(Field):
    """One channel's concentration in the `free` voxels, which are `step` times the finest."""

    def __init__(
        self, marked: np.ndarray, ions: np.ndarray, free: np.ndarray, level: int, like: Field | None
    ) -> None:
        super().__init__(marked, ions, _SMOOTHING, like=like)
        self.free = free
        self.level = level
        self.step = 2**level
        self._regions: dict[int, Regions] = {}

    @cached_property
    def _sample(self) -> np.ndarray:
        values = self.values[self.free]
        return np.sort(values[:: len(values) // _SAMPLED + 1]) if len(values) else np.zeros(1)

    def quantile(self, share: float) -> float:
        return float(self._sample[round(share * (len(self._sample) - 1))])

    @cached_property
    def usual_ions(self) -> float:
        """The smoothed count of a voxel inside the specimen."""
        ions = self.ions.ravel()[:: self.ions.size // _SAMPLED + 1]
        return float(ions @ ions / max(ions.sum(), 1e-6))

    @cached_property
    def baseline(self) -> float:
        """The usual concentration: the median, or the mean where counts are too few for one."""
        median = self.quantile(0.5)
        one_ion = 1 / max(self.usual_ions * (4 * np.pi * _SMOOTHING**2) ** 1.5, 1)
        values = self._sample[:: len(self._sample) // 3000 + 1]
        is_usual = self.usual_deviations(values, max(median, one_ion)) < SIGNIFICANT
        return max(median, float(values[is_usual | (values <= median)].mean()))

    def usual_deviations(self, values: np.ndarray | float, mean: float) -> np.ndarray:
        """Like `deviations`, for any values, at the usual density."""
        return np.sqrt(2 * self.usual_ions * self.rate(values, mean))

    @cached_property
    def excess(self) -> np.ndarray:
        """Over the baseline, and NaN where the voxel is not free."""
        return np.where(self.free, self.values - np.float32(self.baseline), np.float32(np.nan))

    @cached_property
    def richness(self) -> np.ndarray:
        """The deviations above the baseline, and 0 within the usual drift."""
        least = self.baseline * (1 + _DRIFT) / (1 + _DRIFT * self.baseline)
        return self.deviations(self.baseline, self.free & (self.values > least))

    @cached_property
    def enriched(self) -> np.ndarray:
        return self.richness > SIGNIFICANT

    @cached_property
    def depleted(self) -> np.ndarray:
        below = self.free & (self.values * (1 + _DRIFT) < self.baseline)
        return self.deviations(self.baseline, below) > SIGNIFICANT

    def richest(self, share: float) -> np.ndarray:
        """The enriched voxels, but no more than a `share` of all, so that they stay apart."""
        return self.enriched & (self.values >= self.quantile(1 - share))

    def regions(self, mask: np.ndarray) -> Regions:
        """The regions of a mask whose peak is beyond chance."""
        return Regions(mask, self.richness > BEYOND_CHANCE)

    def richest_regions(self, share: float) -> Regions:
        """The regions of `richest`. Shares that give the same voxels give the same object."""
        mask = self.richest(share)
        count = int(np.count_nonzero(mask))
        if count not in self._regions:
            self._regions[count] = self.regions(mask)
        return self._regions[count]

    def to_finest(self, points: np.ndarray) -> np.ndarray:
        return (points + 0.5) * self.step - 0.5

    def from_finest(self, points: np.ndarray) -> np.ndarray:
        return (points + 0.5) / self.step - 0.5


class Maps:
    """The counts of a pattern's solute, and of the species with some `codes`.

    Attributes
    ----------
    ions : 3D array
    counts : 4D array
        For each channel.
    depth : 3D array
        Below the window's surface.
    inside, free : 3D array of bool
        The specimen, and the part of it that the views show. Call `refresh` after changing that.
    spacing : float
        Of the ions, in voxels.
    """

    def __init__(self, pattern: Pattern, codes: Sequence[int] = ()) -> None:
        sides = pattern.window.sides
        self.pattern = pattern
        self.origin = pattern.window.bounds[0]
        per_voxel = 110 + 12 * len(codes)
        least = float(np.cbrt(sides.prod() * per_voxel / _MOST_BYTES))
        self.voxel = max(_SPACINGS_PER_VOXEL * pattern.spacing, least)
        self.spacing = pattern.spacing / self.voxel
        self.grid = VoxelGrid.of(self.origin, self.voxel, np.ceil(sides / self.voxel))
        needed = math.prod(self.grid.shape) * per_voxel
        require_memory(needed, "A map of the composition", "Crop the data first.")
        counts = self._count(codes)
        self.ions = counts[:-1].sum(axis=0)
        self.counts = counts[:-2].copy()
        self.depth = self._window_depth()
        self.inside = (self.ions > 0) | (self.depth > 0)
        self.free = self.inside.copy()
        self._views: dict[tuple[int, int, bool], View] = {}
        self._trends: dict[int, np.ndarray | None] = {}

    def chunks(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield the rows of some of the ions, and the numbers of their voxels."""
        for rows in chunks(len(self.pattern)):
            yield rows, self.grid.index(self.pattern.positions[rows])

    def to_nm(self, points: np.ndarray) -> np.ndarray:
        return self.origin + (points + 0.5) * self.voxel

    def share(self, channel: int, voxels: np.ndarray) -> float:
        """Return a channel's unsmoothed concentration in a mask of voxels."""
        return float(self.counts[channel][voxels].sum() / max(self.ions[voxels].sum(), 1))

    def view(self, channel: int, level: int, *, flat: bool = False) -> View:
        """Return a channel at 2 ** `level` times the finest scale, if `flat` without its trend."""
        trend = self._trend(channel) if flat else None
        key = (channel, level, trend is not None)
        if key not in self._views:
            like = self.view(SOLUTE, level) if channel != SOLUTE and trend is None else None
            self._views[key] = self.view_of(channel, level, self.free, trend=trend, like=like)
        return self._views[key]

    def view_of(
        self,
        channel: int,
        level: int,
        among: np.ndarray,
        *,
        trend: np.ndarray | None = None,
        like: View | None = None,
    ) -> View:
        """Return a view of a mask of voxels, which is not kept. One `like` it shows the same."""
        marked = coarsen(self.counts[channel] * among, level)
        if like is not None:
            return View(marked, like.ions, like.free, level, like)
        ions = coarsen(self.ions * (among if trend is None else among * trend), level)
        return View(marked, ions, ions > 0 if level else among.copy(), level, None)

    def refresh(self) -> None:
        self._views.clear()
        self._trends.clear()

    def _trend(self, channel: int) -> np.ndarray | None:
        """Return the smooth gradient of a channel's matrix over its median, if it has one."""
        if channel not in self._trends:
            coarse = self.view(channel, 2)
            trend = _fit_trend(coarse)
            if trend is not None:  # which may be only the smear of a boundary or of precipitates
                finest = self.view(channel, 0)
                around = refine(coarse.values, 2, self.free.shape)
                is_peak = finest.enriched & (finest.values > (1 + _DRIFT) * around)
                matrix = self.free & ~dilate(is_peak, corners=True)
                trend = _fit_trend(self.view_of(channel, 2, matrix))
            self._trends[channel] = None if trend is None else refine(trend, 2, self.free.shape)
        return self._trends[channel]

    def _count(self, codes: Sequence[int]) -> np.ndarray:
        """Return the counts of each channel, then of all other ions, then of the strays."""
        pattern = self.pattern
        other = len(codes) + 1
        counts = np.zeros((other + 2, *self.grid.shape), np.float32)
        species = pattern.species if codes else None
        channels = np.full(1 if species is None else len(species.categories) + 1, other)
        channels[list(codes)] = np.arange(1, other)
        starts = channels * counts[0].size
        for rows, voxels in self.chunks():
            cells = voxels + (starts if species is None else starts[species.codes[rows]])
            np.copyto(cells, voxels, where=pattern.is_solute[rows])
            if pattern._inside is not None:
                cells[~pattern._inside[rows]] = counts.size - 1
            np.add.at(counts.ravel(), cells, np.float32(1))
        return counts

    def _window_depth(self) -> np.ndarray:
        window = self.pattern.window
        depth = np.empty(self.grid.shape, np.float32)
        planes = (1 << 19) // depth[0].size + 1
        steps = self.to_nm(np.arange(max(depth.shape))[:, None])
        x, y, z = (window._to_cells(steps) if isinstance(window, VoxelWindow) else steps).T
        for start in range(0, len(depth), planes):
            part = depth[start : start + planes]
            axes = (x[start:][: len(part)], y[: part.shape[1]], z[: part.shape[2]])
            if isinstance(window, VoxelWindow):  # many times faster than point by point
                part[:] = resample(window._signed_distance, axes)
            else:
                centres = np.stack(np.meshgrid(*axes, indexing="ij", copy=False), axis=-1)
                part[:] = window.depth(centres.reshape(-1, 3)).reshape(part.shape)
        return depth / np.float32(self.voxel)


def _fit_trend(view: View) -> np.ndarray | None:
    """Fit a cubic to the concentration's root by least absolute deviations, if that explains it."""
    voxels = np.argwhere(view.free & (view.ions > view.usual_ions / 4))
    voxels = voxels[:: len(voxels) // 1000 + 1]
    if len(voxels) < 100:
        return None
    roots = np.sqrt(view.values[tuple(voxels.T)])
    scatter = np.median(np.abs(roots - np.median(roots)))
    if 2 * scatter < _DRIFT / 4 * np.median(roots) or not scatter:
        return None
    # Near the edge, a smoothed value is that of a place further in.
    seen = view.smooth(view.free)[tuple(voxels.T)]
    sums = [view.smooth(axis * view.free)[tuple(voxels.T)] for axis in np.indices(view.free.shape)]
    x, y, z = ((np.array(sums) / seen).T / view.free.shape - 0.5).T
    terms = polyvander3d(x, y, z, [3, 3, 3])[:, _IS_CUBIC.ravel()]
    weights = np.ones(len(roots))
    for _ in range(8):
        weighted = terms.T * weights
        fitted = np.linalg.lstsq(weighted @ terms, weighted @ roots)[0]
        misses = np.abs(roots - terms @ fitted)
        weights = 1 / (misses + 0.1 * scatter)
    if np.median(misses) > _TREND_LEAVES * scatter:
        return None
    coefficients = np.zeros(_IS_CUBIC.shape)
    coefficients[_IS_CUBIC] = fitted
    x, y, z = (np.arange(size) / size - 0.5 for size in view.free.shape)
    trend = np.clip(polygrid3d(x, y, z, coefficients), 0, (1 + _DRIFT) * roots.max())
    return (np.maximum(trend / np.median(roots), 0.3) ** 2).astype(np.float32)
