"""What training draws its clusters from: the whole range, or a family of alloys that is often run.

Lengths are in ion spacings. Every range and share was set by judgement. Those of the families are
from the literature, and widened so that the model learns no one alloy's numbers.
"""

from dataclasses import dataclass

import numpy as np

from napari_ripley.estimation.general.training.hosts import Rng, log_uniform
from napari_ripley.estimation.ranges import Ranges
from napari_ripley.simulation.population import OVERLAPPING, Population

MOST_VOLUME = 0.55
LEAST_CONTRAST = 1.6
_Span = tuple[float, float]


def _with_ends(rng: Rng, span: _Span, low: float, high: float) -> float:
    """Draw uniformly, but each end with its own chance: pure clusters and equal radii do occur."""
    return float(rng.choice([span[0], rng.uniform(*span), span[1]], p=[low, 1 - low - high, high]))


class Prior:
    """The whole range. The attributes are chances; a `clean` specimen is imaged without error."""

    two = 0.22
    clean = 0.2
    magnified = 0.65

    def chance_of_elongated(self, is_two: bool) -> float:
        return 0.42 if is_two else 0.3

    def draw_spheres(self, ranges: Ranges, rng: Rng) -> Population:
        rich = _with_ends(rng, ranges["cluster_concentration"], 0, 0.05)
        if rng.random() < 0.3:
            rich = log_uniform(rng, *ranges["cluster_concentration"])
        least, most = ranges["background_concentration"]
        most = max(least, min(most, rich / LEAST_CONTRAST))
        background = least + (most - least) * _with_ends(rng, (0, 1), 0.04, 0) ** rng.choice(
            [1, 2, 4]
        )
        spans = [(0.007, 0.15), (0.0008, 0.3), (0.15, MOST_VOLUME)]
        share = log_uniform(rng, *spans[rng.choice(3, p=[0.62, 0.24, 0.14])])
        fraction = background + share * (rich - background)
        if ranges["solute_fraction"][1] < 2 * ranges["solute_fraction"][0]:
            fraction = rng.uniform(*ranges["solute_fraction"])
        lognormal = rng.random() < 0.2
        least, most = ranges["radius_blur"]
        most = max(least, most * (1 - lognormal / 4) * rng.choice([0.6, 1]))
        return Population(
            mean_radius=log_uniform(rng, *ranges["mean_radius"]),
            cluster_concentration=rich,
            background_concentration=background,
            radius_blur=_with_ends(rng, (least, most), 0.07, 0),
            position_blur=rng.uniform(*ranges["position_blur"]),
            solute_fraction=fraction,
            placement=rng.choice(["random", "even", OVERLAPPING], p=[0.62, 0.21, 0.17]),
            radius_distribution="lognormal" if lognormal else "normal",
        )

    def draw_density_ratio(self, in_cluster: np.ndarray, rng: Rng) -> float:
        """Draw the ions' density in the clusters, over that in the matrix."""
        spans = [(1, 3), (2.5, 11), (0.22, 1)]
        ratio = log_uniform(rng, *spans[rng.choice(3, p=[0.5, 0.23, 0.27])])
        # Clusters that fill much of the volume leave little matrix to give way.
        return float(
            ratio ** min(1, 0.15 / (np.count_nonzero(in_cluster) / len(in_cluster) + 1e-9))
        )


WHOLE_RANGE = Prior()


@dataclass(frozen=True)
class Family(Prior):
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

    clean = 0.07
    magnified = 0.8

    def chance_of_elongated(self, is_two: bool) -> float:
        return self.elongated

    def draw_density_ratio(self, in_cluster: np.ndarray, rng: Rng) -> float:
        return log_uniform(rng, *self.density_ratio)

    def draw_spheres(self, ranges: Ranges, rng: Rng) -> Population:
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
    "zones": Family(
        14, (1.6, 6), (0.09, 0.65), (0.005, 0.04), (0.004, 0.17), (0.9, 3.2), overlapping=0.4
    ),
    "rods and plates": Family(
        8, (3, 12), (0.2, 0.8), (0.0015, 0.03), (0.002, 0.08), (0.9, 3), elongated=1
    ),
    "zones beside precipitates": Family(
        21,
        (5, 15),
        (0.3, 0.8),
        (0.004, 0.035),
        (0.01, 0.17),
        (0.9, 3.2),
        overlapping=0.05,
        two=1,
        elongated=0.6,
    ),
    "dispersoids": Family(6, (4, 18), (0.15, 0.35), (0.0001, 0.002), (0.002, 0.06), (0.27, 1)),
    "unmixing": Family(
        16, (3, 12), (0.45, 0.95), (0.05, 0.25), (0.02, 0.48), (1, 2.3), overlapping=0.6
    ),
    "superalloys": Family(
        16, (3.5, 24), (0.14, 0.32), (0.02, 0.1), (0.06, 0.54), (0.8, 1.3), overlapping=0.6
    ),
}


def draw_family(rng: Rng) -> Family:
    """Draw a family by its weight, which is larger for those that are hard to measure."""
    families = list(_FAMILIES.values())
    weights = np.array([each.weight for each in families])
    return families[rng.choice(len(families), p=weights / weights.sum())]


def like_the_paper(rng: Rng) -> Population:
    """Draw from a little beyond the paper's ranges: a regime of few clusters, worth extra care."""
    return Population(
        mean_radius=rng.uniform(1.8, 6.9),
        cluster_concentration=min(rng.uniform(0.17, 1.01), 1.0),
        background_concentration=rng.uniform(0, 0.033),
        radius_blur=rng.uniform(0, 0.5),
        position_blur=rng.uniform(0, 0.22),
        solute_fraction=rng.uniform(0.043, 0.059),
    )
