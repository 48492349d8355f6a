"""The one table of the quantities that describe clusters: their names and their units."""

from typing import NamedTuple


class Quantity(NamedTuple):
    title: str
    length_power: int = 0
    """The power of length in its unit."""
    is_fraction: bool = False

    @property
    def unit(self) -> str:
        return {0: "", 1: "nm", -3: "nm⁻³"}[self.length_power]

    @property
    def label(self) -> str:
        """What it is called in tables and on axes."""
        return f"{self.title} ({self.unit})" if self.unit else self.title


QUANTITIES = {
    "weighted_radius": Quantity("Weighted radius", 1),
    "mean_radius": Quantity("Mean radius", 1),
    "radius_blur": Quantity("Radius blur"),
    "cluster_concentration": Quantity("Cluster concentration", is_fraction=True),
    "background_concentration": Quantity("Background concentration", is_fraction=True),
    "number_density": Quantity("Number density", -3),
    "volume_fraction": Quantity("Volume fraction", is_fraction=True),
    "ions_per_cluster": Quantity("Ions per cluster"),
    "atoms_per_cluster": Quantity("Atoms per cluster"),
    "n_clusters": Quantity("Clusters"),
}

LABELS = {name: quantity.label for name, quantity in list(QUANTITIES.items())[:7]}
"""Those of a population, by which a truth, an estimate and the MSA's clusters are compared."""
