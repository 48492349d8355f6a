"""The general model's training set: features of random specimens, beside the truth."""

from pathlib import Path

import numpy as np

from napari_ripley.base.errors import InputError
from napari_ripley.estimation.general import specimens
from napari_ripley.estimation.general.features.measure import measure
from napari_ripley.estimation.general.lookalikes import draw_lookalike
from napari_ripley.estimation.general.specimens import Host, log_uniform
from napari_ripley.estimation.parts import gather_parts
from napari_ripley.estimation.ranges import DEFAULT_RANGES, Ranges
from napari_ripley.running.parallel import Workers
from napari_ripley.running.progress import Progress
from napari_ripley.running.stopping import checkpoint
from napari_ripley.simulation import placement
from napari_ripley.simulation.population import POPULATION_VALUES, Population
from napari_ripley.spatial.voxels import extremes

TRUTH = (
    *POPULATION_VALUES,
    "sample_share",
    "blur",
    "elongation",
    "density_ratio",
    "morphology",
    "host",
)
"""The columns before the features. Lengths are in ion spacings.

sample_share is the share of this specimen's ions in clusters; blur the standard deviation of the
interfaces; elongation the absolute logarithm of the aspect ratio; density_ratio the ions' density
in the clusters over the matrix's; morphology and host are indices.
"""

# These, and the chances of each effect below, were set by judgement.
_PER_HOST = 25
"""Patterns on each host, which make one part on disk."""
_PAPER_SHARE = 0.2
"""Of the hosts, those that carry patterns like the paper's."""
_LOOKALIKE_SHARE = 0.25
"""Of the other patterns, those that are no population of spheres."""
_REVISION = (1, 1)
"""Of the simulations and of the features.

Raise it when the rows would come out differently, so that old parts are not resumed.
"""


def general_rows(
    n_patterns: int,
    ranges: Ranges,
    seed: int,
    folder: Path,
    workers: Workers = None,
    progress: Progress | None = None,
) -> np.ndarray:
    """Return a row for each pattern: the columns of `TRUTH`, then the features."""
    specimens.require_drawable(ranges)
    recipe = {
        "kind": "general",
        "revision": _REVISION,
        "ranges": ranges,
        "seed": seed,
    }
    return gather_parts(
        _make_part,
        lambda: (ranges, seed),
        -(-n_patterns // _PER_HOST),
        folder=folder,
        recipe=recipe,
        workers=workers,
        progress=progress,
    )[:n_patterns]


def _make_part(shared: tuple[Ranges, int], part: int) -> np.ndarray:
    ranges, seed = shared
    rng = np.random.default_rng([seed, part, 2])
    paper = ranges == DEFAULT_RANGES["general"] and rng.random() < _PAPER_SHARE
    host = specimens.packed_cube(rng.uniform(54, 66), rng) if paper else _draw_host(ranges, rng)
    rows: list[np.ndarray] = []
    while len(rows) < _PER_HOST:
        checkpoint()
        if paper and rng.random() > _LOOKALIKE_SHARE / 3:
            made = _paper_pattern(host, rng)
        else:
            made = _general_pattern(host, ranges, rng)
        if made is None:
            continue
        points, is_solute, truth = made
        if 10 < np.count_nonzero(is_solute) < 0.9 * len(points):
            # An inferred window gives the spacing only nearly.
            spacing = rng.normal(1, 0.004)
            slabs = measure(points, points[is_solute], *extremes(points), spacing)
            rows.append(np.r_[truth, part, slabs.mean(axis=0)])
    return np.array(rows, np.float32)


def _draw_host(ranges: Ranges, rng: np.random.Generator) -> Host:
    """Draw a host that is large enough for some clusters within the ranges."""
    span = [(2e4, 1e5), (1e5, 5e5), (5e5, 1.5e6), (1.5e6, 4e6), (4e6, 1e7)]
    n_ions = log_uniform(rng, *span[rng.choice(5, p=[0.13, 0.43, 0.36, 0.06, 0.02])])
    while specimens.draw_population(ranges, int(n_ions / 2), rng) is None and n_ions < 5e6:
        n_ions *= 2
    if n_ions > 4e6 and ranges["mean_radius"][1] < 9:
        n_ions = 4e6
    return specimens.draw_host(n_ions, rng)


_Simulated = tuple[np.ndarray, np.ndarray, list[float]] | None


def _paper_pattern(host: Host, rng: np.random.Generator) -> _Simulated:
    population = specimens.like_the_paper(rng)
    try:
        labels = placement.fit_layout(population, host.points, host.bounds, rng).label(host.points)
    except InputError:
        return None
    mark = placement.mark_fractions if rng.random() < 0.7 else placement.mark_independently
    return host.points, mark(labels, population, rng), _truth(population, labels)


def _general_pattern(host: Host, ranges: Ranges, rng: np.random.Generator) -> _Simulated:
    # Large hosts are kept for large clusters: small ones in them are slow to place and measure.
    least, most = ranges["mean_radius"]
    least = max(least, min(len(host.points) / 5e5, most / 2))
    population = specimens.draw_population(
        ranges | {"mean_radius": (least, most)}, len(host.points), rng
    ) or specimens.draw_population(ranges, len(host.points), rng)
    if population is None:
        return None
    noise, deviations = specimens.draw_noise(population.mean_radius, rng)
    points = host.points
    if rng.random() < _LOOKALIKE_SHARE:
        chances, morphology = draw_lookalike(host, population, rng)
        is_solute = rng.random(len(points), dtype=np.float32) < chances
        truth = [np.nan] * (len(TRUTH) - 2) + [morphology]
    else:
        layout = placement.draw_layout(population, host.bounds, rng)
        width = rng.uniform(0, 0.25 * population.mean_radius) if rng.random() < 0.1 else 0.0
        labels = layout.label(points + host.jitter(width * np.eye(3), rng) if width else points)
        is_solute = _mark(host, labels, population, rng)
        ratio = log_uniform(rng, 0.6, 2.2) if rng.random() < 0.18 else 1.0
        if ratio != 1:
            points = points.copy()
            layout.magnify(points, ratio)
        truth = _truth(population, labels, float(np.hypot(noise, width)), ratio)
    return points + host.jitter(deviations, rng) if noise else points, is_solute, truth


def _mark(
    host: Host, labels: np.ndarray, population: Population, rng: np.random.Generator
) -> np.ndarray:
    way = rng.random()
    if way < 0.15:
        return placement.mark_fractions(labels, population, rng)
    if way < 0.87:
        return placement.mark_independently(labels, population, rng)
    # A mild drift of the matrix, which real specimens have and which is no reason to refuse.
    drift = host.wave(rng, (0.8, 4))
    matrix = population.background_concentration * (
        1 + rng.uniform(0, 0.15) * (drift - drift.mean())
    )
    chances = np.where(labels > 0, np.float32(population.cluster_concentration), matrix)
    return rng.random(len(labels), dtype=np.float32) < chances


def _truth(
    population: Population, labels: np.ndarray, blur: float = 0.0, density_ratio: float = 1.0
) -> list[float]:
    share = np.count_nonzero(labels) / len(labels)
    elongation = abs(np.log(population.aspect_ratio))
    return [*population.truth().values(), share, blur, elongation, density_ratio, 0]
