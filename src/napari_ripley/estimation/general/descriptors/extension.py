"""What general-2 adds: shapes, classes of size, the ions' density, and higher cumulants."""

import numpy as np

from napari_ripley.estimation.general.descriptors.covariance import Covariance, peak_covariance
from napari_ripley.estimation.general.descriptors.cumulants import box_sums, cumulant_descriptors
from napari_ripley.estimation.general.descriptors.grid import Grid
from napari_ripley.estimation.general.descriptors.measure import Groundwork
from napari_ripley.estimation.general.descriptors.regions import find_regions
from napari_ripley.estimation.general.descriptors.shapes import curvature_descriptors, size_classes


def further_descriptors(base: Groundwork) -> list[float]:
    """Return the descriptors that follow those of general-1."""
    grids = [base.stages[0]]
    for _ in range(4):
        grids.append(grids[-1].halved())
    # Smoothed over 2.4, 3.7 and 5.5 of the first grid's voxels, and then over 11.
    coarse = [grids[1].smoothed((1, 1, 1))]
    coarse.append(coarse[-1].smoothed((2,)))
    coarse.append(coarse[-1].smoothed((2, 2)))
    coarsest = grids[2].smoothed((1, 1, 1, 2, 2, 2))
    level = base.background + base.contrast * np.array([0.65, 0.3, 0.2, 0.12])
    inside = coarse[0].inside(8 * base.density)
    regions = [
        *base.regions,
        find_regions(
            grids[0], base.stages[2], base.inside, level[0], base.background, base.density
        ),
        find_regions(grids[1], coarse[1], inside, level[1], base.background, 8 * base.density),
    ]
    values = _by_direction(base.covariances)
    for found in regions:
        values += size_classes(found, base.background, base.contrast)
    fields = [(base.stages[1], 1, 1), (base.stages[2], 2, 1), (coarse[0], 1, 8), (coarse[1], 2, 8)]
    for smooth, step, size in [*fields, (coarsest, 2, 64)]:
        values += curvature_descriptors(
            smooth, step, base.background, base.contrast, size * base.density
        )
    peak = peak_covariance(base.covariances)
    boxes = [(0, 1), (1, 1), (1, 2), (1, 3), (2, 2), (2, 3), (3, 2), (3, 3), (4, 2)]
    for index, side in boxes:
        values += cumulant_descriptors(
            box_sums(grids[index], side), peak, base.contrast, base.density
        )
    # Without the large clusters, and then without more and more of the small ones.
    for smooth, above in ((coarse[2], level[2]), (coarse[1], level[2]), (coarse[0], level[3])):
        values += _remainder(grids[1], smooth.solute > np.float32(above) * smooth.ions, base, peak)
    return values


def _by_direction(levels: list[Covariance]) -> list[float]:
    """The covariance of the solute, and of all ions, by depth and sideways lag.

    The ions of a multiple hit lie at one depth, and magnification crowds ions only sideways.
    """
    values = []
    peak = peak_covariance(levels)
    for index, level in enumerate(levels[:3]):
        usual = level.pairs[level.squares == 4].mean() + 1
        for across, along in [(0, 1), (1, 0), (0, 2), (4, 0)]:
            values.append(level.pairs[level.at(across, along)].mean() / usual)
        values.append(2 * level.pairs[0] / usual)
        if index:
            lags = [(0, 1), (0, 2), (0, 3), (1, 0), (1, 1), (2, 0), (4, 0), (4, 1), (9, 0), (9, 1)]
            values += [level.mean(level.at(*lag)) / peak for lag in lags]
    return values


def _remainder(grid: Grid, rich: np.ndarray, base: Groundwork, peak: float) -> list[float]:
    """Describe what is left when the `rich` voxels and those beside them are taken away."""
    gone = rich.ravel().copy()
    for shift in grid.strides:
        before = gone.copy()
        gone[shift:] |= before[:-shift]
        gone[:-shift] |= before[shift:]
    kept = ~gone.reshape(rich.shape)
    rest = Grid(grid.solute * kept, grid.ions * kept)
    if rest.n_ions < 0.02 * grid.n_ions:
        rest = grid
    excess = max(grid.fraction - base.background, 1e-6)
    values = [
        np.log(1.001 - rest.n_ions / grid.n_ions),
        np.arcsinh(3 * (rest.fraction - base.background) / excess),
    ]
    for counts, side in ((rest, 1), (rest, 2), (rest.halved(), 2)):
        values += cumulant_descriptors(box_sums(counts, side), peak, base.contrast, base.density)[
            :5
        ]
    return values
