"""All the descriptors of one pattern, in the order that trained models rely on."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from napari_ripley.base.checks import read_only
from napari_ripley.estimation.general.descriptors.covariance import (
    Covariance,
    covariance_descriptors,
    covariances,
    peak_covariance,
)
from napari_ripley.estimation.general.descriptors.grid import PAD, Grid, choose_voxel, count_grid
from napari_ripley.estimation.general.descriptors.ranks import rank
from napari_ripley.estimation.general.descriptors.regions import (
    RichParts,
    find_regions,
    region_descriptors,
)
from napari_ripley.running.compiled import kernel
from napari_ripley.spatial.pairs import count_pairs

_SMOOTHING = ((1,), (1, 1), (2,), (2, 2))
"""Each stage adds to those before, for widths of 0.7, 1.2, 1.9 and 2.7 voxels."""
_REGION_LEVELS = {1: 0.5, 2: 0.36, 3: 0.2}
"""For each stage of smoothing, the regions' threshold: 0 is the matrix, and 1 the clusters."""
_MOST_VOXELS = 12_000_000
"""A specimen with more is measured in slabs."""
_PATCH_IONS = 6000
"""How many ions, near the middle, show how ordered the host is."""


class RoughEstimates(NamedTuple):
    """The first descriptors, which the model refines. Each has a value for each row."""

    significance: np.ndarray
    """The standard deviations by which close solute pairs exceed chance, at the clearest scale."""
    n_ions: np.ndarray
    fraction: np.ndarray
    voxel: np.ndarray
    """Its side, in ion spacings."""
    rich: np.ndarray
    """The solute's concentration in the clusters."""
    background: np.ndarray
    odds: np.ndarray
    """About the clusters' share of the ions over the matrix's."""

    @classmethod
    def of(cls, descriptors: np.ndarray) -> "RoughEstimates":
        return cls(*descriptors.T[: len(cls._fields)].astype(np.float64))

    @property
    def background_scale(self) -> np.ndarray:
        """About how far the rough background may be off."""
        counting = 3 * (self.background + 1 / self.n_ions) / self.n_ions
        return np.sqrt(counting + (0.02 * self.odds * (self.rich - self.fraction)) ** 2)


class Groundwork(NamedTuple):
    """What was worked out for general-1, and further descriptors build on."""

    stages: list[Grid]
    """The counts, and those smoothed over 1.2, 1.9 and 2.7 voxels."""
    covariances: list[Covariance]
    regions: list[RichParts]
    inside: np.ndarray
    background: float
    contrast: float
    density: float
    """The ions in a full voxel."""


def measure(
    ions: np.ndarray,
    solute: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    spacing: float,
    further: Callable[[Groundwork], list[float]] | None = None,
) -> np.ndarray:
    """Return a row of descriptors for each slab of the specimen. Most specimens are one slab."""
    voxel = choose_voxel(ions, solute, low, high, spacing)
    side = voxel * spacing
    order = _host_order(ions, spacing)
    axis = int(np.argmax(high - low))
    n_slabs = int(np.prod((high - low) / side + PAD) / _MOST_VOXELS) + 1
    # Slabs of equal ion counts and whole voxels, so that no ion is in two.
    middles = np.quantile(ions[:: len(ions) // 10_000 + 1, axis], np.arange(1, n_slabs) / n_slabs)
    cuts = low[axis] + side * np.round((middles - low[axis]) / side)
    rows = []
    for start, stop in zip([low[axis], *cuts], [*(cuts - side / 2), high[axis]], strict=True):
        first, last = low.copy(), high.copy()
        first[axis], last[axis] = start, stop
        values, groundwork = _grid_descriptors(count_grid(ions, solute, first, last, side), voxel)
        rows.append([*values, *order, *(further(groundwork) if further else ())])
    return np.array(rows)


def memory_to_measure(sides: np.ndarray) -> float:
    """Roughly the most bytes that `measure` holds, for bounds with these sides in ion spacings."""
    voxels = float(np.prod(sides + PAD))
    # The voxel's size is chosen on one coarse grid of the whole; the rest goes slab by slab.
    return max(2 * voxels, 40 * min(voxels, _MOST_VOXELS))


def _grid_descriptors(grid: Grid, voxel: float) -> tuple[list[float], Groundwork]:
    fraction = float(np.clip(grid.fraction, 1e-9, 1 - 1e-9))
    levels = covariances(grid)
    scores = [level.significance(fraction) for level in levels]
    smooth = grid
    weights = np.ones(1)
    stages = list[Grid]()
    rankings = []
    for steps in _SMOOTHING:
        smooth = smooth.smoothed(steps)
        for step in steps:
            weights = np.convolve(
                weights, np.r_[0.25, [0] * (step - 1), 0.5, [0] * (step - 1), 0.25]
            )
        rankings.append(rank(grid, smooth, weights[len(weights) // 2] ** 3))
        stages.append(smooth if stages else grid)
    rich = max(1.02 * fraction, *(ranking.richest() for ranking in rankings))
    # Two phases have a covariance of f (1 - f) times the square of their contrast.
    odds = float(np.clip(peak_covariance(levels) / (rich - fraction) ** 2, 1e-5, 2))
    background = min(float(rankings[2].rest(min(6 * odds / (1 + 6 * odds), 0.8))), fraction)
    rough = [max(scores), grid.n_ions, fraction, voxel, rich, background, odds]
    scale = float(RoughEstimates.of(np.array(rough)).background_scale)
    contrast = rich - background
    values = [*rough, *np.arcsinh(scores), *covariance_descriptors(levels)]
    for ranking in rankings:
        values += ranking.descriptors(odds, background, contrast)
        shares = np.r_[np.array([2, 4, 12]) * odds / (1 + np.array([2, 4, 12]) * odds), 0.6]
        values += [*np.arcsinh((ranking.rest(shares) - background) / scale / 3)]
    inside = stages[1].inside(voxel**3)
    regions = [
        find_regions(grid, stages[k], inside, background + height * contrast, background, voxel**3)
        for k, height in _REGION_LEVELS.items()
    ]
    for found in regions:
        values += region_descriptors(found, grid, background)
    return values, Groundwork(stages, levels, regions, inside, background, contrast, voxel**3)


def _host_order(ions: np.ndarray, spacing: float) -> list[float]:
    """How rarely ions lie close together. Position noise wipes out the hard core of a solid."""
    sample = ions[:: len(ions) // 2000 + 1]
    middle = sample[np.argmin(np.abs(sample - np.median(sample, axis=0)).sum(axis=1))]
    patch = ions[_near(read_only(ions), middle, spacing * np.cbrt(_PATCH_IONS) / 2)]
    radii = 0.2 * np.arange(1, 11)
    counts = np.cumsum(count_pairs(patch, radii * spacing)) / radii**3
    return [*(counts[1:4] / (counts[-1] + 1))]


@kernel
def _near(points: np.ndarray, middle: np.ndarray, reach: float) -> np.ndarray:
    found = np.empty(8 * _PATCH_IONS, np.int64)
    x, y, z = middle
    count = 0
    for i in range(len(points)):
        gap = max(abs(points[i, 0] - x), abs(points[i, 1] - y), abs(points[i, 2] - z))
        if gap < reach and count < len(found):
            found[count] = i
            count += 1
    return found[:count]
