"""The answer of the estimator."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from napari_ripley.base.checks import whole_number
from napari_ripley.base.errors import InputError
from napari_ripley.base.plots import Plot, axes
from napari_ripley.base.quantities import ATOMIC, COMPARED, QUANTITIES
from napari_ripley.base.results import Result, Results, Section, plain
from napari_ripley.base.stored import stored
from napari_ripley.base.wording import figure, length, percent, settings
from napari_ripley.data.pattern import Pattern
from napari_ripley.estimation.composition.plots import draw_shares
from napari_ripley.estimation.composition.result import Composition
from napari_ripley.estimation.plots import plot_intervals
from napari_ripley.estimation.twins import PAPER_RADIUS_BLUR, TwinRecipe
from napari_ripley.running.parallel import run_cancellable
from napari_ripley.running.progress import Progress
from napari_ripley.simulation.population import POPULATION_VALUES
from napari_ripley.simulation.simulator import Simulation
from napari_ripley.statistics.envelope_result import Envelope, shows_no_clusters

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_VALUES = (*POPULATION_VALUES, "ions_per_cluster", "atoms_per_cluster")


@stored("Interval", "value", "low", "high")
@dataclass(frozen=True)
class Interval:
    """A best value, and the range that holds the truth at the estimate's level.

    Attributes
    ----------
    value, low, high : float
        In the unit of the quantity.

    Examples
    --------
    >>> import napari_ripley as nr
    >>> nr.Interval(1.5, 1.4, 1.65)
    1.5 [1.4, 1.65]
    """

    value: float
    low: float
    high: float

    def __repr__(self) -> str:
        return f"{self.value:.4g} [{self.low:.4g}, {self.high:.4g}]"

    def to_dict(self) -> dict[str, float]:
        """Return the three numbers by name."""
        return asdict(self)

    def _range(self, quantity: str) -> str:
        """The two ends, in the unit in which a quantity is shown."""
        shown = QUANTITIES[quantity]
        if "×" in (text := shown.text(self.value)):
            unit = 10.0 ** int(f"{self.value * shown.factor:.2e}".split("e")[1]) / shown.factor
            return (
                f"{figure(self.low / unit)} to {figure(self.high / unit)}{text[text.index(' ') :]}"
            )
        return f"{shown.text(self.low)} to {shown.text(self.high)}"


@stored(
    "Estimate",
    *("pattern", "model", "level", "detection_efficiency", "seed", "verdict", "notes"),
    *("weighted_radius", "cluster_concentration", "background_concentration", "mean_radius"),
    *("radius_blur", "number_density", "volume_fraction", "ions_per_cluster", "atoms_per_cluster"),
    interface_blur="_blur",
    cause="_cause",
    composition="_composition",
)
@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Result):
    """The population of clusters that a specimen samples.

    Each quantity is an `Interval`. All are None unless the verdict is "clustered", and the paper's
    model gives only the first three.

    Attributes
    ----------
    verdict : {"clustered", "no clusters", "outside model"}
    notes : tuple of str
        The reasons and the cautions.
    weighted_radius : Interval
        The mean radius with each cluster weighted by its volume, in nm.
    cluster_concentration, background_concentration : Interval
        The solute's fraction inside and outside clusters.
    mean_radius : Interval
        In nm.
    radius_blur : Interval
        The standard deviation of the radii over their mean.
    number_density : Interval
        Clusters per nm³.
    volume_fraction : Interval
        The clusters' fraction of the volume.
    ions_per_cluster, atoms_per_cluster : Interval
        Detected ions of all species in the mean cluster, and the same over the detection
        efficiency, if one was given.
    composition : DataFrame
        Each ``element``'s share of the atoms, with molecular ions split: ``cluster``,
        ``cluster_low``, ``cluster_high``, and the same for ``matrix``. It has no rows if there are
        no values, or if the ions have no species.
    radial_composition : DataFrame
        The atoms by ``distance`` from the nearest cluster's centre, in nm: ``element``, ``count``,
        ``fraction`` and its counting ``error``.
    layered : tuple of str
        The elements that lie further in or out than the solute as a whole, as in a core and a
        shell.

    Examples
    --------
    >>> import napari_ripley as nr
    >>> pattern = nr.simulate(size=35, mean_radius=2.5, cluster_concentration=0.7).pattern
    >>> round(nr.estimate(pattern).cluster_concentration.value, 1)
    0.7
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
    seed: int = 0
    _cause: str | None = None
    """Why there are no values, as a clause of the summary."""
    _composition: Composition = field(default_factory=Composition)

    kind: ClassVar[str] = "estimate"
    _function: ClassVar[str] = "estimate"
    _title: ClassVar[str] = "Estimate"
    _tables: ClassVar[Mapping[str, str]] = {
        "estimate": "table",
        "phases": "composition",
        "radial": "radial_composition",
    }
    _columns: ClassVar[Mapping[str, str]] = (
        {"verdict": "verdict", "level": "level"}
        | {
            name + suffix: f"{name}.{end}"
            for name in COMPARED
            for end, suffix in (("value", ""), ("low", "_low"), ("high", "_high"))
        }
        | {
            "cluster_composition": "_composition.of_clusters",
            "matrix_composition": "_composition.of_matrix",
        }
    )

    @property
    def arguments(self) -> dict[str, Any]:
        names = ("model", "level", "detection_efficiency", "seed")
        return {name: getattr(self, name) for name in names}

    @property
    def _given(self) -> dict[str, Interval]:
        return {name: found for name in _VALUES if (found := getattr(self, name)) is not None}

    @property
    def table(self) -> "pd.DataFrame":
        """One row for each quantity that has a value."""
        import pandas as pd

        rows = [{"quantity": name, **found.to_dict()} for name, found in self._given.items()]
        return pd.DataFrame(rows, columns=["quantity", "value", "low", "high"])

    @property
    def composition(self) -> "pd.DataFrame":
        return self._composition.table

    @property
    def radial_composition(self) -> "pd.DataFrame":
        return self._composition.profile

    @property
    def layered(self) -> tuple[str, ...]:
        return self._composition.layered

    def ratio(
        self,
        numerator: str | Sequence[str],
        denominator: str | Sequence[str],
        phase: str = "cluster",
    ) -> Interval:
        """Divide one element's atoms by another's, allowing for the correlation of their errors.

        Parameters
        ----------
        numerator, denominator : str or sequence of str
            An element of `composition`, or several to add up.
        phase : {"cluster", "matrix"}

        Returns
        -------
        Interval
            It has no upper end if the denominator could be zero.

        Examples
        --------
        >>> import napari_ripley as nr
        >>> pattern = nr.simulate(
        ...     size=35, mean_radius=2.5, cluster_concentration=0.7, solute_elements="Zn 2, Mg 1"
        ... ).pattern
        >>> round(nr.estimate(pattern).ratio("Zn", "Mg").value)
        2
        """
        return Interval(*self._composition.ratio(numerator, denominator, phase))

    def __repr__(self) -> str:
        lines = [f"Estimate: {self.verdict} (model {self.model}, {self.level * 100:g}% intervals)"]
        lines += [f"  {name:<26}{found!r}" for name, found in self._given.items()]
        if len(self.composition):
            lines.append(f"  {'composition, at.%':<26}{self._composition.of_clusters}")
        return "\n".join(lines + [f"  {note}" for note in self.notes])

    def to_dict(self) -> dict[str, Any]:
        names = ("verdict", *_VALUES, "composition", "radial_composition", "layered", "notes")
        answer = {name: getattr(self, name) for name in names}
        return plain(answer | self.arguments | {"window": self.pattern.window})

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each interval as a percentage of its value.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Left out, a new figure is made.

        Returns
        -------
        matplotlib Axes

        Examples
        --------
        >>> import napari_ripley as nr
        >>> pattern = nr.simulate(size=35, mean_radius=2.5, cluster_concentration=0.7).pattern
        >>> nr.estimate(pattern).plot().get_xlabel()
        '90% interval (% of value)'
        """
        rows = {name: (i.value, i.low, i.high) for name, i in self._given.items()}
        return plot_intervals(rows, self.verdict, self.level, self.pattern._percent, ax)

    def plot_composition(self, ax: "Axes | None" = None) -> "Axes":
        """Draw `radial_composition`: each element against the distance from the clusters' centres.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Left out, a new figure is made.

        Returns
        -------
        matplotlib Axes
        """
        label = "Distance from the centre (nm)"
        return draw_shares(
            axes(ax), self.radial_composition, "distance", label, self.composition, self.pattern
        )

    def twin(self, seed: int = 0, *, progress: Progress | None = None) -> Simulation:
        """Simulate clusters with the estimated values, at random among the pattern's ions.

        Parameters
        ----------
        seed : int
        progress : callable, optional
            Called with the fraction done and the step. Returning False cancels.

        Returns
        -------
        Simulation

        Examples
        --------
        >>> import napari_ripley as nr
        >>> pattern = nr.simulate(size=35, mean_radius=2.5, cluster_concentration=0.7).pattern
        >>> len(nr.estimate(pattern).twin(seed=1).pattern) == len(pattern)
        True
        """
        recipe, rng = self._recipe(), np.random.default_rng(whole_number("seed", seed))
        population, layout, labels, is_solute = run_cancellable(
            lambda: recipe.make(self.pattern, "random", rng), progress, "Simulating a twin"
        )
        pattern = Pattern(self.pattern.positions, is_solute, self.pattern.window)
        truth = population.truth()
        return Simulation(pattern, layout.centres, layout.radii, labels, truth, {"seed": seed})

    def _plots(self, others: Results) -> dict[str, Plot]:
        plots = {"Estimates and intervals": Plot(self.plot, lambda: self.table)}
        if len(self.radial_composition):
            caption = "Composition by distance from the clusters' centres, with counting errors."
            plots["Composition by distance"] = Plot(
                self.plot_composition, lambda: self.radial_composition, caption
            )
        return plots if self._given else {}

    def _section(self) -> Section:
        caption = f"Atoms, with molecular ions split, and {percent(self.level)} intervals."
        return Section(table=self._composition.shown(), caption=caption)

    def _headline(self) -> str:
        return f"Verdict: {self.verdict}"

    def _shown(self) -> "pd.DataFrame":
        """The values as people read them."""
        import pandas as pd

        unit = self.pattern._percent
        rows = [
            (QUANTITIES[name].label(unit), QUANTITIES[name].text(found.value), found._range(name))
            for name, found in self._given.items()
        ]
        return pd.DataFrame(rows, columns=["Quantity", "Value", f"{percent(self.level)} interval"])

    def _finding(self) -> str:
        return f"Verdict of the estimator: {self.verdict}"

    def _clause(self, others: Results) -> str:
        tested = others.get(Envelope.kind)
        shown = tested.arrangement if isinstance(tested, Envelope) else None
        if self.verdict == "no clusters" and shown == "aggregated":
            return "the aggregation is too weak or too fine for the estimator to measure"
        if self.verdict == "no clusters":
            return "the estimator finds no clusters"
        radius, inside = self.weighted_radius, self.cluster_concentration
        outside = self.background_concentration
        if radius is None or inside is None or outside is None:
            cause = self._cause or "the pattern lies outside the estimator's model"
            return f"no size is estimated, since {cause}"
        unit = self.pattern._percent

        def share(found: Interval, what: str = "") -> str:
            value, low, high = (f"{100 * x:.3g}" for x in (found.value, found.low, found.high))
            return f"{value}{' ' * (unit == ATOMIC)}{unit}{what} ({low} to {high})"

        density = ""
        if (number := self.number_density) is not None:
            value = QUANTITIES["number_density"].text(number.value)
            density = f" and a number density of {value} m⁻³ ({number._range('number_density')}),"
        values = (
            f"have a weighted radius of {length(radius.value)} nm ({percent(self.level)} interval "
            f"{length(radius.low)} to {length(radius.high)}){density} and hold "
            f"{share(inside, ' solute' if unit == ATOMIC else ' as solute')}, against "
            f"{share(outside)} in the matrix{self._composition.clause()}"
        )
        if shows_no_clusters(others, coarse=True):
            return (
                f"the estimator points to clusters that this test does not confirm, which {values}"
            )
        return f"its clusters {values}"

    def _methods(self) -> str:
        return (
            "The cluster population was estimated by a model trained on simulations "
            f"({settings(self.arguments)}).{self._composition.methods()}"
        )

    def _compared(self) -> dict[str, dict[str, str]]:
        given = self._given
        values = {name: QUANTITIES[name].text(found.value) for name, found in given.items()}
        ranges = {name: found._range(name) for name, found in given.items()}
        return {"Estimate": values, f"{100 * self.level:g}% interval": ranges} if given else {}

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
