"""A population of clusters, and the quantities that follow from it."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

Values = TypeVar("Values", float, np.ndarray)

PLACEMENTS = ("even", "random")
OVERLAPPING = "overlapping"
"""A placement for training and twins alone: at random, with no regard for one another."""
RADIUS_DISTRIBUTIONS = ("normal", "lognormal")


def radius_moments(blur: Values, distribution: str = "normal") -> tuple[Values, Values]:
    """Return E[R³] and E[R⁴] for a mean radius of 1 and a standard deviation of `blur`."""
    if distribution == "lognormal":
        return (1 + blur**2) ** 3, (1 + blur**2) ** 6
    return 1 + 3 * blur**2, 1 + 6 * blur**2 + 3 * blur**4


@dataclass(frozen=True)
class Population:
    """The parameters of the cluster model. `simulate` explains each."""

    mean_radius: float
    cluster_concentration: float
    background_concentration: float
    radius_blur: float
    position_blur: float
    solute_fraction: float
    placement: str = "even"
    radius_distribution: str = "normal"
    aspect_ratio: float = 1.0
    variants: tuple[tuple[float, float, float], ...] = ()
    """The directions that the clusters' axes may have. With none, they have any."""
    blunt: bool = False
    """Whether the clusters are cylinders, and not spheroids."""

    @property
    def volume_fraction(self) -> float:
        """The clusters' share of the volume, by the lever rule."""
        excess = self.solute_fraction - self.background_concentration
        return excess and excess / (self.cluster_concentration - self.background_concentration)

    @property
    def weighted_radius(self) -> float:
        """E[R⁴] / E[R³]."""
        third, fourth = radius_moments(self.radius_blur, self.radius_distribution)
        return self.mean_radius * fourth / third

    @property
    def overlap(self) -> float:
        """The sum of the clusters' volumes, over the volume that they fill."""
        share = self.volume_fraction
        return -np.log1p(-share) / share if self.placement == OVERLAPPING and share else 1.0

    @property
    def number_density(self) -> float:
        """Clusters per unit volume."""
        third, _ = radius_moments(self.radius_blur, self.radius_distribution)
        return self.volume_fraction * self.overlap / (4 / 3 * np.pi * self.mean_radius**3 * third)

    def truth(self) -> dict[str, float]:
        """Return the population's `POPULATION_VALUES` by name."""
        return {name: float(getattr(self, name)) for name in POPULATION_VALUES}

    def draw_radii(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw radii. A negative one means that the cluster is omitted."""
        normal = rng.standard_normal(count)
        if self.radius_distribution == "lognormal":
            variance = np.log1p(self.radius_blur**2)
            return self.mean_radius * np.exp(np.sqrt(variance) * normal - variance / 2)
        return self.mean_radius * (1 + self.radius_blur * normal)


POPULATION_VALUES = (
    "weighted_radius",
    "cluster_concentration",
    "background_concentration",
    "mean_radius",
    "radius_blur",
    "number_density",
    "volume_fraction",
)
"""What describes a population, in simulations and in estimates alike."""
