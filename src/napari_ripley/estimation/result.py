"""The answer of the estimator."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_ripley.base.checks import whole_number
from napari_ripley.base.errors import InputError
from napari_ripley.base.results import plain
from napari_ripley.data.pattern import Pattern
from napari_ripley.estimation.plots import plot_intervals
from napari_ripley.estimation.twins import PAPER_RADIUS_BLUR, TwinRecipe
from napari_ripley.running.parallel import run_cancellable
from napari_ripley.running.progress import Progress
from napari_ripley.simulation.population import POPULATION_VALUES
from napari_ripley.simulation.simulator import Simulation

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_VALUES = (*POPULATION_VALUES, "ions_per_cluster", "atoms_per_cluster")


@dataclass(frozen=True)
class Interval:
    """A best value, and the range that holds the truth at the estimate's level."""

    value: float
    low: float
    high: float

    def __repr__(self) -> str:
        return f"{self.value:.4g} [{self.low:.4g}, {self.high:.4g}]"

    def to_dict(self) -> dict[str, float]:
        return asdict(self)


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """The population of clusters that a specimen samples.

    Each quantity has `.value`, `.low` and `.high`, in the pattern's unit. All are None unless the
    verdict is "clustered", and the paper's model gives only the first three.

    Attributes
    ----------
    verdict : "clustered", "no clusters" or "outside model"
    notes : the reasons and the cautions, in words
    weighted_radius : the mean radius with each cluster weighted by its volume
    cluster_concentration, background_concentration : the solute's share inside and outside clusters
    mean_radius, radius_blur : the radii's mean, and their standard deviation over that mean
    number_density : clusters per unit volume
    volume_fraction : the clusters' share of the volume
    ions_per_cluster : detected ions of all species in the mean cluster
    atoms_per_cluster : the same over the detection efficiency, if one was given
    """

    pattern: Pattern
    model: str
    level: float
    detection_efficiency: float | None
    verdict: str
    notes: tuple[str, ...]
    weighted_radius: Interval | None = None
    cluster_concentration: Interval | None = None
    background_concentration: Interval | None = None
    mean_radius: Interval | None = None
    radius_blur: Interval | None = None
    number_density: Interval | None = None
    volume_fraction: Interval | None = None
    ions_per_cluster: Interval | None = None
    atoms_per_cluster: Interval | None = None
    _blur: float = 0.0

    @property
    def arguments(self) -> dict[str, Any]:
        """The keyword arguments of `estimate` that give this result again."""
        return {name: getattr(self, name) for name in ("model", "level", "detection_efficiency")}

    @property
    def _given(self) -> dict[str, Interval]:
        return {name: found for name in _VALUES if (found := getattr(self, name)) is not None}

    @property
    def table(self) -> "pd.DataFrame":
        """One row for each quantity that has a value."""
        import pandas as pd

        rows = [{"quantity": name, **found.to_dict()} for name, found in self._given.items()]
        return pd.DataFrame(rows, columns=["quantity", "value", "low", "high"])

    def __repr__(self) -> str:
        lines = [f"Estimate: {self.verdict} (model {self.model}, {self.level * 100:g}% intervals)"]
        lines += [f"  {name:<26}{found!r}" for name, found in self._given.items()]
        return "\n".join(lines + [f"  {note}" for note in self.notes])

    def to_dict(self) -> dict[str, Any]:
        names = ("verdict", *_VALUES, "notes")
        answer = {name: getattr(self, name) for name in names}
        return plain(answer | self.arguments | {"window": self.pattern.window})

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each interval as a percentage of its value."""
        rows = {name: (i.value, i.low, i.high) for name, i in self._given.items()}
        return plot_intervals(rows, self.verdict, self.level, ax)

    def twin(self, seed: int = 0, *, progress: Progress | None = None) -> Simulation:
        """Simulate clusters with the estimated values, at random among the pattern's ions."""
        recipe, rng = self._recipe(), np.random.default_rng(whole_number("seed", seed))
        population, layout, labels, is_solute = run_cancellable(
            lambda: recipe.make(self.pattern, "random", rng), progress, "Simulating a twin"
        )
        pattern = Pattern(self.pattern.positions, is_solute, self.pattern.window)
        truth = population.truth()
        return Simulation(pattern, layout.centres, layout.radii, labels, truth, {"seed": seed})

    def _recipe(self) -> TwinRecipe:
        values = {name: found.value for name, found in self._given.items()}
        if not values:
            raise InputError(
                f"The verdict is {self.verdict!r}, so there are no values to simulate twins with. "
                "Read the estimate's notes."
            )
        return TwinRecipe(
            values["weighted_radius"],
            values["cluster_concentration"],
            values["background_concentration"],
            values.get("radius_blur", PAPER_RADIUS_BLUR),
            self._blur,
        )
