"""Random populations of clusters for training the general model.

Lengths are in ion spacings. Every range and share here was set by judgement.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from napari_ripley.base.errors import InputError
from napari_ripley.estimation.general.training.hosts import Rng, log_uniform
from napari_ripley.estimation.general.training.priors import (
    LEAST_CONTRAST,
    MOST_VOLUME,
    WHOLE_RANGE,
    Prior,
)
from napari_ripley.estimation.ranges import Ranges
from napari_ripley.simulation.placement import random_directions
from napari_ripley.simulation.population import Population

_FEWEST_CLUSTERS = 3.0
_LONGEST = 14.0
"""The largest aspect ratio, and 1 over the smallest."""
_COMMON = {
    "mean_radius": (1.6, 8.0),
    "cluster_concentration": (0.1, 0.75),
    "background_concentration": (0.0, 0.045),
}
"""Where most real specimens lie. A good part of the draws keeps within it."""


def _commonest(ranges: Ranges) -> Ranges:
    shared = {
        name: (max(low, ranges[name][0]), min(high, ranges[name][1]))
        for name, (low, high) in _COMMON.items()
    }
    return ranges | shared if all(low < high for low, high in shared.values()) else ranges


def _shaped(population: Population, elongated: bool, rng: Rng) -> Population:
    """Make rods or plates of the spheres, or now and then spheroids that are nearly round."""
    if not elongated and rng.random() > 0.15:
        return population
    aspect = log_uniform(rng, *((1.7, _LONGEST) if elongated else (1, 1.7)))
    frame = Rotation.random(None, rng).as_matrix() if rng.random() < 0.75 else np.eye(3)
    diagonals = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / np.sqrt(3)
    choices = [frame[2:], frame[:1], frame[:2], frame, diagonals @ frame, random_directions(6, rng)]
    variants: Any = [*choices, []][rng.choice(7, p=[0.08, 0.06, 0.05, 0.33, 0.15, 0.05, 0.28])]
    return replace(
        population,
        aspect_ratio=aspect ** rng.choice([-1.0, 1.0]),
        variants=tuple(map(tuple, variants)),
        blunt=elongated and rng.random() < 0.3,
    )


def _fits(population: Population, n_ions: int) -> bool:
    """Whether a specimen shows the population: enough clusters, neither too thin nor too long."""
    if not population.background_concentration < population.solute_fraction:
        return False
    share = population.volume_fraction
    aspect = population.aspect_ratio
    if not 0 < share < MOST_VOLUME:
        return False
    count = population.number_density * n_ions
    width = population.mean_radius / np.cbrt(aspect)
    if 1 / 1.7 <= aspect <= 1.7:
        return count > _FEWEST_CLUSTERS
    thinnest, longest = (width, width * aspect) if aspect > 1 else (1.6 * width * aspect, width)
    return count > 5 and share < 0.2 and thinnest > 1 and longest < 0.45 * np.cbrt(n_ions)


def _within(populations: list[Population], ranges: Ranges) -> bool:
    background = populations[0].background_concentration
    fraction = background + sum(each.solute_fraction - background for each in populations)
    return ranges["solute_fraction"][0] <= fraction <= ranges["solute_fraction"][1]


def _split(large: Population, ranges: Ranges, elongated: bool, rng: Rng) -> list[Population]:
    """Give a part of a population's volume to smaller clusters."""
    ratio = log_uniform(rng, 1.75, 4 if rng.random() < 0.65 else 9)
    background, rich = large.background_concentration, large.cluster_concentration
    if rng.random() < 0.55:
        low, high = ranges["cluster_concentration"]
        rich = float(np.clip(rich * log_uniform(rng, 0.3, 1.6), low, high))
    part = rng.uniform(0.08, 0.9)
    share = large.volume_fraction
    small = replace(
        large,
        mean_radius=large.mean_radius / ratio,
        cluster_concentration=max(rich, LEAST_CONTRAST * background),
        radius_blur=rng.uniform(0, 0.28),
        solute_fraction=background + part * share * (rich - background),
    )
    excess = (1 - part) * (large.solute_fraction - background)
    large = replace(large, solute_fraction=background + excess, radius_blur=rng.uniform(0, 0.28))
    return [_shaped(large, elongated, rng), _shaped(small, rng.random() < 0.06, rng)]


def draw_populations(
    ranges: Ranges,
    n_ions: int,
    rng: Rng,
    *,
    two: bool = False,
    elongated: bool = False,
    prior: Prior = WHOLE_RANGE,
) -> list[Population]:
    """Draw one population within the ranges, or a large and a small one. Empty if none fits."""
    spans = _commonest(ranges) if rng.random() < 0.4 and not two else ranges
    for attempt in range(400):
        first = prior.draw_spheres(spans if attempt < 100 else ranges, rng)
        if not _fits(first, n_ions) or (two and first.volume_fraction > 0.35):
            continue
        drawn = _split(first, ranges, elongated, rng) if two else [_shaped(first, elongated, rng)]
        if (
            _within(drawn, ranges)
            and all(_fits(each, n_ions) for each in drawn)
            and drawn[-1].mean_radius >= ranges["mean_radius"][0] * (1.3 if two else 1)
        ):
            return drawn
    return []


def require_drawable(ranges: Ranges) -> None:
    """Refuse ranges within which `draw_populations` finds nothing."""
    rng = np.random.default_rng(0)
    if not any(draw_populations(ranges, 5_000_000, rng) for _ in range(5)):
        raise InputError(
            f"Hardly any clusters fit these ranges: they would fill over {MOST_VOLUME:.0%} of the "
            "volume, or be too few in a specimen. Widen the ranges of the concentrations and "
            "solute_fraction."
        )
