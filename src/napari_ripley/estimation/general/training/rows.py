"""The general model's training set: descriptors of random specimens, beside the truth."""

from dataclasses import replace

import numpy as np

from napari_ripley.base.errors import InputError
from napari_ripley.estimation.general.general_2 import GENERAL_2
from napari_ripley.estimation.general.training import instrument
from napari_ripley.estimation.general.training.hosts import (
    Host,
    Rng,
    draw_host,
    log_uniform,
    packed_cube,
)
from napari_ripley.estimation.general.training.lookalikes import MORPHOLOGIES, draw_lookalike
from napari_ripley.estimation.general.training.populations import draw_populations, require_drawable
from napari_ripley.estimation.general.training.priors import (
    WHOLE_RANGE,
    Prior,
    draw_family,
    like_the_paper,
)
from napari_ripley.estimation.parts import TrainingSet, gather_parts
from napari_ripley.estimation.ranges import DEFAULT_RANGES, Ranges
from napari_ripley.running.stopping import checkpoint
from napari_ripley.simulation import placement
from napari_ripley.simulation.population import POPULATION_VALUES, Population
from napari_ripley.spatial.voxels import extremes

OF_POPULATION = (*POPULATION_VALUES, "sample_share", "aspect_ratio", "overlap")
EFFECTS = (
    *("position_error", "blur", "depth_blur", "density_ratio"),
    *("paired", "pair_gap", "pair_depth_gap", "shell"),
)
TRUTH = (
    *(f"{size}_{name}" for size in ("large", "small") for name in OF_POPULATION),
    *EFFECTS,
    *("morphology", "host"),
)
"""The columns before the descriptors, in ion spacings, with NaN for what does not apply.

A lone population is the large one. sample_share is the share of this specimen's ions in clusters;
position_error the ions' standard deviation sideways; blur and depth_blur those of the interfaces;
density_ratio the ions' density in the clusters over the matrix's; paired the share of the matrix's
solute in pairs, and the gaps the standard deviations between a pair's ions; shell the excess of the
shells' concentration over the cores', relative to their mean. morphology and host are indices.
"""

# These, and the chances of each effect below, were set by judgement.
_PER_HOST = 25
"""Patterns on each host, which make one part on disk."""
_PAPER_SHARE = 0.1
"""Of the hosts, those that carry patterns like the paper's."""
_LOOKALIKE_SHARE = 0.15
"""Of the other patterns, those that are no population of clusters."""
_REVISION = (3, 2)
"""Of the simulations and of the descriptors.

Raise it when the rows would come out differently, so that old parts are not resumed.
"""


def general_rows(wanted: TrainingSet) -> np.ndarray:
    """Return a row for each pattern: the columns of `TRUTH`, then the descriptors."""
    require_drawable(wanted.ranges)
    shared = (wanted.ranges, wanted.seed)
    return gather_parts(wanted, _make_part, lambda: shared, _PER_HOST, _REVISION)


def _make_part(shared: tuple[Ranges, int], part: int) -> np.ndarray:
    ranges, seed = shared
    # With the default ranges, every second part is of the common alloys.
    is_default = ranges == DEFAULT_RANGES["general"]
    index, of_alloys = divmod(part, 2) if is_default else (part, 0)
    rng = np.random.default_rng([seed, index, 2 + of_alloys])
    paper = is_default and not of_alloys and rng.random() < _PAPER_SHARE
    host = packed_cube(rng.uniform(54, 66), rng) if paper else _draw_host(ranges, rng)
    rows: list[np.ndarray] = []
    while len(rows) < _PER_HOST:
        checkpoint()
        if paper and rng.random() > _LOOKALIKE_SHARE:
            made = _paper_pattern(host, rng)
        else:
            made = _general_pattern(
                host, ranges, draw_family(rng) if of_alloys else WHOLE_RANGE, rng
            )
        if made is None:
            continue
        points, is_solute, truth = made
        if 10 < np.count_nonzero(is_solute) < 0.9 * len(points):
            # An inferred window gives the spacing only nearly.
            spacing = rng.normal(1, 0.004)
            solute = points.compress(is_solute, axis=0)
            slabs = GENERAL_2.measure(points, solute, *extremes(points), spacing)
            known = [(truth | {"host": part}).get(name, np.nan) for name in TRUTH]
            rows.append(np.r_[known, slabs.mean(axis=0)])
    return np.array(rows, np.float32)


