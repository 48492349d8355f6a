"""K as a function of which points are solute, and the cheapest way to get it many times."""

from functools import partial

import numpy as np

from napari_ripley.data.pattern import Pattern
from napari_ripley.running.parallel import run_with_progress
from napari_ripley.running.progress import Progress
from napari_ripley.statistics.grid import GridEstimator, grid_shapes
from napari_ripley.statistics.ripley import KEstimator, is_even

# The limits of the approximation were set by judgement. tests/statistics/test_grid.py bounds the
# error that they leave.
_EXACT_VOXELS = 5
"""Radii of up to this many voxels are always counted exactly."""
_MOST_VOXELS = 1 << 24
_LONGEST = 2 / 3
"""Beyond this share of the window's shortest side, a pair's weight varies too much in a voxel."""
_BRIEF = 2.0
"""A job of fewer seconds than this is not worth an approximation."""
_LEAST_GAIN = 1.5
"""The grid must be this many times as fast as exact counts."""

# Rough seconds of one core for each point, pair and voxel. They are fixed, not measured at run
# time, so that every machine chooses the same method and gets the same result.
_POINT = 70e-9
_PAIR = 0.45e-9
_UNEVEN_PAIR = 6e-9
_VOXEL = 7e-9


class SoluteK:
    """K at the given radii, as a function of which points of a pattern are solute.

    With a `width`, radii beyond a few voxels of that side are read from a grid. Every labeling is
    treated alike, so tests keep their level.
    """

    def __init__(self, pattern: Pattern, radii: np.ndarray, width: float | None = None) -> None:
        self.positions = pattern.positions
        self.radii = radii
        self.width = width
        inside = pattern._inside
        self.observed = np.flatnonzero(
            pattern.is_solute if inside is None else pattern.is_solute & inside
        )
        near = radii if width is None else radii[radii <= _EXACT_VOXELS * width]
        self.n_exact = len(near)
        exact = KEstimator(pattern.window, near) if len(near) else None
        self.grid = GridEstimator(pattern.window, radii[len(near) :], width) if width else None
        self.of_points = partial(_k_of_points, exact, self.grid)
        self.seconds = _seconds(pattern, radii, width)
        # While the spectrum and its power are both held.
        self.memory = 80 * pattern.n_solute + 12 * (self.grid.padded.prod() if self.grid else 0)

    def __call__(
        self, solute: np.ndarray, threads: int = 1, progress: Progress | None = None
    ) -> np.ndarray:
        return self.of_points(self.positions.take(solute, axis=0), threads, progress)

    def observe(self, threads: int, progress: Progress | None) -> np.ndarray:
        """Return K of the pattern's own solute."""
        return run_with_progress(partial(self, self.observed, threads), progress, "Counting pairs")


def _k_of_points(
    exact: KEstimator | None,
    grid: GridEstimator | None,
    points: np.ndarray,
    threads: int = 1,
    progress: Progress | None = None,
) -> np.ndarray:
    near = exact(points, threads, progress) if exact else np.empty(0)
    return np.concatenate([near, grid(points)]) if grid else near


def quickest_curve(
    pattern: Pattern, radii: np.ndarray, n_curves: int, coarsest: float = np.inf, share: float = 1.0
) -> SoluteK:
    """Return exact K, or K on a grid of voxels up to `coarsest` if `n_curves` make that pay."""
    exact = exact_seconds(pattern, radii, share)
    if n_curves * exact < _BRIEF or radii[-1] > _LONGEST * pattern.window.sides.min():
        return SoluteK(pattern, radii)
    widths = min(radii[-1] / (_EXACT_VOXELS + 1), coarsest) * 0.9 ** np.arange(60)
    width = min(widths.tolist(), key=lambda width: _seconds(pattern, radii, width, share))
    pays = _LEAST_GAIN * _seconds(pattern, radii, width, share) < exact
    return SoluteK(pattern, radii, width if pays else None)


def exact_seconds(pattern: Pattern, radii: np.ndarray, share: float = 1.0) -> float:
    """Roughly how long an exact count takes for random solute, or for a share of it."""
    if not len(radii):
        return 0.0
    n = share * pattern.n_solute
    volume = pattern.window.volume
    # The kernel also visits a rim of points just out of reach.
    reach = radii[-1] + np.cbrt(volume / n)
    pairs = n**2 / 2 * min(4 / 3 * np.pi * reach**3 / volume, 1)
    return float(n * _POINT + pairs * (_PAIR if is_even(radii) else _UNEVEN_PAIR))


def _seconds(pattern: Pattern, radii: np.ndarray, width: float | None, share: float = 1.0) -> float:
    if width is None:
        return exact_seconds(pattern, radii, share)
    if (pattern.window.sides / width).prod() > _MOST_VOXELS:
        return np.inf
    voxels = float(grid_shapes(pattern.window.sides, width, radii[-1])[2].prod())
    near = exact_seconds(pattern, radii[radii <= _EXACT_VOXELS * width], share)
    return near + voxels * _VOXEL + share * pattern.n_solute * _POINT / 4
