"""The families of alloys that are most often run, which get half of the general model's training.

Lengths are in ion spacings. The ranges are those in the literature, widened by judgement, so that
the model learns no one alloy's numbers.
"""

from dataclasses import dataclass

import numpy as np

from napari_ripley.estimation.general.hosts import Rng, log_uniform
from napari_ripley.simulation.population import OVERLAPPING, Population

_Span = tuple[float, float]


@dataclass(frozen=True)
class Family:
    """Ranges of the clusters' values, and the chances of each form."""

    weight: float
    radius: _Span
    rich: _Span
    poor: _Span
    share: _Span
    density_ratio: _Span
    overlapping: float = 0.1
    two: float = 0.0
    elongated: float = 0.0

    def draw_spheres(self, rng: Rng) -> Population:
        rich, poor = min(rng.uniform(*self.rich), 1.0), log_uniform(rng, *self.poor)
        apart = "random" if rng.random() < 0.8 else "even"
        return Population(
            mean_radius=log_uniform(rng, *self.radius),
            cluster_concentration=rich,
            background_concentration=poor,
            radius_blur=rng.uniform(0.02, 0.35),
            position_blur=rng.uniform(0, 0.3),
            solute_fraction=poor + log_uniform(rng, *self.share) * (rich - poor),
            placement=OVERLAPPING if rng.random() < self.overlapping else apart,
            radius_distribution="lognormal" if rng.random() < 0.2 else "normal",
        )


_FAMILIES = {
    "steels": Family(19, (2, 11), (0.1, 1.03), (0.0008, 0.04), (0.001, 0.12), (1, 4.5)),
    "zones": Family(14, (1.6, 6), (0.09, 0.65), (0.005, 0.04), (0.004, 0.17), (0.9, 3.2), 0.4),
    "rods and plates": Family(
        8, (3, 12), (0.2, 0.8), (0.0015, 0.03), (0.002, 0.08), (0.9, 3), elongated=1
    ),
    "zones beside precipitates": Family(
        21, (5, 15), (0.3, 0.8), (0.004, 0.035), (0.01, 0.17), (0.9, 3.2), 0.05, 1, 0.6
    ),
    "dispersoids": Family(6, (4, 18), (0.15, 0.35), (0.0001, 0.002), (0.002, 0.06), (0.27, 1)),
    "unmixing": Family(16, (3, 12), (0.45, 0.95), (0.05, 0.25), (0.02, 0.48), (1, 2.3), 0.6),
    "superalloys": Family(16, (3.5, 24), (0.14, 0.32), (0.02, 0.1), (0.06, 0.54), (0.8, 1.3), 0.6),
}


def draw_family(rng: Rng) -> Family:
    """Draw a family by its weight, which is larger for those that are hard to measure."""
    families = list(_FAMILIES.values())
    weights = np.array([each.weight for each in families])
    return families[rng.choice(len(families), p=weights / weights.sum())]
