"""Simulate the estimated clusters on a pattern's own positions."""

from dataclasses import dataclass

import numpy as np

from napari_ripley.data.pattern import Pattern
from napari_ripley.simulation.placement import Layout, fit_layout, mark_independently
from napari_ripley.simulation.population import Population, radius_moments
from napari_ripley.simulation.simulator import DEPTH_NOISE_SHARE

PAPER_RADIUS_BLUR = 0.238
"""The paper's model gives no radius blur, and its twins use that of the paper's own twins."""


@dataclass(frozen=True)
class TwinRecipe:
    """The estimated values that a twin is simulated from. Lengths are in the pattern's unit."""

    weighted_radius: float
    cluster_concentration: float
    background_concentration: float
    radius_blur: float
    blur: float

    def make(
        self, pattern: Pattern, placement: str, rng: np.random.Generator
    ) -> tuple[Population, Layout, np.ndarray, np.ndarray]:
        """Return the population, its layout, each point's cluster and which points are solute."""
        third, fourth = radius_moments(self.radius_blur)
        fraction = pattern.solute_fraction
        # The limits here and below were set by judgement. These keep the lever rule solvable.
        population = Population(
            mean_radius=self.weighted_radius * third / fourth,
            cluster_concentration=min(max(self.cluster_concentration, 1.2 * fraction), 1),
            background_concentration=min(max(self.background_concentration, 0), 0.999 * fraction),
            radius_blur=self.radius_blur,
            position_blur=0.2,  # also the paper's
            solute_fraction=fraction,
            placement=placement,
        )
        points = pattern.positions
        layout = fit_layout(population, points, pattern.window.bounds, rng)
        if self.blur > 0.03 * self.weighted_radius:
            deviations = (self.blur * np.array([1, 1, DEPTH_NOISE_SHARE])).astype(np.float32)
            points = points + deviations * rng.standard_normal(points.shape, dtype=np.float32)
        labels = layout.label(points)
        return population, layout, labels, mark_independently(labels, population, rng)
