"""Simulate the estimated clusters in a pattern's own window."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from napari_ripley.base.errors import InputError
from napari_ripley.data.pattern import Pattern
from napari_ripley.simulation.placement import Layout, draw_layout, fit_layout, pair_up
from napari_ripley.simulation.population import OVERLAPPING, Population, radius_moments
from napari_ripley.simulation.simulator import DEPTH_NOISE_SHARE
from napari_ripley.spatial.windows import scatter

PAPER_RADIUS_BLUR = 0.238
"""The paper's model gives no radius blur, and its twins use that of the paper's own twins."""
# These, and the limits below, were set by judgement.
_LEAST_PAIRED = 0.01
_LEAST_BLUR = 0.03
_PROBES = 4000
"""So many ions in the clusters tell their share of the volume."""
_DENSITY_DOUBT = 0.2
"""Of the logarithm of the density ratio, as a share of it."""


class TwinPopulation(NamedTuple):
    """One population. `weight` is its share of the solute that is in excess of the matrix's."""

    weighted_radius: float
    cluster_concentration: float
    radius_blur: float = PAPER_RADIUS_BLUR
    aspect_ratio: float = 1.0
    weight: float = 1.0


def twin_populations(values: list[dict[str, float]], matrix: float) -> tuple[TwinPopulation, ...]:
    excesses = np.maximum(
        [own.get("volume_fraction", 1) * (own["cluster_concentration"] - matrix) for own in values],
        1e-9,
    )
    known = ({name: own[name] for name in TwinPopulation._fields if name in own} for own in values)
    weights = excesses / excesses.sum()
    return tuple(TwinPopulation(**own, weight=w) for own, w in zip(known, weights, strict=True))


class Twin(NamedTuple):
    points: np.ndarray
    is_solute: np.ndarray
    labels: np.ndarray
    layouts: list[Layout]
    populations: list[Population]


@dataclass(frozen=True)
class TwinRecipe:
    """The estimated values that a twin is simulated from. Lengths are in the pattern's unit."""

    parts: tuple[TwinPopulation, ...]
    solute_fraction: float
    background_concentration: float
    blur: float
    depth_blur: float | None = None
    density_ratio: float = 1.0
    overlap: float = 1.0
    paired: float = 0.0
    pair_gap: float = 0.0
    pair_depth_gap: float = 0.0

    @property
    def is_magnified(self) -> bool:
        return self.density_ratio != 1

    def host(self, pattern: Pattern, rng: np.random.Generator, share: float = 1.0) -> np.ndarray:
        """Return a share of the ions. Magnified ones have been moved already, so take new ones."""
        if self.is_magnified:
            points = scatter(pattern.window, round(share * len(pattern)), rng).astype(np.float32)
            return points[np.argsort(points[:, 2])]
        if share == 1:
            return pattern.positions
        return pattern.positions[rng.random(len(pattern), np.float32) < share]

    def varied(self, spreads: list[dict[str, float]], rng: np.random.Generator) -> "TwinRecipe":
        """Draw the values within their uncertainty, given as relative `spreads` for each part."""
        parts = (
            part._replace(**{k: getattr(part, k) * rng.lognormal(0, sd) for k, sd in own.items()})
            for part, own in zip(self.parts, spreads, strict=True)
        )
        return replace(
            self,
            parts=tuple(parts),
            density_ratio=self.density_ratio ** rng.normal(1, _DENSITY_DOUBT),
            paired=self.paired * rng.uniform(0, 2),
            pair_gap=self.pair_gap * rng.lognormal(0, 0.5),
        )

    def make(
        self, points: np.ndarray, bounds: tuple, placement: str, rng: np.random.Generator
    ) -> Twin:
        """Place the clusters among the points of a `host`, and move those as the instrument did."""
        populations = [self._population(part, placement) for part in self.parts]
        layouts = [_layout(population, points, bounds, rng) for population in populations]
        depth = DEPTH_NOISE_SHARE * self.blur if self.depth_blur is None else self.depth_blur
        errors: np.ndarray = np.zeros(3, np.float32)
        if self.blur > _LEAST_BLUR * self.parts[-1].weighted_radius:
            errors = rng.standard_normal(points.shape, dtype=np.float32)
            errors *= np.array([self.blur, self.blur, max(depth, 0)], np.float32)
        # Ions that stay where they are have their errors already, so the clusters are blurred.
        labelled = points if self.is_magnified else points + errors
        labels = layouts[0].label(labelled)
        if len(layouts) > 1:
            small = layouts[1].label(labelled)
            labels = np.where((labels == 0) & (small > 0), small + len(layouts[0].radii), labels)
        chances = np.repeat(
            [populations[0].background_concentration]
            + [population.cluster_concentration for population in populations],
            [1, *(len(layout.radii) for layout in layouts)],
        ).astype(np.float32)
        is_solute = rng.random(len(labels), dtype=np.float32) < chances[labels]
        if self.is_magnified or self.paired > _LEAST_PAIRED:
            points = points.copy()
        if self.is_magnified:
            for layout in layouts:
                layout.magnify(points, self.density_ratio)
            points += errors
        if self.paired > _LEAST_PAIRED:
            gaps = np.array([self.pair_gap, self.pair_gap, self.pair_depth_gap])
            pair_up(points, np.flatnonzero(is_solute & (labels == 0)), self.paired, gaps, rng)
        return Twin(points, is_solute, labels, layouts, populations)

    def _population(self, part: TwinPopulation, placement: str) -> Population:
        # The limits keep the lever rule solvable.
        background = min(max(self.background_concentration, 0), 0.999 * self.solute_fraction)
        fraction = background + part.weight * (self.solute_fraction - background)
        third, fourth = radius_moments(part.radius_blur)
        return Population(
            mean_radius=part.weighted_radius * third / fourth,
            cluster_concentration=min(max(part.cluster_concentration, 1.2 * fraction), 1),
            background_concentration=background,
            radius_blur=part.radius_blur,
            position_blur=0.2,  # the paper's
            solute_fraction=fraction,
            placement=OVERLAPPING if self.overlap > 1 and placement == "random" else placement,
            aspect_ratio=part.aspect_ratio,
        )


def _layout(
    population: Population, points: np.ndarray, bounds: tuple, rng: np.random.Generator
) -> Layout:
    if len(points) > 2 * (count := int(_PROBES / population.volume_fraction)):
        points = points[np.sort(rng.integers(len(points), size=count))]
    try:
        return fit_layout(population, points, bounds, rng, tries=2)
    except InputError:  # a few large clusters, or a crowd, cannot hit the fraction
        return draw_layout(population, bounds, rng)
