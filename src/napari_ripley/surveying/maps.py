"""A pattern's ions counted in voxels, and smoothed maps of each element's concentration.

Throughout the package, lengths are in voxels of the finest grid and a voxel's index is its centre.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_ripley.data.pattern import Pattern
from napari_ripley.data.species import count_species
from napari_ripley.running.memory import require_memory
from napari_ripley.running.parallel import map_on_threads
from napari_ripley.running.stopping import checkpoint
from napari_ripley.spatial.voxels import VoxelGrid

SOLUTE = 0
"""The number of the solute's channel. The other species follow."""

# All set by judgement. A voxel holds eight ions, and the finest smoothing spans about 0.6 nm.
_SPACINGS_PER_VOXEL = 2.0
_SMOOTHING = 0.9
_MOST_VOXELS = 24_000_000
_MOST_SPECIES = 16
_FEWEST_OF_A_SPECIES = 100
_CHUNK = 1 << 20
SIGNIFICANT = 3.0
"""Standard deviations of counting noise from which a voxel is rich."""
_LEAST_RATIO = 1.3
"""Tuned on benchmarks/needles.py, to lie above the drift of a specimen's composition."""
_LEAST_FOREIGN_EXCESS = 0.01
"""Set by judgement: traces of an element that is not the solute make no feature."""
_MOSTLY = 0.25
_SLIGHT = 0.1
"""Set by judgement: a matrix that differs by this share is within the usual drift."""


class Candidate(NamedTuple):
    """A feature as its detector describes it."""

    kind: str
    channel: int
    points: np.ndarray
    """Its middle surface, its centre line, or all its voxels if it is `solid`."""
    direction: np.ndarray
    solid: bool = False
    level: int = 0
    area: float = np.nan
    length: float = np.nan
    width: float = np.nan
    trough: np.ndarray | None = None
    """The voxels of low density around a pole."""
    zone_lines: np.ndarray | None = None
    """Those of the zone lines that meet it."""


