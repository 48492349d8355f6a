"""The one table of the quantities that describe clusters: their names and their units."""

import math
from statistics import NormalDist
from typing import Any, NamedTuple

from napari_ripley.base.wording import figure, power_of_ten, supported

ATOMIC = "at.%"
IONIC = "% of ions"
_PER_CUBIC_METRE = 1e27


class Quantity(NamedTuple):
    """Scripts get nm and fractions. People are shown percentages, and densities in m⁻³."""

    title: str
    length_power: int = 0
    """The power of length in its unit."""
    is_fraction: bool = False
    of_ions: bool = False
    of_atoms: bool = False

    @property
    def factor(self) -> float:
        """From a script's unit to the one that is shown."""
        return 100 if self.is_fraction else _PER_CUBIC_METRE if self.length_power == -3 else 1

    def unit(self, percent: str = ATOMIC) -> str:
        if self.is_fraction:
            return percent if self.of_ions else ATOMIC if self.of_atoms else "%"
        return {0: "", 1: "nm", -3: "m⁻³"}[self.length_power]

    def label(self, percent: str = ATOMIC) -> str:
        """Return what it is called in tables and on axes."""
        return f"{self.title} ({unit})" if (unit := self.unit(percent)) else self.title

    def text(self, value: Any) -> str:
        """Return a value in the unit that is shown."""
        return "" if value is None else figure(value * self.factor)

    def cells(self, value: float, low: float, high: float) -> tuple[str, str]:
        """Return a value and its interval, with the digits that the interval supports."""
        middle, ends, power = self._digits(value, low, high)
        return middle + power, " to ".join(ends) + power

    def quoted(
        self, value: float, low: float, high: float, *, unit: str = "", level: str = ""
    ) -> str:
        """Return "1.52 nm (1.45 to 1.60)", with any `level` at the start of the brackets."""
        middle, ends, power = self._digits(value, low, high)
        unit = unit if unit in ("", "%", IONIC) else f" {unit}"
        if not value:
            return f"under {ends[1]}{power}{unit}" if high else "0"
        interval = f"({level}{' to '.join(ends)})"
        return f"{middle} {interval}{power}{unit}" if power else f"{middle}{unit} {interval}"

    def _digits(self, value: float, low: float, high: float) -> tuple[str, list[str], str]:
        size = (value or high) * self.factor
        power = math.floor(math.log10(size)) if 1e9 <= size < math.inf else 0
        middle, *ends = supported(*(x * self.factor / 10.0**power for x in (value, low, high)))
        return middle, ends, power_of_ten(power) * bool(power)


QUANTITIES = {
    "weighted_radius": Quantity("Weighted radius", 1),
    "mean_radius": Quantity("Mean radius", 1),
    "radius_blur": Quantity("Size spread"),
    "cluster_solute": Quantity("Solute in clusters, corrected", is_fraction=True, of_atoms=True),
    "matrix_solute": Quantity("Solute in the matrix, corrected", is_fraction=True, of_atoms=True),
    "cluster_concentration": Quantity("Cluster concentration", is_fraction=True, of_ions=True),
    "background_concentration": Quantity("Matrix concentration", is_fraction=True, of_ions=True),
    "number_density": Quantity("Number density", -3),
    "volume_fraction": Quantity("Volume fraction", is_fraction=True),
    "ions_per_cluster": Quantity("Ions per cluster"),
    "atoms_per_cluster": Quantity("Atoms per cluster"),
    "aspect_ratio": Quantity("Aspect ratio"),
    "length": Quantity("Length", 1),
    "thickness": Quantity("Thickness", 1),
    "count_radius": Quantity("Weighted radius by count", 1),
    "n_clusters": Quantity("Clusters"),
    "wavelength": Quantity("Wavelength", 1),
    "correlation_length": Quantity("Correlation length", 1),
    "amplitude": Quantity("Amplitude", is_fraction=True, of_ions=True),
    "rich_share": Quantity("Share of the rich phase", is_fraction=True),
}

Z90 = NormalDist().inv_cdf(0.95)
"""Half of a 90% interval, in standard deviations."""
RAW = ("cluster_concentration", "background_concentration")
CORRECTED = ("cluster_solute", "matrix_solute")
"""The shares of atoms that stand before the two raw concentrations."""
COMPARED = tuple(name for name in QUANTITIES if name not in CORRECTED)[:7]
"""Those of a population, by which a truth, an estimate and the MSA's clusters are compared."""
PHASES = {
    "cluster": "clusters",
    "matrix": "the matrix",
    "rich": "the rich phase",
    "poor": "the poor phase",
}


def quantity_named(name: str) -> Quantity:
    """Return one of the table, or an element's share of a phase, such as "cluster_Cu"."""
    if name in QUANTITIES:
        return QUANTITIES[name]
    phase, _, element = name.partition("_")
    return Quantity(f"{element} in {PHASES[phase]}", is_fraction=True, of_atoms=True)
