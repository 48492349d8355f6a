"""The result of the maximum separation algorithm."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from napari_ripley.base.files import PathLike
from napari_ripley.base.results import axes, plain
from napari_ripley.clustering import plots
from napari_ripley.clustering.export import write_indexed_pos
from napari_ripley.clustering.parameters import Parameters
from napari_ripley.data.pattern import Pattern
from napari_ripley.io.tables_out import write_csv

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Clusters:
    """The clusters that `msa` found. Lengths are in the pattern's unit; None is undefined.

    Attributes
    ----------
    labels : (n,) array of int32
        One for each point of the pattern: 0 for the matrix, 1 for the cluster with most solute.
    table : DataFrame
        A row for each cluster, in the order of their labels.
    d_max, n_min, order, envelope, erosion, n_max, detection_efficiency, seed
        The values used, whether given or chosen.
    reasons : dict
        For each parameter that was chosen from the data, why.
    weighted_radius, mean_radius : float or None
        The mean Guinier radius, weighted by volume and by number. A cluster that the surface cuts
        is restored to its whole sphere, and each round lobe of a cluster counts by itself.
    cluster_concentration, background_concentration : float or None
        The solute's share of all ions in clusters, and of all ions in the matrix.
    volume_fraction : float
        The share of the ions that are in clusters; with no host ions, of the volume.
    number_density, number_density_error : float, float or None
        Clusters per unit volume, each counted by its share inside the window, and the standard
        error of that count.
    matrix_composition : DataFrame
        ``species``, ``count``, ``fraction`` and its counting ``error``.
    size_histogram, neighbour_distances, size_distribution : DataFrame
        The numbers behind `plot`, `plot_neighbours` and `plot_sizes`.
    notes : tuple of str
    """

    pattern: Pattern
    labels: np.ndarray
    table: pd.DataFrame
    d_max: float
    n_min: int
    order: int
    envelope: float
    erosion: float
    n_max: int | None
    detection_efficiency: float | None
    seed: int
    reasons: dict[str, str]
    weighted_radius: float | None
    mean_radius: float | None
    cluster_concentration: float | None
    background_concentration: float | None
    volume_fraction: float
    number_density: float
    number_density_error: float | None
    matrix_composition: pd.DataFrame
    size_histogram: pd.DataFrame
    neighbour_distances: pd.DataFrame
    size_distribution: pd.DataFrame
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        radius = "" if self.weighted_radius is None else f", R_w {self.weighted_radius:.3g}"
        return (
            f"<Clusters: {self.n_clusters:,}{radius}, at d_max {self.d_max:g}, n_min {self.n_min}, "
            f"order {self.order}, envelope {self.envelope:g}, erosion {self.erosion:g}>"
        )

    @property
    def n_clusters(self) -> int:
        return len(self.table)

    @property
    def arguments(self) -> dict[str, Any]:
        """The keywords with which `msa` gives these clusters again."""
        names = (*Parameters._fields, "detection_efficiency", "seed")
        return {name: getattr(self, name) for name in names}

    def to_dict(self) -> dict[str, Any]:
        """Return the parameters, the summaries and the table as strict JSON values."""
        left_out = ("pattern", "labels", "neighbour_distances", "size_distribution")
        values = {f.name: getattr(self, f.name) for f in fields(self) if f.name not in left_out}
        return plain({"n_clusters": self.n_clusters, **values, "window": self.pattern.window})

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the histogram of the clusters' radii."""
        return plots.draw_radii(axes(ax), self.size_histogram, self.weighted_radius)

    def plot_neighbours(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the distances to the k-th solute neighbour, observed and relabeled."""
        return plots.draw_neighbours(axes(ax), self.neighbour_distances, self.order, self.d_max)

    def plot_sizes(self, ax: "Axes | None" = None) -> "Axes":
        """Draw how many clusters reach each size, observed and relabeled."""
        return plots.draw_sizes(axes(ax), self.size_distribution, self.n_min)

    def to_csv(self, path: PathLike) -> None:
        """Write the table as CSV that is safe to open in a spreadsheet."""
        write_csv(self.table, path)

    def to_pos(self, path: PathLike) -> None:
        """Write the clusters' ions as a POS file indexed by cluster, and its RRNG beside it."""
        write_indexed_pos(path, self.pattern.positions, self.labels)
