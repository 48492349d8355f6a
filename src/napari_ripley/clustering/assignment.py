"""From linked solute ions to a label for every ion, and the figures of the whole specimen."""

from typing import Any, NamedTuple

import numpy as np

from napari_ripley.clustering.census import Census, take_census
from napari_ripley.clustering.hosts import label_hosts
from napari_ripley.clustering.job import MsaJob
from napari_ripley.clustering.linking import keep_sizes
from napari_ripley.clustering.parameters import Parameters
from napari_ripley.data.pattern import Pattern
from napari_ripley.running.progress import Progress
from napari_ripley.statistics.relabeling import has_hosts


class Assignment(NamedTuple):
    labels: np.ndarray  # of all ions
    members: np.ndarray  # the positions of the solute ions in clusters, made whole across faces
    member_labels: np.ndarray
    census: Census


def assign(
    job: MsaJob, linked: np.ndarray, parameters: Parameters, progress: Progress | None = None
) -> Assignment:
    pattern = job.pattern
    kept = keep_sizes(linked, parameters.n_min, parameters.n_max)
    members = job.solute.points[kept > 0]
    member_labels = kept[kept > 0]
    labels = label_hosts(job, members, member_labels, parameters, progress)
    in_given_order = np.empty_like(kept)
    in_given_order[job.solute.source] = kept
    labels[pattern.is_solute] = in_given_order
    if pattern._cell is not None:
        members = pattern._cell.unwrapped(members, member_labels, parameters.d_max)
    census = take_census(pattern, members, member_labels, parameters.d_max, parameters.n_min)
    return Assignment(labels, members, member_labels, census)


def summarize(pattern: Pattern, assignment: Assignment) -> dict[str, Any]:
    """Return the summary fields of `Clusters`, with None for what is undefined."""
    _, _, radius, share = assignment.census
    inside = assignment.census.volume_inside
    centered = assignment.census.is_centered_inside
    n_solute = len(assignment.members)
    n_total = int(np.count_nonzero(assignment.labels))
    volume = pattern.window.volume
    hosts = has_hosts(pattern)
    return {
        "weighted_radius": _ratio((inside * radius).sum(), inside.sum()),
        "mean_radius": _ratio(radius[centered].sum(), centered.sum()),
        "cluster_concentration": _ratio(n_solute, n_total) if hosts else None,
        "background_concentration": (
            _ratio(pattern.n_solute - n_solute, len(pattern) - n_total) if hosts else None
        ),
        "volume_fraction": float(
            n_total / len(pattern) if hosts else min(inside.sum() / volume, 1)
        ),
        "number_density": float(share.sum() / volume),
        "number_density_error": float(np.sqrt((share**2).sum()) / volume) if n_solute else None,
    }


def _ratio(numerator: float, denominator: float) -> float | None:
    return float(numerator / denominator) if denominator else None
