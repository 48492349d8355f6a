"""Ions, solutes and simulations as layer data. Columns are x, y, z, which is not mirrored."""

from collections.abc import Iterable
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from napari.settings import get_plugin_settings

from napari_ripley.data.pattern import Pattern
from napari_ripley.viewer.dataset import METADATA_KEY, Dataset, LayerData, Tag

UNRANGED = "unranged"
_GREY = (0.55, 0.55, 0.55, 1.0)
_SOLUTE = "#f28c1a"
_TWIN = "#1ab2d9"


def most_points() -> int:
    return int(get_plugin_settings("napari-ripley").display.most_points)


def subsample(n_points: int, most: int) -> np.ndarray:
    """Return the sorted indices of at most `most` points, the same ones every time."""
    if n_points <= most:
        return np.arange(n_points)
    return np.sort(np.random.default_rng(0).choice(n_points, most, replace=False, shuffle=False))


def palette() -> list[tuple[float, ...]]:
    """Return colours that show on both a black and a white canvas. Grey is for unranged ions."""
    pairs = colormaps["tab20"](np.arange(20)).tolist()
    return [tuple(rgba) for rgba in pairs[::2] + pairs[1::2] if len(set(rgba[:3])) > 1]


def species_colours(names: Iterable[str]) -> dict[str, tuple[float, ...]]:
    return dict(zip(names, cycle(palette())))


def has_clusters(dataset: Dataset) -> bool:
    clusters = dataset.study.results.get("clusters")
    return clusters is not None and clusters.n_clusters > 0


def solute_look(behind_clusters: bool) -> dict[str, Any]:
    """Return how the solute is drawn: as a haze when there are clusters to see through it."""
    if behind_clusters:
        return {"opacity": 0.25, "blending": "translucent_no_depth"}
    return {"opacity": 1.0, "blending": "translucent"}


def layer_options(dataset: Dataset, role: str, title: str, clusters: Any = None) -> dict[str, Any]:
    return {
        "name": f"{title} · {dataset.name}",
        "metadata": {METADATA_KEY: Tag(dataset, role, clusters)},
        **dataset.placement,
    }


def points_layer(
    dataset: Dataset,
    role: str,
    positions: np.ndarray,
    out_of: int,
    *,
    clusters: Any = None,
    **options: Any,
) -> LayerData:
    """Return a Points layer, whose name says so if `positions` are a subsample."""
    share = f"{100 * len(positions) / max(out_of, 1):.3g}"
    title = role if len(positions) == out_of else f"{role} ({share}% subsample)"
    look = {"border_width": 0, "antialiasing": 0, "ndim": 3}
    return positions, {**layer_options(dataset, role, title, clusters), **look, **options}, "points"


def ions_layer(dataset: Dataset) -> LayerData:
    """Return all ions, coloured by species. They are hidden once there is a solute to see."""
    study = dataset.study
    source: Any = study.pattern if study.ions is None else study.ions
    chosen = subsample(len(source), most_points())
    positions = source.positions[chosen]
    options = _by_species(dataset, source.species, chosen, "grey")
    if getattr(source, "mass_to_charge", None) is not None:
        options["features"]["mass_to_charge"] = source.mass_to_charge[chosen]
    sides = np.subtract(*np.percentile(positions, [99, 1], axis=0))
    sides = np.maximum(sides, sides.max() / 100 or 1)
    size = 0.6 * (sides.prod() / len(positions)) ** (1 / 3)
    visible = study.pattern is None
    return points_layer(
        dataset, "ions", positions, len(source), size=size, visible=visible, **options
    )


def solute_layer(dataset: Dataset) -> LayerData:
    pattern = dataset.study.build_pattern()
    chosen = _solute_sample(pattern)
    return points_layer(
        dataset,
        "solute",
        pattern.positions[chosen],
        pattern.n_solute,
        size=solute_size(pattern),
        **solute_look(has_clusters(dataset)),
        **_by_species(dataset, pattern.species, chosen, _SOLUTE),
    )


def twin_layer(dataset: Dataset, twin: Pattern) -> LayerData:
    """Return a simulated twin's solute, moved to lie beside the data."""
    low, high = twin.window.bounds
    return points_layer(
        dataset,
        "twin",
        twin.positions[_solute_sample(twin)],
        twin.n_solute,
        size=solute_size(twin),
        face_color=_TWIN,
        translate=(0, 1.15 * (high - low)[1], 0),
    )


def truth_layer(dataset: Dataset) -> LayerData:
    """Return a simulation's true clusters as spheres, hidden until the user wants to compare."""
    simulation = dataset.study.results["simulation"]
    return points_layer(
        dataset,
        "true clusters",
        simulation.centers,
        len(simulation.centers),
        size=2 * simulation.radii if len(simulation.radii) else 1,
        features={"radius": simulation.radii},
        face_color=_TWIN,
        shading="spherical",
        opacity=0.5,
        visible=False,
    )


def solute_size(pattern: Pattern) -> float:
    """About one ion across, and larger where solutes are so few that they would be lost."""
    shown = min(pattern.n_solute, most_points())
    return max(0.8 * pattern.spacing, 0.22 * (pattern.window.volume / shown) ** (1 / 3))


def _solute_sample(pattern: Pattern) -> np.ndarray:
    return np.flatnonzero(pattern.is_solute)[subsample(pattern.n_solute, most_points())]


def _by_species(
    dataset: Dataset, species: pd.Categorical | None, chosen: np.ndarray, plain: str
) -> dict[str, Any]:
    if species is None:
        return {"face_color": plain, "features": {}}
    shown = species[chosen]
    ions = dataset.study.ions
    known = species if ions is None or ions.species is None else ions.species
    colours = species_colours(known.categories)
    by_code = np.array([*(colours[name] for name in shown.categories), _GREY], np.float32)
    face_color = by_code[shown.codes]
    if shown.isna().any():
        shown = shown.set_categories(list(dict.fromkeys([*shown.categories, UNRANGED])))
        shown = shown.fillna(UNRANGED)
    return {"face_color": face_color, "features": {"species": shown}}