@dataclass(frozen=True)
class View:
    """One channel's smoothed concentration, in voxels 2 ** `level` times the finest."""

    channel: int
    level: int
    concentration: np.ndarray
    n_ions: np.ndarray
    """How many ions a plain count would need to be as precise."""
    free: np.ndarray
    """The voxels of the specimen that are not set aside."""

    @property
    def step(self) -> int:
        return 2**self.level

    @cached_property
    def _sample(self) -> tuple[np.ndarray, np.ndarray]:
        chosen = np.flatnonzero(self.free)
        chosen = chosen[:: len(chosen) // 30_000 + 1] if len(chosen) else np.zeros(1, int)
        return self.concentration.ravel()[chosen], self.n_ions.ravel()[chosen]

    @cached_property
    def _sorted(self) -> np.ndarray:
        return np.sort(self._sample[0])

    def quantile(self, share: float) -> float:
        return float(self._sorted[round(share * (len(self._sorted) - 1))])

    @cached_property
    def baseline(self) -> float:
        """The usual concentration: the median, or the mean where counts are too few for one."""
        values, n_ions = self._sample
        median = self.quantile(0.5)
        usual = score(values, n_ions, max(median, 1 / max(np.median(n_ions), 1))) < SIGNIFICANT
        return max(median, float(values[usual].mean()))

    @cached_property
    def score(self) -> np.ndarray:
        """Standard deviations of counting noise above the baseline."""
        return score(self.concentration, self.n_ions, self.baseline) * self.free

    @cached_property
    def enriched(self) -> np.ndarray:
        return self._above(SIGNIFICANT)

    def _above(self, significance: float) -> np.ndarray:
        least = self.baseline + min(self.baseline * (_LEAST_RATIO - 1), 0.05)
        if self.channel != SOLUTE:
            least = max(least, self.baseline + _LEAST_FOREIGN_EXCESS)
        return (self.score > significance) & (self.concentration > least)

    def richest(self, share: float, significance: float = SIGNIFICANT) -> np.ndarray:
        """The enriched voxels, but no more than a `share` of all, so that they stay apart."""
        return self._above(significance) & (self.concentration >= self.quantile(1 - share))

    def to_finest(self, points: np.ndarray) -> np.ndarray:
        return (points + 0.5) * self.step - 0.5

    def from_finest(self, points: np.ndarray) -> np.ndarray:
        return (points + 0.5) / self.step - 0.5


def score(concentration: np.ndarray, n_ions: np.ndarray, baseline: float) -> np.ndarray:
    # The arcsine of the root gives a binomial share the same variance at any concentration.
    angles = np.arcsin(np.sqrt(np.minimum(concentration, 1)))
    return 2 * np.sqrt(n_ions) * (angles - float(np.arcsin(np.sqrt(min(baseline, 1)))))


class Maps:
    """The counts of a pattern, and the `labels` of the voxels that have been set aside so far."""

    def __init__(self, pattern: Pattern, threads: int, with_species: bool = True) -> None:
        self.pattern, self.threads = pattern, threads
        self.origin, self.voxel, shape = lay_grid(pattern)
        self.grid = VoxelGrid.of(self.origin, self.voxel, shape)
        self.spacing = pattern.spacing / self.voxel
        self.codes = _other_species(pattern) if with_species else []
        require_memory(
            shape.prod() * (110 + 12 * len(self.codes)), "The survey", "Crop the data first."
        )
        self.ions, *self.counts = self._count()
        self.depth = self._window_depth()
        self.inside = (self.ions > 0) | (self.depth > 0)
        self.labels = np.zeros(self.grid.shape, np.uint16)
        self.free = self.inside.copy()
        self.doubtful_lines: dict[int, Candidate] = {}
        """For a channel, a curve that is like a line, but not enough to be set aside."""
        self._views: dict[tuple[int, int], View] = {}
        self._totals: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._total(0), self._total(1)
        others = range(1, len(self.counts))
        varying = map_on_threads(self._varies, others, threads)
        self.channels = [SOLUTE, *np.compress(varying, others).tolist()]

    def chunks(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield the rows of some of the ions, and the numbers of their voxels."""
        for start in range(0, len(self.pattern), _CHUNK):
            rows = slice(start, start + _CHUNK)
            yield rows, self.grid.index(self.pattern.positions[rows])

    def _count(self) -> list[np.ndarray]:
        pattern, one = self.pattern, np.float32(1)
        counts = [
            np.zeros(np.prod(self.grid.shape), np.float32) for _ in range(2 + len(self.codes))
        ]
        for rows, voxels in self.chunks():
            inside = np.True_ if pattern._inside is None else pattern._inside[rows]
            np.add.at(counts[0], voxels if pattern._inside is None else voxels[inside], one)
            np.add.at(counts[1], voxels[pattern.is_solute[rows] & inside], one)
            for code, count in zip(self.codes, counts[2:], strict=True):
                assert pattern.species is not None
                np.add.at(count, voxels[(pattern.species.codes[rows] == code) & inside], one)
        return [count.reshape(self.grid.shape) for count in counts]

    def _window_depth(self) -> np.ndarray:
        depth = np.empty(self.grid.shape, np.float32)
        planes = max(_CHUNK // depth[0].size, 1)
        for start in range(0, len(depth), planes):
            part = depth[start : start + planes]
            centers = np.indices(part.shape).reshape(3, -1).T + np.array([start + 0.5, 0.5, 0.5])
            found = self.pattern.window.depth(self.origin + centers * self.voxel)
            part[:] = found.reshape(part.shape) / self.voxel
        return depth

    def _varies(self, channel: int) -> bool:
        views = (self.view(channel, level) for level in (1, 0))
        varies = any((view.score[view.enriched] > 5).any() for view in views)
        for level in (0, 1):
            self._views.pop((channel, level), None)
        return varies

    def _total(self, level: int) -> tuple[np.ndarray, np.ndarray]:
        if level not in self._totals:
            ions = coarsen(self.ions * self.free, level)
            self._totals[level] = smooth(ions), self.free if level == 0 else ions > 0
        return self._totals[level]

    def view(self, channel: int, level: int) -> View:
        """Smooth what is not set aside."""
        if (channel, level) not in self._views:
            counts = coarsen(self.counts[channel] * self.free, level)
            self._views[channel, level] = make_view(channel, level, counts, *self._total(level))
        return self._views[channel, level]

    def differs(self, points: np.ndarray) -> bool:
        """Tell whether the matrix in some voxels has another composition than in the rest."""
        part = np.zeros(self.free.shape, bool)
        part[tuple(np.rint(points).astype(np.intp).T)] = True
        part, rest = self.free & part, self.free & ~part
        if not (part.any() and rest.any()):
            return False
        for channel in self.channels:
            view = self.view(channel, 0)
            if view.enriched[part].mean() > _MOSTLY + view.enriched[rest].mean():
                return True
            matrix = ~ndimage.maximum_filter(view.score > 6, 3)
            (own, ions), (other, others) = (
                [
                    field[each & matrix].sum(dtype=float)
                    for field in (self.counts[channel], self.ions)
                ]
                for each in (part, rest)
            )
            expected = other / max(others, 1) * ions
            if abs(own - expected) > max(SIGNIFICANT * np.sqrt(expected), _SLIGHT * expected):
                return True
        return False

    def set_aside(self, box: tuple[slice, ...], voxels: np.ndarray, label: int) -> None:
        """Label those `voxels` of a `box` that have no label yet."""
        self.labels[box][voxels & (self.labels[box] == 0)] = label
        self.free[box] &= ~voxels

    def refresh(self) -> None:
        """Make the views follow what has been set aside."""
        self._views.clear()
        self._totals.clear()


def lay_grid(pattern: Pattern) -> tuple[np.ndarray, float, np.ndarray]:
    """Return the lowest corner, the side of a voxel and the shape of a grid over the window."""
    sides = pattern.window.sides
    voxel = max(_SPACINGS_PER_VOXEL * pattern.spacing, float(np.cbrt(sides.prod() / _MOST_VOXELS)))
    return pattern.window.bounds[0], voxel, np.ceil(sides / voxel).astype(int)


def _other_species(pattern: Pattern) -> list[int]:
    """The codes of the commonest species that are not solute."""
    if pattern.species is None:
        return []
    counts = count_species(pattern.species)
    counts[count_species(pattern.species[pattern.is_solute]) > counts / 2] = 0
    # Where the host is enriched, something else is depleted.
    counts[counts > len(pattern) / 2] = 0
    order = np.argsort(-counts, kind="stable")[:_MOST_SPECIES]
    return [int(code) for code in order if counts[code] >= _FEWEST_OF_A_SPECIES]


def make_view(
    channel: int, level: int, counts: np.ndarray, smooth_ions: np.ndarray, free: np.ndarray
) -> View:
    concentration = smooth(counts) / np.maximum(smooth_ions, np.float32(1e-6))
    return View(
        channel, level, concentration, smooth_ions * (4 * np.pi * _SMOOTHING**2) ** 1.5, free
    )


def smooth(field: np.ndarray, width: float = _SMOOTHING) -> np.ndarray:
    checkpoint()
    return ndimage.gaussian_filter(field, width, output=np.float32, mode="constant", truncate=2.6)


def coarsen(field: np.ndarray, level: int) -> np.ndarray:
    """Add up blocks of 2 ** `level` voxels a side."""
    for axis in [0, 1, 2] * level:
        even, odd = (field[(slice(None),) * axis + (slice(k, None, 2),)] for k in (0, 1))
        field = even.copy()
        field[tuple(map(slice, odd.shape))] += odd
    return field


def lookup(field: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The value of each point's voxel, and 0 beyond the grid."""
    cells = np.rint(points.reshape(-1, points.shape[-1]).T, order="C")
    clipped = np.minimum(np.fmax(cells, 0), np.array(field.shape)[:, None] - 1)
    values = field[tuple(clipped.astype(np.intp))] * (clipped == cells).all(axis=0)
    return values.reshape(points.shape[:-1])


def regions_of(view: View, mask: np.ndarray) -> list[np.ndarray]:
    """The voxels of each connected region whose peak is beyond chance, the largest first."""
    checkpoint()
    labels, count = ndimage.label(mask)
    voxels = np.flatnonzero(mask)
    numbers = labels.ravel()[voxels]
    real = (
        np.bincount(numbers[view.score.ravel()[voxels] > SIGNIFICANT + 1.5], minlength=count + 1)
        > 0
    )
    voxels, numbers = voxels[real[numbers]], numbers[real[numbers]]
    points = np.column_stack(
        np.unravel_index(voxels[np.argsort(numbers, kind="stable")], mask.shape)
    )
    parts = np.split(
        points.astype(float), np.cumsum(np.bincount(numbers, minlength=count + 1)[real])
    )
    return sorted(parts[:-1], key=len, reverse=True)


def principal_axes(points: np.ndarray) -> np.ndarray:
    """Unit vectors as rows, from the direction in which points spread most to the least."""
    offsets = points - points.mean(axis=0)
    return np.linalg.eigh(offsets.T @ offsets)[1].T[::-1]
