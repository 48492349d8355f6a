"""The table of the features: their sizes, orientations and compositions."""

from typing import Any

import numpy as np
import pandas as pd

from napari_ripley.data.atoms import split_ions
from napari_ripley.data.pattern import Pattern
from napari_ripley.surveying.maps import Maps
from napari_ripley.surveying.margins import Cut

_COLUMNS = {
    "feature": int,
    "kind": str,
    "share": float,
    "n_ions": int,
    **dict.fromkeys(["x", "y", "z", "volume", "area", "length", "width"], float),
    **dict.fromkeys(["direction_x", "direction_y", "direction_z", "solute_fraction"], float),
    "rich_in": str,
    "density": float,
    "free_zone": float,
}
# Set by judgement: what `rich_in` lists is beyond chance, and half again as common as in the bulk.
_SIGNIFICANT = 4.0
_LEAST_RATIO = 1.5
_MOST_LISTED = 4


def as_table(pattern: Pattern, rows: list[dict[str, Any]]) -> pd.DataFrame:
    """Give the rows the same columns and types, however many there are."""
    types = _COLUMNS | {f"fraction_{name}": float for name in _species_names(pattern)}
    table = pd.DataFrame(rows, columns=list(types)).astype(types)
    names = _species_names(pattern)
    ions = table.iloc[:, len(_COLUMNS) :].to_numpy()
    atoms = split_ions(ions, names, pattern._atoms_of(names))
    shares = pd.DataFrame(atoms.fractions, columns=[f"atomic_share_{x}" for x in atoms.elements])
    return pd.concat([table, shares], axis=1)


def _species_names(pattern: Pattern) -> list[str]:
    return [] if pattern.species is None else [str(name) for name in pattern.species.categories]


def measure(maps: Maps, cuts: list[Cut], n_ions: np.ndarray) -> list[dict[str, Any]]:
    """Return a row for each feature, given the number of ions with each label."""
    # Each feature's core has its label, the bulk has 0, and the margins have one more.
    cores = np.where(maps.labels > 0, len(cuts) + 1, 0).astype(np.uint16)
    widths = [_width(maps, cut) for cut in cuts]
    for cut, width in zip(cuts, widths, strict=True):
        core = cut.distance <= (0 if cut.candidate.solid else max(width / 2, 0.75))
        cores[cut.box][core & (maps.labels[cut.box] == cut.label)] = cut.label
    ions, solute = (
        np.bincount(cores.ravel(), field.ravel(), len(cuts) + 2)
        for field in (maps.ions, maps.counts[0])
    )
    whole = maps.depth > 1
    with np.errstate(invalid="ignore", divide="ignore"):
        density = np.divide(
            *(np.bincount(cores[whole], w, len(ions)) for w in (maps.ions[whole], None))
        )
        density /= density[0]
    names, species = _species_names(maps.pattern), _count_species(maps, cores, len(ions))
    rows = []
    for cut, width in zip(cuts, widths, strict=True):
        k = cut.label
        counts = species[[0, k]] if names else solute[[0, k], None]
        rows.append(
            {"feature": k, "kind": cut.candidate.kind}
            | {"share": n_ions[k] / n_ions.sum(), "n_ions": n_ions[k]}
            | _geometry(maps, cut, width)
            | {"solute_fraction": solute[k] / max(ions[k], 1), "density": density[k]}
            | {"rich_in": _rich_in(names or ["solute"], counts, ions[[0, k]])}
            | {
                f"fraction_{name}": count / max(ions[k], 1)
                for name, count in zip(names, species[k], strict=True)
            }
        )
    return rows


def _count_species(maps: Maps, cores: np.ndarray, n_labels: int) -> np.ndarray:
    species = maps.pattern.species
    if species is None:
        return np.zeros((n_labels, 0))
    n_codes = len(species.categories) + 1
    counts = np.zeros(n_labels * n_codes, np.int64)
    for rows, voxels in maps.chunks():
        cells = cores.ravel()[voxels].astype(np.intp) * n_codes + species.codes[rows] + 1
        inside = maps.pattern._inside
        counts += np.bincount(
            cells if inside is None else cells[inside[rows]], minlength=len(counts)
        )
    return counts.reshape(n_labels, n_codes)[:, 1:]


def _rich_in(names: list[str], counts: np.ndarray, ions: np.ndarray) -> str:
    """Name what is enriched, given the counts in the bulk and in the core, the most first."""
    expected = counts[0] / max(ions[0], 1) * ions[1]
    significant = 2 * (np.sqrt(counts[1]) - np.sqrt(expected)) > _SIGNIFICANT
    rich = significant & (
        counts[1] > np.minimum(_LEAST_RATIO * expected, expected + 0.05 * ions[1])
    )
    order = np.argsort(expected - counts[1], kind="stable")
    return ", ".join([names[k] for k in order if rich[k]][:_MOST_LISTED])


def _width(maps: Maps, cut: Cut) -> float:
    """The full width at half height of the unsmoothed enrichment."""
    feature = cut.candidate
    if feature.solid or np.isfinite(feature.width):
        return feature.width
    near = (cut.distance <= cut.margin) & (maps.labels[cut.box] == cut.label)
    distance, ions = cut.distance[near], maps.ions[cut.box][near]
    shells = (distance * 1.5 / 2**feature.level).astype(np.intp)
    totals, places, counts = (
        np.bincount(shells, weights)
        for weights in (ions, ions * distance, maps.counts[feature.channel][cut.box][near])
    )
    filled = totals >= 20
    if filled.sum() < 2:
        return float(2**feature.level)
    excess = counts[filled] / totals[filled] - maps.view(feature.channel, 1).baseline
    falling = np.minimum.accumulate(excess[excess[:2].argmax() :])
    half = np.interp(-falling[0] / 2, -falling, (places[filled] / totals[filled])[-len(falling) :])
    return float(2 * half)


def _unsmoothed(maps: Maps, cut: Cut) -> float:
    """Smoothing shrinks a convex phase, but keeps its excess: return its true size over that."""
    counts = maps.counts[cut.candidate.channel]
    usual = counts[maps.free].sum() / max(maps.ions[maps.free].sum(), 1)
    excess = counts[cut.box] - usual * maps.ions[cut.box]
    core, near = (float(excess[cut.distance <= reach].sum()) for reach in (0, 2))
    return float(np.clip(near / (core or 1), 1, 1.5))


def _geometry(maps: Maps, cut: Cut, width: float) -> dict[str, float]:
    feature, voxel = cut.candidate, maps.voxel
    volume = np.nan
    if feature.solid:
        volume = np.clip(
            maps.depth[tuple(np.rint(feature.points).astype(np.intp).T)] + 0.5, 0, 1
        ).sum()
        if feature.level == 1:
            volume *= _unsmoothed(maps, cut)
        if feature.kind == "cap":
            width = volume / max(feature.area, 1)
    direction = feature.direction / (np.linalg.norm(feature.direction) or np.nan)
    direction = direction * np.sign(direction[np.abs(direction).argmax()])
    center = maps.origin + (feature.points.mean(axis=0) + 0.5) * voxel
    return (
        dict(zip("xyz", center, strict=True))
        | {f"direction_{axis}": value for axis, value in zip("xyz", direction, strict=True)}
        | {"volume": volume * voxel**3, "area": feature.area * voxel**2}
        | {"length": feature.length * voxel, "width": width * voxel}
        | {"free_zone": cut.free_zone * voxel}
    )
