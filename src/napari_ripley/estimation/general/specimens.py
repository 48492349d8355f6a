"""Random specimens for training the general model: hosts, populations and instrument effects.

Lengths are in ion spacings. Every range and share here was set by judgement.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from napari_ripley.base.errors import InputError
from napari_ripley.estimation.ranges import Ranges
from napari_ripley.simulation.hosts import fill_box, in_cone
from napari_ripley.simulation.placement import Bounds, random_directions
from napari_ripley.simulation.population import Population
from napari_ripley.simulation.simulator import DEPTH_NOISE_SHARE
from napari_ripley.spatial.voxels import extremes

_FEWEST_CLUSTERS = 3.0
_SPARE_ROWS = 1000


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    """Draw a number whose logarithm is uniform."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


@dataclass(frozen=True)
class Host:
    """Ions one unit apart on average, which many training patterns share."""

    points: np.ndarray
    bounds: Bounds
    _normals: np.ndarray

    def jitter(self, deviations: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return normal errors for all ions, as stored normal deviates times a 3 x 3 matrix."""
        start = rng.integers(_SPARE_ROWS)
        return self._normals[start : start + len(self.points)] @ deviations.astype(np.float32)

    def wave(self, rng: np.random.Generator, periods: tuple[float, float]) -> np.ndarray:
        """Return a plane sine wave, whose period is a random multiple of the host's size."""
        return _wave(self.points, rng, log_uniform(rng, *periods) * np.cbrt(len(self.points)))


def _wave(points: np.ndarray, rng: np.random.Generator, period: float) -> np.ndarray:
    vector = (random_directions(1, rng)[0] * 2 * np.pi / period).astype(np.float32)
    return np.sin(points @ vector + np.float32(rng.uniform(0, 2 * np.pi)))


def _host(points: np.ndarray, rng: np.random.Generator) -> Host:
    normals = rng.standard_normal((len(points) + _SPARE_ROWS, 3), dtype=np.float32)
    return Host(points.astype(np.float32), extremes(points), normals)


def packed_cube(side: float, rng: np.random.Generator) -> Host:
    """Return a cube of the paper's sphere packing."""
    return _host(fill_box("packing", np.zeros(3), np.full(3, side), 1.0, rng), rng)


def draw_host(n_ions: float, rng: np.random.Generator) -> Host:
    """Draw a box or a needle of any proportions, of a crystal, a packing or random points."""
    kind = rng.choice(["fcc", "bcc", "packing", "poisson"], p=[0.3, 0.3, 0.15, 0.25])
    whole = kind == "poisson" or rng.random() < (0.7 if kind == "packing" else 0.12)
    kept = 1.0 if whole else rng.uniform(0.3, 0.9)
    taper = rng.uniform(0, 1) if rng.random() < 0.65 else None
    if taper is None:
        sides, filled = np.exp(rng.normal(0, 0.4, 3) * rng.integers(2)), 1.0
    else:
        sides = np.array([1, 1, log_uniform(rng, 0.4, 4)])
        filled = np.pi / 12 * (1 + taper + taper**2)
    sides = sides * np.cbrt(n_ions / (filled * sides.prod()))
    rotation = Rotation.random(None, rng).as_matrix() if rng.random() < 0.6 else None
    points = fill_box(kind, np.zeros(3), sides, 1 / kept, rng, kept=kept, rotation=rotation)
    if taper is not None:
        points = points[in_cone(points, sides, taper)]
    if rng.random() < 0.25:
        # Reconstructions are unevenly dense: squeeze and stretch the host along slow waves.
        for _ in range(3):
            direction, period = random_directions(1, rng)[0], log_uniform(rng, 25, 150)
            phase = points @ direction * (2 * np.pi / period) + rng.uniform(0, 2 * np.pi)
            shift = rng.uniform(0, 0.12) * period / (2 * np.pi)
            points += shift * np.sin(phase)[:, None] * direction
    return _host(points, rng)


def _with_ends(
    rng: np.random.Generator, span: tuple[float, float], low: float, high: float
) -> float:
    """Draw uniformly, but each end with its own chance: pure clusters and equal radii do occur."""
    return float(rng.choice([span[0], rng.uniform(*span), span[1]], p=[low, 1 - low - high, high]))


def draw_population(ranges: Ranges, n_ions: int, rng: np.random.Generator) -> Population | None:
    """Draw clusters within the ranges, of which `n_ions` hold some. None if none are found."""
    for _ in range(300):
        rich = _with_ends(rng, ranges["cluster_concentration"], 0, 0.06)
        if rng.random() < 0.3:
            rich = log_uniform(rng, *ranges["cluster_concentration"])
        least, most = ranges["background_concentration"]
        most = max(least, min(most, rich / 1.8))
        background = least + (most - least) * _with_ends(rng, (0, 1), 0.05, 0) ** rng.choice(
            [1, 2, 4]
        )
        share = log_uniform(rng, *((0.008, 0.25) if rng.random() < 0.65 else (0.001, 0.38)))
        fraction = background + share * (rich - background)
        span = ranges["solute_fraction"]
        if span[1] < 2 * span[0]:
            fraction = rng.uniform(*span)
        lognormal = rng.random() < 0.2
        least, most = ranges["radius_blur"]
        population = Population(
            mean_radius=log_uniform(rng, *ranges["mean_radius"]),
            cluster_concentration=rich,
            background_concentration=background,
            radius_blur=_with_ends(rng, (least, max(least, most * (1 - lognormal / 4))), 0.08, 0),
            position_blur=rng.uniform(*ranges["position_blur"]),
            solute_fraction=fraction,
            placement="random" if rng.random() < 0.68 else "even",
            radius_distribution="lognormal" if lognormal else "normal",
            aspect_ratio=log_uniform(rng, 1 / 1.65, 1.65) if rng.random() < 0.25 else 1.0,
        )
        if (
            span[0] <= fraction <= span[1]
            and background < fraction < rich
            and population.volume_fraction < 0.4
            and population.number_density * n_ions > _FEWEST_CLUSTERS
        ):
            return population
    return None


def require_drawable(ranges: Ranges) -> None:
    """Refuse ranges within which `draw_population` finds nothing."""
    rng = np.random.default_rng(0)
    if all(draw_population(ranges, 5_000_000, rng) is None for _ in range(5)):
        raise InputError(
            "Hardly any clusters fit these ranges: they would fill over 40% of the volume, or be "
            "too few in a specimen. Widen the ranges of the concentrations and solute_fraction."
        )


def like_the_paper(rng: np.random.Generator) -> Population:
    """Draw from a little beyond the paper's ranges: a regime of few clusters, worth extra care."""
    population = Population(
        mean_radius=rng.uniform(1.8, 6.9),
        cluster_concentration=rng.uniform(0.17, 1.01),
        background_concentration=rng.uniform(0, 0.033),
        radius_blur=rng.uniform(0, 0.5),
        position_blur=rng.uniform(0, 0.22),
        solute_fraction=rng.uniform(0.043, 0.059),
    )
    rich = min(population.cluster_concentration, 1.0)
    return dataclasses.replace(population, cluster_concentration=rich)


def draw_noise(radius: float, rng: np.random.Generator) -> tuple[float, np.ndarray]:
    """Return the ions' largest position error, and the matrix that `Host.jitter` takes."""
    if rng.random() < 0.5:
        return 0.0, np.zeros((3, 3))
    sideways = rng.uniform(0, min(1.8, 0.5 * radius))
    depth = DEPTH_NOISE_SHARE if rng.random() < 0.6 else rng.uniform(0, 1)
    deviations = np.diag([sideways, sideways, sideways * depth])
    if rng.random() < 0.1:
        deviations = deviations @ Rotation.random(None, rng).as_matrix()
    return sideways, deviations
