"""Place a population's clusters among given points, and mark the solute."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from napari_ripley.base.checks import read_only
from napari_ripley.base.errors import InputError
from napari_ripley.running.stopping import checkpoint
from napari_ripley.simulation import spheres
from napari_ripley.simulation.hosts import fill_box
from napari_ripley.simulation.population import OVERLAPPING, Population

Bounds = tuple[np.ndarray, np.ndarray]

_NEIGHBOUR_DISTANCE = 1.037
"""Derived, to 0.2%: the packing's mean distance to the nearest neighbour at an intensity of 1."""
_SPACING_RANGE = (0.75, 1.5)
"""The factors by which a fit may scale the clusters' spacing. Set by judgement."""
_PAPER_TOLERANCE = 0.005
"""From the paper: how far a pattern's solute fraction may be from the one asked for."""
_MOST_PACKED = 0.4
"""The share of the volume that the room kept round spheroids may fill. Set by judgement."""
_CHUNK = 1 << 23


@dataclass(frozen=True)
class Layout:
    """Where the clusters are: each one's centre, equal-volume radius and axis of symmetry."""

    centres: np.ndarray
    radii: np.ndarray
    axes: np.ndarray
    aspect_ratio: float
    bounds: Bounds
    apart: bool = True
    """Whether the clusters could be pushed clear of one another."""
    blunt: bool = False
    """Whether they are cylinders, and not spheroids."""

    @property
    def _spheroids(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        return self.centres, self.radii, self.axes, self.aspect_ratio

    def label(self, points: np.ndarray) -> np.ndarray:
        """Return each point's cluster, from 1, or 0 for the matrix."""
        labels = np.empty(len(points), np.int32)
        for start in range(0, len(points), _CHUNK):
            checkpoint()
            chunk = read_only(points[start : start + _CHUNK])
            labels[start : start + _CHUNK] = spheres.label_points(
                chunk, *self._spheroids, self.blunt, *self.bounds
            )
        return labels

    def magnify(
        self, points: np.ndarray, density_ratio: float, fade: float = 1.0, depth_share: float = 0.0
    ) -> None:
        """Move the points in place, so that clusters are `density_ratio` times as dense.

        The shift fades out over `fade` radii. Of the change in the density's logarithm, the
        `depth_share` comes from shifts along z.
        """
        if density_ratio != 1:
            sideways = density_ratio ** ((depth_share - 1) / 2) - 1
            in_depth = density_ratio**-depth_share - 1
            spheres.magnify(points, *self._spheroids, (sideways, in_depth), fade, *self.bounds)


def random_directions(count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw unit vectors, uniformly on the sphere."""
    vectors = rng.standard_normal((count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def draw_layout(population: Population, bounds: Bounds, rng: np.random.Generator) -> Layout:
    """Sample the population as a specimen does: the solute fraction is right only on average."""
    return _layouts(population, bounds, rng, closest=1.0)(1.0)


def fit_layout(
    population: Population,
    points: np.ndarray,
    bounds: Bounds,
    rng: np.random.Generator,
    tries: int = 30,
) -> Layout:
    """Sample the population, scaling the clusters' spacing until `points` get its solute fraction.

    The fit aims at 1% of the solute in clusters, and settles for the paper's 0.005 of all points.
    """
    target = population.volume_fraction
    if target == 0:
        return draw_layout(population, bounds, rng)
    contrast = population.cluster_concentration - population.background_concentration
    tolerance = min(_PAPER_TOLERANCE, 0.1 * population.solute_fraction) / contrast
    # A random pick, since a regular one could beat against a crystal.
    n_probes = int(max(200_000, 20_000 / target))
    probes = points
    if len(points) > 2 * n_probes:
        probes = points[rng.integers(len(points), size=n_probes)]
    for _ in range(tries):
        at_spacing = _layouts(population, bounds, rng, _SPACING_RANGE[0])
        spacing = 1.0
        tried = []
        for attempt in range(10):
            layout = at_spacing(spacing)
            share = np.count_nonzero(layout.label(probes)) / len(probes)
            tried.append((abs(share - target) if layout.apart else np.inf, attempt, layout))
            if tried[-1][0] < 0.01 * target:
                break
            spacing = np.clip(spacing * np.cbrt(max(share / target, 0.3)), *_SPACING_RANGE)
        error, _, layout = min(tried)
        if error < tolerance:
            return layout
    raise InputError(
        f"Clusters of mean radius {population.mean_radius:g} that fill {target:.1%} of the volume "
        "cannot be fitted into this specimen. Make the specimen larger or the clusters smaller, "
        "or lower the volume fraction by raising cluster_concentration."
    )


def _layouts(
    population: Population, bounds: Bounds, rng: np.random.Generator, closest: float
) -> Callable[[float], Layout]:
    """Return one sample of the population, as a function of a factor on the clusters' spacing."""
    aspect = float(population.aspect_ratio)
    if population.volume_fraction == 0:
        return lambda _: Layout(np.empty((0, 3)), np.empty(0), np.empty((0, 3)), aspect, bounds)
    longest = max(aspect, 1) / np.cbrt(aspect)
    spacing = population.number_density ** (-1 / 3)
    margin = population.mean_radius * (1.5 + 4 * population.radius_blur) * longest
    low, high = bounds[0] - margin, bounds[1] + margin
    middle, half = (low + high) / 2, (high - low) / 2
    if population.placement == "even":
        shift = population.position_blur * _NEIGHBOUR_DISTANCE
        reach = half / (spacing * closest) + 3 * shift
        sites = fill_box("packing", -reach, reach, 1.0, rng)
        sites += shift * rng.standard_normal((len(sites), 1)) * random_directions(len(sites), rng)
        count = len(sites)
    else:
        count = rng.poisson(np.prod(high - low) / (spacing * closest) ** 3)
    all_radii = population.draw_radii(count, rng)
    all_axes = random_directions(count, rng)
    seed = rng.integers(2**63)
    if population.variants:
        all_axes = np.array(population.variants)[rng.integers(len(population.variants), size=count)]
    # Spheroids may come closer than their tips would allow, or few of them would fit.
    room_per_radius = min(
        np.sqrt(longest), max(np.cbrt(_MOST_PACKED / population.volume_fraction), 1)
    )

    def at_spacing(factor: float) -> Layout:
        chosen = all_radii > 0
        if population.placement == "even":
            chosen &= (np.abs(sites) * (spacing * factor) <= half).all(axis=1)
        else:
            chosen[round(count * (closest / factor) ** 3) :] = False
        radii, axes = all_radii[chosen], all_axes[chosen]
        room = radii * room_per_radius
        if population.placement == "even":
            centres = middle + sites[chosen] * (spacing * factor)
        elif population.placement == OVERLAPPING:
            centres = np.random.default_rng(seed).uniform(low, high, (len(radii), 3))
        else:
            centres = spheres.scatter_apart(room, low, high, np.random.default_rng(seed))
        apart = population.placement == OVERLAPPING or spheres.push_apart(centres, room, low, high)
        outside = np.linalg.norm(centres - np.clip(centres, *bounds), axis=1)
        near = outside < radii * longest
        shapes = (centres[near], radii[near], axes[near], aspect)
        return Layout(*shapes, bounds, apart=apart, blunt=population.blunt)

    return at_spacing


def mark_fractions(
    labels: np.ndarray, population: Population, rng: np.random.Generator
) -> np.ndarray:
    """Mark the stated fraction of each cluster's points and of the matrix's, as the paper does."""
    sizes = np.bincount(labels)
    shares = np.full(len(sizes), population.cluster_concentration)
    shares[0] = population.background_concentration
    wanted = np.floor(sizes * shares + rng.random(len(sizes))).astype(np.int64)
    return spheres.mark_exactly(labels, sizes, wanted, rng)


def mark_independently(
    labels: np.ndarray, population: Population, rng: np.random.Generator
) -> np.ndarray:
    """Mark each point by its own chance, as detection does."""
    draws = rng.random(len(labels), dtype=np.float32)
    return (draws < population.background_concentration) | (
        (labels > 0) & (draws < population.cluster_concentration)
    )


def pair_up(
    points: np.ndarray,
    chosen: np.ndarray,
    share: float,
    deviations: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Move a share of the chosen points into pairs, in place, as multiple hits do."""
    first, second = rng.choice(chosen, (2, int(share * len(chosen) / 2)), replace=False)
    if len(first):
        moved = points[first] + deviations * rng.standard_normal((len(first), 3))
        points[second] = np.clip(moved, points[first].min(axis=0), points[first].max(axis=0))
