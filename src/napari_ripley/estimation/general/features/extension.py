"""What feature set 2 adds: shapes, classes of size, the ions' density, and higher cumulants."""

from dataclasses import dataclass

import numpy as np

from napari_ripley.estimation.general.features.covariance import Covariance, peak_covariance
from napari_ripley.estimation.general.features.cumulants import box_sums, cumulant_features
from napari_ripley.estimation.general.features.grid import PAD, Grid
from napari_ripley.estimation.general.features.regions import Regions, find_regions
from napari_ripley.estimation.general.features.shapes import curvature_features, size_classes


@dataclass(frozen=True)
class Seen:
    """What was worked out for feature set 1.

    Attributes
    ----------
    stages : list of Grid
        The counts, and those smoothed over 1.2, 1.9 and 2.7 voxels.
    levels, regions, inside
        The covariances, the rich regions of each smoothed stage, and the specimen's voxels.
    background, contrast, density : float
        The matrix's concentration, the clusters' excess over it, and the ions in a full voxel.
    """

    stages: list[Grid]
    levels: list[Covariance]
    regions: list[Regions]
    inside: np.ndarray
    background: float
    contrast: float
    density: float


def further_features(seen: Seen) -> list[float]:
    """Return the features that follow those of set 1."""
    grids = [seen.stages[0]]
    for _ in range(4):
        grids.append(grids[-1].halved())
    # Smoothed over 2.4, 3.7 and 5.5 of the first grid's voxels, and then over 11.
    coarse = [grids[1].smoothed((1, 1, 1))]
    coarse.append(coarse[-1].smoothed((2,)))
    coarse.append(coarse[-1].smoothed((2, 2)))
    coarsest = grids[2].smoothed((1, 1, 1, 2, 2, 2))
    level = seen.background + seen.contrast * np.array([0.65, 0.3, 0.2, 0.12])
    inside = coarse[0].ions > 0.35 * 8 * seen.density
    inside[-PAD:] = inside[:, -PAD:] = inside[:, :, -PAD:] = False
    regions = [
        *seen.regions,
        find_regions(
            grids[0], seen.stages[2], seen.inside, level[0], seen.background, seen.density
        ),
        find_regions(grids[1], coarse[1], inside, level[1], seen.background, 8 * seen.density),
    ]
    values = _by_direction(seen.levels)
    for found in regions:
        values += size_classes(found, seen.background, seen.contrast)
    fields = [(seen.stages[1], 1, 1), (seen.stages[2], 2, 1), (coarse[0], 1, 8), (coarse[1], 2, 8)]
    for smooth, step, size in [*fields, (coarsest, 2, 64)]:
        values += curvature_features(
            smooth, step, seen.background, seen.contrast, size * seen.density
        )
    peak = peak_covariance(seen.levels)
    boxes = [(0, 1), (1, 1), (1, 2), (1, 3), (2, 2), (2, 3), (3, 2), (3, 3), (4, 2)]
    for index, side in boxes:
        values += cumulant_features(box_sums(grids[index], side), peak, seen.contrast, seen.density)
    # Without the large clusters, and then without more and more of the small ones.
    for smooth, above in ((coarse[2], level[2]), (coarse[1], level[2]), (coarse[0], level[3])):
        values += _remainder(grids[1], smooth.solute > np.float32(above) * smooth.ions, seen, peak)
    return values


def _by_direction(levels: list[Covariance]) -> list[float]:
    """The covariance of the solute, and of all ions, by depth and sideways lag.

    The ions of a multiple hit lie at one depth, and magnification crowds ions only sideways.
    """
    values, peak = [], peak_covariance(levels)
    for index, level in enumerate(levels[:3]):
        depth = np.abs(level.lags[:, 2])
        sideways = level.squares - depth**2
        usual = level.pairs[level.squares == 4].mean() + 1
        for across, along in [(0, 1), (1, 0), (0, 2), (4, 0)]:
            values.append(level.pairs[(sideways == across) & (depth == along)].mean() / usual)
        values.append(2 * level.pairs[0] / usual)
        if index:
            lags = [(0, 1), (0, 2), (0, 3), (1, 0), (1, 1), (2, 0), (4, 0), (4, 1), (9, 0), (9, 1)]
            values += [level.mean((sideways == a) & (depth == b)) / peak for a, b in lags]
    return values


def _remainder(grid: Grid, rich: np.ndarray, seen: Seen, peak: float) -> list[float]:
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
    excess = max(grid.fraction - seen.background, 1e-6)
    values = [
        np.log(1.001 - rest.n_ions / grid.n_ions),
        np.arcsinh(3 * (rest.fraction - seen.background) / excess),
    ]
    for counts, side in ((rest, 1), (rest, 2), (rest.halved(), 2)):
        values += cumulant_features(box_sums(counts, side), peak, seen.contrast, seen.density)[:5]
    return values
