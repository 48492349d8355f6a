"""What a reader should know before trusting a set of clusters."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from napari_ripley.base.wording import Remark
from napari_ripley.clustering.clusters import Clusters
from napari_ripley.clustering.cut_spheres import cuts_most_spheres
from napari_ripley.data.pattern import Pattern
from napari_ripley.statistics.relabeling import has_hosts

# Every limit in this file was set by judgement. They decide notes, and no number.
_UNEVEN = 1.35
_FEW = 10
_SAME_RADIUS = 0.005  # relative: about what three digits show


def write_notes(clusters: Clusters) -> tuple[str, ...]:
    """Return the pattern's notes, and the cautions that these clusters call for."""
    pattern = clusters.pattern
    table = clusters.table
    sizes = clusters.size_distribution
    notes = list(pattern.notes)
    if not has_hosts(pattern):
        notes.append(
            "There are no host ions, so concentrations cannot be measured, and points spread "
            "evenly over the window stand in for relabeled copies."
        )
    n_min, n_max = clusters.n_min, clusters.n_max or np.inf
    if too_large := sizes["observed"][sizes["n_solute"] > n_max].sum():
        notes.append(f"Clusters larger than n_max count as matrix: {too_large:,} of them.")
    if table.empty:
        notes.append(f"No cluster of {n_min:,} solute ions or more was kept.")
        return tuple(notes)
    chance = sizes.get("relabeled_matrix", sizes["relabeled"])
    by_chance = chance[sizes["n_solute"].between(n_min, n_max)].sum()
    if by_chance > 0.1 * len(table):
        notes.append(
            f"Chance may account for some of these clusters: a relabeled copy has {by_chance:,.1f} "
            f"at the same parameters, against {len(table):,} found."
        )
    if pattern._cell is not None:
        notes.append(Remark("Clusters are joined across the cell's periodic faces."))
    notes += _doubts(pattern, max(n_min, clusters.order + 1), table)
    return (*notes, *_magnification(clusters), *_why_radii_differ(clusters))


def _magnification(clusters: Clusters) -> list[str]:
    ratio = clusters.density_ratio
    radius = clusters.count_radius
    if ratio is None or radius is None or 1 / _UNEVEN < ratio < _UNEVEN:
        return []
    which, off = ("denser", "small") if ratio > 1 else ("thinner", "large")
    return [
        f"Ions are {which} in the clusters than in the matrix, about {ratio:.2g} times as dense. "
        f"If local magnification is the cause, the radii are too {off}: the weighted radius from "
        f"the counts of ions, count_radius, is {radius:.3g} nm."
    ]


def _why_radii_differ(clusters: Clusters) -> list[str]:
    """Explain summaries that are not the plain means of the table's radius column."""
    if clusters.weighted_radius is None:
        return []
    table = clusters.table
    radius = table["radius"]
    compared = {"weighted": (clusters.weighted_radius, np.average(radius, weights=radius**3))}
    if clusters.mean_radius is not None:
        compared["mean"] = clusters.mean_radius, radius.mean()
    differences = [
        f"the {name} radius is {summary:.3g} where the table's radius column gives {plain:.3g}"
        for name, (summary, plain) in compared.items()
        if abs(summary - plain) > _SAME_RADIUS * plain and f"{summary:.3g}" != f"{plain:.3g}"
    ]
    if clusters.mean_radius is None:
        differences.append("there is no mean radius, as no cluster is at least half inside")
    if not differences:
        return []
    causes = []
    if cut := int(table["on_edge"].sum()):
        causes.append(
            f"take each cluster on the edge ({cut:,} of {len(table):,}) for part of a whole "
            "sphere, counted by its share inside"
        )
    if (table["n_lobes"] > 1).any():
        causes.append("count each round lobe by itself")
    return [
        Remark(
            f"In the summaries, {', and '.join(differences)}. The table measures the ions as "
            f"found, while the summaries {', and '.join(causes)}. The column corrected_radius "
            "allows for that."
        )
    ]


def _doubts(pattern: Pattern, smallest: int, table: pd.DataFrame) -> list[str]:
    notes = []
    solute = table["n_solute"]
    if 4 / 3 * np.pi * table["radius"].max() ** 3 > pattern.window.volume / 4:
        notes.append(
            "One cluster spans much of the specimen, so radii and number density mean little. "
            "Either d_max is too large, or the solute forms a network, a layer or a boundary."
        )
    elif len(table) < _FEW:
        notes.append(f"With so few clusters, {len(table)}, the summaries describe no population.")
    elif np.median(solute) < 3 * smallest:
        notes.append(
            "Most clusters are not far above the smallest that these parameters can find, so some "
            "are probably missed: the number density and the volume fraction are then too low."
        )
    elongated = (table["aspect_ratio"] > 2.5) & (table["n_lobes"] == 1) & (solute >= 30)
    if solute[elongated].sum() > solute.sum() / 3:
        notes.append(
            "Much of the solute is in elongated or flat clusters, which a radius describes badly. "
            "Use the principal axes in the table."
        )
    if len(table) >= _FEW and _share_in_contact(table) > 0.55:
        notes.append(
            "Most clusters all but touch another. They may be pieces of rods, of a boundary or of "
            "a network, and not separate precipitates: look at them before quoting these figures."
        )
    if (merged := int((table["n_lobes"] > 1).sum())) > 0:
        notes.append(
            Remark(
                f"Clusters that look like round precipitates in contact: {merged:,} of "
                f"{len(table):,}. Each is one row of the table, but the radii and the number "
                "density count its lobes."
            )
        )
    if len(table) >= _FEW and cuts_most_spheres(
        pattern._surface, table["corrected_radius"].median()
    ):
        notes.append(
            "The specimen is only a few cluster radii thick, so the number density rests on cut "
            "clusters. Allow 20% beyond its counting error."
        )
    if table["on_edge"].all():
        notes.append("Every cluster touches the edge of the specimen, so their sizes are unsure.")
    return notes


def _share_in_contact(table: pd.DataFrame) -> float:
    centers = table[["x", "y", "z"]].to_numpy()
    radius = table["radius"].to_numpy()
    distances, nearest = KDTree(centers).query(centers, k=2)
    return float(np.mean(distances[:, 1] < 1.2 * (radius + radius[nearest[:, 1]])))
