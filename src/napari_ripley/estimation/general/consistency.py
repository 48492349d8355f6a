"""Make predicted values obey the lever rule, and the moments of a normal distribution of radii."""

from typing import TypeVar

import numpy as np

from napari_ripley.simulation.population import radius_moments

Columns = dict[str, np.ndarray]
Value = TypeVar("Value")

PREFIXES = ("large_", "small_")
"""Of the values of each of two populations. Those of all clusters together have none."""
LEAST_OVERLAP = 1.03
"""Set by judgement: less overlap than this is not told from none."""


def balance_one(
    values: Columns, fraction: np.ndarray, background_error: np.ndarray, share_error: np.ndarray
) -> Columns:
    rich = np.clip(values["cluster_concentration"], fraction * 1.01, 1)
    background = np.clip(values["background_concentration"], 0, fraction)
    # The lever rule gives a second estimate of the clusters' share: weigh the two by their errors.
    by_lever = (fraction - background) / (rich - background)
    trust = share_error**2 / (share_error**2 + (background_error / (rich - background)) ** 2)
    share = np.minimum(trust * by_lever + (1 - trust) * values["sample_share"], fraction / rich)
    background = np.maximum((fraction - share * rich) / (1 - share), 0)
    return _derived(values, rich, share) | {"background_concentration": background}


def balance_two(values: Columns, fraction: np.ndarray) -> Columns:
    """Return the values of each, which share the solute that the matrix leaves, and of both."""
    background = values["background_concentration"]
    parts = unprefixed(values)
    riches = [np.clip(part["cluster_concentration"], background + 1e-4, 1) for part in parts]
    excess = sum(p["sample_share"] * (r - background) for p, r in zip(parts, riches, strict=True))
    scale = np.maximum(fraction - background, 1e-9) / excess
    large, small = (
        _derived(part, rich, scale * part["sample_share"])
        for part, rich in zip(parts, riches, strict=True)
    )
    return together(large, small) | prefixed(large, small)


def unprefixed(values: dict[str, Value]) -> list[dict[str, Value]]:
    """Return the values of the large population, and those of the small."""
    return [
        {k.removeprefix(prefix): value for k, value in values.items() if k.startswith(prefix)}
        for prefix in PREFIXES
    ]


def prefixed(*parts: Columns) -> Columns:
    named = zip(PREFIXES, parts, strict=True)
    return {prefix + name: each for prefix, part in named for name, each in part.items()}


def together(large: Columns, small: Columns) -> Columns:
    """Return the values of all clusters of two populations. The shape is that of the large."""

    def mean(name: str, by: str) -> np.ndarray:
        return (large[name] * large[by] + small[name] * small[by]) / (large[by] + small[by])

    large, small = (
        part | {"square": part["mean_radius"] ** 2 * (1 + part["radius_blur"] ** 2)}
        for part in (large, small)
    )
    values = {name: large[name] for name in ("aspect_ratio", "length", "thickness")}
    values |= {name: large[name] + small[name] for name in ("number_density", "volume_fraction")}
    for name in ("weighted_radius", "cluster_concentration", "overlap"):
        values[name] = mean(name, "volume_fraction")
    for name in ("mean_radius", "ions_per_cluster"):
        values[name] = mean(name, "number_density")
    spread = mean("square", "number_density") / values["mean_radius"] ** 2 - 1
    return values | {"radius_blur": np.sqrt(np.maximum(spread, 0))}


def dimensions(mean_radius: np.ndarray, aspect: np.ndarray) -> Columns:
    """Return the longest and the shortest diameter of a spheroid of that sphere's volume."""
    diameters = 2 * mean_radius / np.cbrt(aspect) * np.array([np.ones_like(aspect), aspect])
    return {"length": diameters.max(axis=0), "thickness": diameters.min(axis=0)}


def _derived(values: Columns, rich: np.ndarray, share: np.ndarray) -> Columns:
    blur = np.maximum(values["radius_blur"], 0)
    third, fourth = radius_moments(blur)
    mean_radius = values["weighted_radius"] * third / fourth
    volume = 4 / 3 * np.pi * mean_radius**3 * third
    # General-1 knows neither overlap nor shape.
    overlap, aspect = (values.get(name, np.ones_like(blur)) for name in ("overlap", "aspect_ratio"))
    overlap = np.where(overlap > LEAST_OVERLAP, overlap, 1)
    return dimensions(mean_radius, aspect) | {
        "weighted_radius": values["weighted_radius"],
        "cluster_concentration": rich,
        "mean_radius": mean_radius,
        "radius_blur": blur,
        "number_density": share * overlap / volume,
        "volume_fraction": share,
        "ions_per_cluster": volume,
        "overlap": overlap,
        "aspect_ratio": aspect,
    }