def _draw_host(ranges: Ranges, rng: Rng) -> Host:
    """Draw a host that is large enough for some clusters within the ranges."""
    span = [(2e4, 1e5), (1e5, 4e5), (4e5, 1.2e6), (1.2e6, 3e6), (3e6, 1e7)]
    n_ions = log_uniform(rng, *span[rng.choice(5, p=[0.09, 0.46, 0.38, 0.058, 0.012])])
    while not draw_populations(ranges, int(n_ions / 4), rng) and n_ions < 5e6:
        n_ions *= 2
    if ranges["mean_radius"][1] < 9:
        n_ions = min(n_ions, 2e4 * max(ranges["mean_radius"][1], 3) ** 2.4)
    return draw_host(n_ions, rng)


_Truth = dict[str, float]
_Simulated = tuple[np.ndarray, np.ndarray, _Truth] | None
_NO_EFFECTS = dict.fromkeys((*EFFECTS, "morphology"), 0.0) | {
    "density_ratio": 1.0,
    "pair_gap": np.nan,
    "pair_depth_gap": np.nan,
}


def _paper_pattern(host: Host, rng: Rng) -> _Simulated:
    population = like_the_paper(rng)
    try:
        labels = placement.fit_layout(population, host.points, host.bounds, rng).label(host.points)
    except InputError:
        return None
    mark = placement.mark_fractions if rng.random() < 0.7 else placement.mark_independently
    truth = _NO_EFFECTS | _truth("large", population, np.count_nonzero(labels) / len(labels))
    return host.points, mark(labels, population, rng), truth


def _general_pattern(host: Host, ranges: Ranges, prior: Prior, rng: Rng) -> _Simulated:
    lookalike = rng.random() < _LOOKALIKE_SHARE
    two = not lookalike and rng.random() < prior.two
    elongated = not lookalike and rng.random() < prior.chance_of_elongated(two)
    # Large hosts are kept for large clusters: small ones in them are slow to place and measure.
    least, most = ranges["mean_radius"]
    coarse = ranges | {"mean_radius": (max(least, min(host.n_seen / 7e5, most / 2)), most)}
    populations = draw_populations(
        coarse, host.n_seen, rng, two=two, elongated=elongated, prior=prior
    )
    if not populations:
        return None
    clean = rng.random() < prior.clean
    truth = dict(_NO_EFFECTS)
    points = host.points
    if lookalike:
        chances, truth["morphology"] = draw_lookalike(host, populations[0], rng)
        is_solute = rng.random(len(points), dtype=np.float32) < chances
        owners = np.zeros(len(points), np.int8)
    else:
        layouts = [placement.draw_layout(each, host.bounds, rng) for each in populations]
        if not all(len(layout.radii) for layout in layouts):
            return None
        is_solute, owners, effects = _mark(host, populations, layouts, rng)
        truth |= effects | {"morphology": list(MORPHOLOGIES).index("two" if two else "spheres")}
        if not clean and rng.random() < prior.magnified:
            ratio = prior.draw_density_ratio(owners > 0, rng)
            points, truth["density_ratio"] = instrument.magnified(
                host, layouts, owners > 0, ratio, rng
            )
    points = points.copy() if host.distortion is None else points + host.distortion
    if not clean and rng.random() < 0.8:
        deviations = instrument.draw_noise(populations[-1].mean_radius, rng)
        points += host.jitter(deviations, rng)
        truth["position_error"], _, depth = np.linalg.norm(deviations, axis=1)
        truth["depth_blur"] = np.hypot(depth, truth["blur"])
        truth["blur"] = np.hypot(truth["position_error"], truth["blur"])
    only_pairs = lookalike and np.ptp(chances) == 0
    if only_pairs or (not clean and rng.random() < 0.3):
        truth["paired"] = rng.uniform(0.1, 0.6) if only_pairs else rng.uniform(0, 0.67) ** 2
        _, truth["pair_gap"], truth["pair_depth_gap"] = gaps = instrument.draw_pair_deviations(rng)
        in_matrix = np.flatnonzero(is_solute & (owners == 0))
        placement.pair_up(points, in_matrix, truth["paired"], gaps, rng)
    if (seen := host.sees(points)) is not None:
        points, is_solute, owners = points.compress(seen, axis=0), is_solute[seen], owners[seen]
    for index, population in enumerate([] if lookalike else populations):
        share = np.count_nonzero(owners == index + 1) / len(owners)
        if share == 0:
            return None
        # Small clusters have only the room that the large ones leave.
        room = 1 - populations[0].volume_fraction if index else 1.0
        if population.volume_fraction > 0.3:  # crowded ones push some of their number out
            room = share / population.volume_fraction
        truth |= _truth(("large", "small")[index], population, share, room)
    return points, is_solute, truth


