"""The paper's training set: the five metrics of patterns in a 60-cube of packed spheres."""

from dataclasses import astuple, dataclass

import numpy as np

from napari_ripley.base.errors import InputError
from napari_ripley.data.pattern import Pattern
from napari_ripley.estimation.paper.apply import RADII, SIDE, SPACING
from napari_ripley.estimation.parts import TrainingSet, gather_parts
from napari_ripley.estimation.ranges import Ranges
from napari_ripley.running.parallel import Workers
from napari_ripley.running.progress import Progress, portion
from napari_ripley.simulation.hosts import PAPER_INTENSITY, fill_box
from napari_ripley.simulation.placement import fit_layout, mark_fractions
from napari_ripley.simulation.population import Population
from napari_ripley.spatial.regions import Box
from napari_ripley.statistics.curves import SoluteK
from napari_ripley.statistics.metrics import find_metrics
from napari_ripley.statistics.relabeling import Relabeler, relabeled_curves
from napari_ripley.statistics.ripley import KEstimator

TARGETS = ("weighted_radius", "cluster_concentration", "background_concentration")
REPEATS = 10
"""Patterns for each set of parameters, as in the paper."""

REACH_PER_RADIUS = 5.2
"""How far K is needed in most patterns, in weighted radii. Set by judgement, for speed alone."""

_REACH_PER_PEAK = 3.6
"""T beyond this many times its peak's radius moves the metrics by one radius step at most.

Set by judgement.
"""
_SETS_PER_PART = 10
_RELABELINGS = 499
"""Derived: their median errs by 1.25 / sqrt(499), a twentieth of one pattern's own noise."""
_REVISION = 1
"""Raise it when the rows would come out differently, so that old parts are not resumed."""


@dataclass(frozen=True)
class Cube:
    """The host that all patterns share, and its K under random labels."""

    points: np.ndarray
    k_median: np.ndarray

    def metrics(self, solute: np.ndarray, reach: float = RADII[-1]) -> np.ndarray:
        """Return the five metrics of the `solute` positions, with NaN for those not found.

        K is first counted to `reach` only, and to the paper's 35 if that turns out too short.
        """
        radii = RADII[: np.searchsorted(RADII, reach) + 1]
        t = np.sqrt(KEstimator(Box(0, SIDE), radii)(solute)) - np.sqrt(self.k_median[: len(radii)])
        found = np.array(astuple(find_metrics(radii, t, SPACING)), dtype=float)
        settled = np.isfinite(found).all() and _REACH_PER_PEAK * found[1] <= radii[-1]
        return found if settled or len(radii) == len(RADII) else self.metrics(solute)


def make_cube(
    solute_fraction: float, seed: int, workers: Workers = None, progress: Progress | None = None
) -> Cube:
    """Fill the paper's cube with the packing, and relabel it."""
    window = Box(0, SIDE)
    points = fill_box("packing", *window.bounds, PAPER_INTENSITY, np.random.default_rng(seed))
    pattern = Pattern(points, np.arange(len(points)) < solute_fraction * len(points), window)
    curve = SoluteK(pattern, RADII)
    curves = relabeled_curves(
        curve, Relabeler(pattern, seed), range(_RELABELINGS), workers, progress
    )
    return Cube(points, np.median(curves, axis=0))


def draw_population(ranges: Ranges, rng: np.random.Generator) -> Population:
    """Draw each parameter uniformly, again and again until they allow clusters that fit."""
    for _ in range(10_000):
        drawn = {name: rng.uniform(*ranges[name]) for name in sorted(ranges)}
        population = Population(**drawn)  # type: ignore[arg-type]
        excess = population.solute_fraction > population.background_concentration
        if excess and 0 < population.volume_fraction < 0.5:
            return population
    raise InputError(
        "Within these ranges, clusters would fill over half the volume or none of it. Raise "
        "cluster_concentration or lower background_concentration."
    )


def paper_rows(wanted: TrainingSet) -> np.ndarray:
    """Return rows of the number of the parameter set, the three targets and the five metrics."""

    def prepare() -> tuple[Cube, Ranges, int]:
        fraction = wanted.ranges["solute_fraction"][0]
        cube = make_cube(fraction, wanted.seed, wanted.workers, portion(wanted.progress, 0, 0))
        return cube, wanted.ranges, wanted.seed

    rows = gather_parts(wanted, _make_part, prepare, REPEATS * _SETS_PER_PART, _REVISION)
    return rows[np.isfinite(rows).all(axis=1)]


def _make_part(shared: tuple[Cube, Ranges, int], part: int) -> np.ndarray:
    cube, ranges, seed = shared
    points = cube.points
    bounds = Box(0, SIDE).bounds
    rows = np.full((_SETS_PER_PART, REPEATS, 9), np.nan)
    for number, repeats in enumerate(rows, part * _SETS_PER_PART):
        rng = np.random.default_rng([seed, number, 1])
        population = draw_population(ranges, rng)
        for row in repeats:
            try:
                labels = fit_layout(population, points, bounds, rng).label(points)
            except InputError:
                break
            solute = points[mark_fractions(labels, population, rng)]
            metrics = cube.metrics(solute, REACH_PER_RADIUS * population.weighted_radius)
            row[:] = number, *(getattr(population, name) for name in TARGETS), *metrics
    return rows.reshape(-1, 9)
