"""Solute that is not random and yet no population of clusters, for the model to learn to refuse.

Lengths are in ion spacings. Every range and share here was set by judgement.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from napari_ripley.estimation.general.training.hosts import Host, Rng, log_uniform
from napari_ripley.simulation.placement import Layout, draw_layout, random_directions
from napari_ripley.simulation.population import Population


def _gradient(host: Host, population: Population, rng: Rng) -> np.ndarray:
    form = rng.integers(4)
    if form == 0:
        middle = host.points[rng.integers(len(host.points))]
        axes = slice(0, rng.integers(2, 4))
        slope = np.linalg.norm(host.points[:, axes] - middle[axes], axis=1) * rng.choice([-1, 1])
    elif form == 1:
        slope = host.wave(rng, (0.6, 4)) + host.wave(rng, (0.6, 4))
    else:
        slope = _heights(host, rng)
    level = (slope - slope.min()) / np.ptp(slope)
    if form == 3:
        level = (1 + np.tanh((level - rng.uniform(0.2, 0.8)) * log_uniform(rng, 2, 100))) / 2
    level = level ** log_uniform(rng, 0.7, 4)
    # Scaled so that the concentration changes by anything from a few percent to all of it.
    share = population.volume_fraction
    strength = log_uniform(rng, 0.1, 1.5)
    floor = -population.background_concentration / (
        population.cluster_concentration - population.background_concentration
    )
    return floor + (share - floor) * (1 + min(strength, 1) * (level / level.mean() - 1))


def _heights(host: Host, rng: Rng) -> np.ndarray:
    direction = np.eye(3)[rng.integers(3)] if rng.random() < 0.4 else random_directions(1, rng)[0]
    return host.points @ direction.astype(np.float32)


def _profile(distances: np.ndarray, half_width: float, rng: Rng) -> np.ndarray:
    if rng.random() < 0.6:
        return (np.abs(distances) < half_width).astype(np.float32)
    return np.exp(-np.minimum((distances / half_width) ** 2, 30))


def _boundaries(host: Host, population: Population, rng: Rng) -> np.ndarray:
    level = np.zeros(len(host.points), np.float32)
    half_width = log_uniform(rng, 0.5, 7)
    for _ in range(rng.choice([1, 1, 1, 2, 3])):
        heights = _heights(host, rng)
        if rng.random() < 0.3:
            heights += rng.uniform(0, 8) * host.wave(rng, (0.7, 3))
        level = np.maximum(level, _profile(heights - rng.choice(heights), half_width, rng))
    return level * log_uniform(rng, 0.2, 1)


def _layers(host: Host, population: Population, rng: Rng) -> np.ndarray:
    period = log_uniform(rng, 4, 70)
    phase = _heights(host, rng) / period + rng.random()
    level = _profile(phase - np.floor(phase) - 0.5, log_uniform(rng, 0.03, 0.3), rng)
    return level * log_uniform(rng, 0.2, 1)


def _rods(host: Host, population: Population, rng: Rng) -> np.ndarray:
    """Endless rods, as discs in the host's shadow along each of their directions."""
    radius = log_uniform(rng, 1.2, 11)
    n_directions = rng.choice([1, 1, 1, 2, 3, 6, 10])
    covered = population.volume_fraction * len(host.points) ** (2 / 3) / (np.pi * radius**2)
    count = max(round(covered / n_directions), 1)
    inside = np.zeros(len(host.points), bool)
    for _ in range(n_directions):
        frame = Rotation.random(None, rng).as_matrix()
        if rng.random() < 0.5 / n_directions:
            frame = np.roll(np.eye(3), rng.integers(3), axis=0)
        shadow = host.points @ (frame * [1, 1, 0]).astype(np.float32)
        centres = shadow[rng.integers(len(shadow), size=count)].astype(float)
        if count > 4 and rng.random() < 0.4:
            pitch = max(len(host.points) ** (1 / 3) / np.sqrt(count), 2.5 * radius)
            centres = np.round(centres / pitch) * pitch
        sample = shadow[::50].astype(float)
        bounds = (sample.min(axis=0) - radius, sample.max(axis=0) + radius)
        discs = Layout(centres, np.full(count, radius), np.zeros((count, 3)), 1.0, bounds)
        inside |= discs.label(shadow) > 0
    return inside


def _network(host: Host, population: Population, rng: Rng) -> np.ndarray:
    period = log_uniform(rng, 8, 60) / np.cbrt(len(host.points))
    field = sum(host.wave(rng, (period * 0.8, period * 1.25)) for _ in range(12)) / np.sqrt(6)
    level = (1 + np.tanh((field - rng.uniform(-0.2, 0.6)) * log_uniform(rng, 0.5, 8))) / 2
    return level * log_uniform(rng, 0.1, 0.6)


def _mixed(host: Host, population: Population, rng: Rng) -> np.ndarray:
    clusters = draw_layout(population, host.bounds, rng).label(host.points) > 0
    if rng.random() < 0.3 and population.number_density * len(host.points) > 60:
        heights = _heights(host, rng)
        return clusters & (heights < np.quantile(heights[::50], rng.uniform(0.2, 0.55)))
    for _ in range(5):
        boundary = _boundaries(host, population, rng)
        if (boundary**2).mean() > 0.3 * clusters.mean():
            break
    else:
        boundary = _layers(host, population, rng)
        boundary /= max(boundary.max(), 1e-9)
    return np.maximum(clusters, boundary)


def _specks(host: Host, population: Population, rng: Rng) -> np.ndarray:
    if rng.random() < 0.5:  # nothing but the pairs of multiple hits
        return np.zeros(len(host.points), bool)
    small = replace(population, mean_radius=rng.uniform(0.65, 1), radius_blur=0.1)
    count = min(round(small.number_density * len(host.points)), len(host.points) // 50) + 1
    ions = host.points[rng.integers(len(host.points), size=count)]
    centres = ions + rng.normal(0, 0.4, (count, 3))
    radii = np.full(count, small.mean_radius)
    return Layout(centres, radii, np.zeros((count, 3)), 1.0, host.bounds).label(host.points) > 0


MORPHOLOGIES = {
    "spheres": "separate clusters",
    "gradient": "a gradient, or regions of different composition",
    "layers": "layers or a decorated boundary",
    "rods": "lines that cross the specimen",
    "network": "a connected network or bands",
    "mixed": "clusters beside a boundary, or in only a part of the specimen",
    "specks": "groups of a few ions, too small to have a radius",
    "two": "two populations of clusters",
}
"""The classes that a new model learns, and how its notes describe them.

The first and the last are populations, of clusters of any shape.
"""

_Maker = Callable[[Host, Population, Rng], np.ndarray]
_MAKERS: tuple[tuple[_Maker, str, float], ...] = (
    (_gradient, "gradient", 0.14),
    (_boundaries, "layers", 0.14),
    (_layers, "layers", 0.09),
    (_rods, "rods", 0.24),
    (_network, "network", 0.13),
    (_mixed, "mixed", 0.13),
    (_specks, "specks", 0.13),
)
"""Each gives every ion a level from 0, the matrix, to 1, the clusters. Then its class and share."""


def draw_lookalike(host: Host, population: Population, rng: Rng) -> tuple[np.ndarray, int]:
    """Return each ion's chance of being solute, and the index of the morphology."""
    make, morphology, _ = _MAKERS[rng.choice(len(_MAKERS), p=[share for *_, share in _MAKERS])]
    low, high = population.background_concentration, population.cluster_concentration
    chances = low + np.float32(high - low) * make(host, population, rng)
    return chances, list(MORPHOLOGIES).index(morphology)