def _mark(
    host: Host, populations: list[Population], layouts: list[placement.Layout], rng: Rng
) -> tuple[np.ndarray, np.ndarray, _Truth]:
    """Return which ions are solute, each one's population from 1, and what else was drawn."""
    first = populations[0]
    width = rng.uniform(0, 0.25 * populations[-1].mean_radius) if rng.random() < 0.1 else 0.0
    points = host.points + host.jitter(width * np.eye(3), rng) if width else host.points
    labels = layouts[0].label(points)
    effects = {"blur": width, "depth_blur": width}
    owners = (labels > 0).view(np.int8)
    if len(populations) == 1 and rng.random() < 0.1:
        return placement.mark_fractions(labels, first, rng), owners, effects
    rich, poor = first.cluster_concentration, first.background_concentration
    spread = min(rng.uniform(0, 0.15) * rich, (1 - rich) / 2) if rng.random() < 0.12 else 0
    chances = np.r_[poor, rng.normal(rich, spread, len(layouts[0].radii))].astype("f4")[labels]
    if first.mean_radius > 3 and rng.random() < 0.11:
        core = rng.uniform(0.5, 0.85) ** 3
        richest = (rich - (1 - core) * poor) / (0.45 + 0.55 * core)
        inner = rng.uniform(poor, np.clip(richest, poor, 1))
        outer = (rich - core * inner) / (1 - core)
        if outer <= 1:
            cores = replace(layouts[0], radii=layouts[0].radii * np.cbrt(core)).label(points)
            chances[labels > 0], chances[cores > 0] = outer, inner
            effects["shell"] = (outer - inner) / rich
    if len(populations) > 1:
        small = (layouts[1].label(points) > 0) & (labels == 0)
        chances[small] = populations[1].cluster_concentration
        owners[small] = 2
    if rng.random() < 0.25:
        # A mild drift of the matrix, which real specimens have and which is no reason to refuse.
        drift = host.wave(rng, (0.8, 4))
        chances += (owners == 0) * (poor * rng.uniform(0, 0.15) * (drift - drift.mean()))
    return rng.random(len(labels), dtype=np.float32) < chances, owners, effects


def _truth(prefix: str, population: Population, share: float, room: float = 1.0) -> _Truth:
    values = population.truth() | {"sample_share": share, "overlap": population.overlap}
    values["aspect_ratio"] = population.aspect_ratio
    values |= {name: values[name] * room for name in ("number_density", "volume_fraction")}
    return {f"{prefix}_{name}": value for name, value in values.items()}
