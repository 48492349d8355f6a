"""The wavelength and the amplitude of the solute's fluctuations, and what kind they are."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from napari_ripley.base.errors import InputError
from napari_ripley.base.interval import Interval
from napari_ripley.base.plots import Plot, axes
from napari_ripley.base.quantities import QUANTITIES, Z90
from napari_ripley.base.results import Result, Results, Section, plain
from napari_ripley.base.stored import stored
from napari_ripley.base.wording import Remark, figure, length, percent
from napari_ripley.data.pattern import Pattern, require_pattern
from napari_ripley.modulations import phases
from napari_ripley.modulations.lengths import Lengths, fit_lengths
from napari_ripley.modulations.structure import Structure
from napari_ripley.modulations.texture import NOUNS, WITHOUT_SIZES, Texture, texture_of
from napari_ripley.running.parallel import run_cancellable
from napari_ripley.running.progress import Progress

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_VALUES = ("wavelength", "correlation_length", "amplitude", "rich_share", "blur")
_AMPLITUDE = QUANTITIES["amplitude"]
_AMPLITUDE_ERROR = 0.03
"""Relative, for the waves beyond the band. Set by judgement."""


@stored(
    "Modulation",
    "pattern",
    *_VALUES,
    "table",
    "correlation",
    "phases",
    "notes",
    texture="_texture",
    rich_share_error="_rich_share_error",
)
@dataclass(frozen=True, eq=False, repr=False)
class Modulation(Result):
    """The solute's fluctuations, as `modulation` returns them. Intervals are of 90%.

    Attributes
    ----------
    wavelength, correlation_length : Interval or None
        In nm: at the structure factor's peak, or if it has none, Ornstein and Zernike's length.
    amplitude, peak_to_trough : Interval
        The standard deviation of the solute's share of the ions, and the swing of a sine wave that
        has it, which is 2.83 times as much.
    table : DataFrame
        By wavenumber ``k`` in radians per nm: the ``structure_factor``, which is 1 at random, its
        ``error`` and the ``fit``.
    correlation : DataFrame
        The solute's pair correlation ``g`` by distance ``r``.
    phases : DataFrame
        For a network of two phases: each ``element``'s share of the ``rich`` and the ``poor`` one.
    rich_share : float or None
        The rich phase's share of the ions.
    blur : float
        The sideways error of the positions that all these allow for, in nm.

    Examples
    --------
    >>> import napari_ripley as nr
    >>> list(nr.modulation(nr.simulate(size=35, mean_radius=2.5).pattern).table)
    ['k', 'structure_factor', 'error', 'fit']
    """

    pattern: Pattern
    wavelength: Interval | None
    correlation_length: Interval | None
    amplitude: Interval
    rich_share: float | None
    blur: float
    table: pd.DataFrame
    correlation: pd.DataFrame
    phases: pd.DataFrame
    notes: tuple[str, ...]
    _texture: Texture
    _rich_share_error: float = 0.0

    kind: ClassVar[str] = "modulation"
    _function: ClassVar[str] = "modulation"
    _title: ClassVar[str] = "Structure factor"
    _tables: ClassVar[Mapping[str, str]] = {
        "structure-factor": "table",
        "pair-correlation": "correlation",
        "network-phases": "phases",
    }
    _columns: ClassVar[Mapping[str, str]] = {name: f"{name}.value" for name in _VALUES[:3]}

    def __repr__(self) -> str:
        return f"<Modulation: {self._numbers}>"

    @property
    def arguments(self) -> dict[str, Any]:
        return {}

    @property
    def peak_to_trough(self) -> Interval:
        return Interval(*(8**0.5 * value for value in self.amplitude.to_dict().values()))

    def to_dict(self) -> dict[str, Any]:
        values = {name: getattr(self, name) for name in (*_VALUES, "peak_to_trough")}
        return plain(values | {"evidence": vars(self._texture)} | super().to_dict())

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the structure factor, with its errors and its fit.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Left out, a new figure is made.

        Returns
        -------
        matplotlib Axes
        """
        ax = axes(ax)
        table = self.table
        ax.errorbar(table["k"], table["structure_factor"], table["error"], fmt="o", ms=2.5, lw=0.7)
        ax.plot(table["k"], table["fit"], c="C1")
        ax.axhline(1, c="0.5", lw=0.6)
        ax.set(xlabel="Wavenumber (rad/nm)", ylabel="Structure factor, over that at random")
        return ax

    def _draw_correlation(self, ax: "Axes") -> None:
        ax.plot(self.correlation["r"], self.correlation["g"])
        ax.axhline(1, c="0.5", lw=0.6)
        ax.set(xlabel="r (nm)", ylabel="Pair correlation of the solute")

    def _plots(self, others: Results) -> dict[str, Plot]:
        shown = self._texture.kind in WITHOUT_SIZES
        return {
            title: Plot(draw, partial(getattr, self, name), f"{title}, free of blur." * shown)
            for title, draw, name in (
                ("Structure factor", self.plot, "table"),
                ("Pair correlation", self._draw_correlation, "correlation"),
            )
        }

    @property
    def _numbers(self) -> str:
        ends = self.amplitude.to_dict().values()
        share = _AMPLITUDE.quoted(*ends, unit="at.%", level="standard deviation; 90% interval ")
        name = "wavelength" if self.wavelength else "correlation_length"
        if (found := getattr(self, name)) is None:
            return f"an amplitude of {share}"
        size = QUANTITIES[name].quoted(*found.to_dict().values(), unit="nm")
        return f"a {name.replace('_', ' ')} of {size} and an amplitude of {share}"

    def _finding(self) -> str:
        kind = self._texture.kind
        found = NOUNS.get(kind, "no fluctuations beyond chance")
        return f"Structure factor: {found}" + f", with {self._numbers}" * (kind in WITHOUT_SIZES)

    def _clause(self, others: Results) -> str | None:
        texture = self._texture
        shown = getattr(others.get("envelope"), "arrangement", None)
        if texture.kind == "gradient" and shown in ("random", "regular"):
            return f"the solute does show {NOUNS['gradient']}"
        if texture.kind not in WITHOUT_SIZES:
            is_near = texture.kind == "precipitates" and texture.rival
            return (
                f"the rich regions could also be read as {NOUNS[str(texture.rival)]}"
                if is_near
                else None
            )
        text = f"the solute shows {NOUNS[texture.kind]}, with {self._numbers}"
        if self.wavelength and self.rich_share is None and self.peak_to_trough.value < 1:
            swing = _AMPLITUDE.cells(*self.peak_to_trough.to_dict().values())[0]
            text += f"; that is {swing} at.% from peak to trough"
        if texture.rival:
            text += f"; it is near the border with {NOUNS[texture.rival]}"
        if self.rich_share is None:
            return text
        row = self.phases.loc[(self.phases["rich"] - self.phases["poor"]).idxmax()]
        return (
            f"{text}; the rich phase holds {percent(self.rich_share)} of the ions, with "
            f"{100 * row['rich']:.3g} at.% {row['element']} against {100 * row['poor']:.3g}"
        )

    def _methods(self) -> str:
        return (
            "The solute's structure factor was taken from its labels on a grid, less a quadratic "
            "trend and the counting noise. It was corrected for the window and for a sideways "
            f"blur of {length(self.blur)} nm. Precipitates, fluctuations and "
            "networks were told apart by scores fitted to simulated alloys."
        )

    def _section(self) -> Section:
        texture = self._texture
        if not texture.reach:
            return Section()
        chances = ", ".join(f"{NOUNS[kind]} {share:.0%}" for kind, share in texture.chances.items())
        points = {
            "Connection": f"One region holds {texture.spanning:.0%} of the richest fifth.",
            "Size": f"A rich region has about {max(texture.excess_ions, 0):,.0f} excess ions.",
            "Reach": f"The correlation shows best at a smoothing of {figure(texture.reach)} nm.",
            "Scores": f"{chances.capitalize()}.",
        }
        if texture.kind == "network":
            del points["Size"]
        shown = (100 * self.phases.set_index("element")).add_suffix(" (at.%)").reset_index()
        return Section(
            points, shown if len(shown) else None, "The two phases, with counting errors."
        )


def lacks_sizes(results: Results) -> bool:
    """Tell whether the solute is known to form what no radius or number density describes."""
    found = results.get(Modulation.kind)
    return isinstance(found, Modulation) and found._texture.kind in WITHOUT_SIZES


def modulation(pattern: Pattern, *, progress: Progress | None = None) -> Modulation:
    """Measure the wavelength and the amplitude of the solute's fluctuations.

    They come from the structure factor, in a window of any shape, without the counting noise and
    any slow trend. The blur of an atom probe is found from how much sharper the depth is, and is
    taken off. So the microstructure must have no one preferred axis.

    Parameters
    ----------
    pattern : Pattern
    progress : callable, optional
        Called with the fraction done and the step. Returning False cancels.

    Returns
    -------
    Modulation

    Examples
    --------
    >>> import numpy as np, napari_ripley as nr
    >>> rng = np.random.default_rng(0)
    >>> points = rng.uniform(0, 20, (200_000, 3))
    >>> chance = 0.4 + 0.1 * np.cos(2 * np.pi * points / 4).sum(axis=1)
    >>> found = nr.modulation(nr.Pattern(points, rng.random(200_000) < chance))
    >>> round(found.wavelength.value), round(found.amplitude.value / float(chance.std()), 1)
    (4, 1.0)
    """
    require_pattern(pattern)
    if pattern.n_solute == len(pattern):
        raise InputError("Every point is solute, so there is no concentration. Load the host too.")
    return run_cancellable(
        partial(_modulation, pattern), progress, "Measuring the structure factor"
    )


def _modulation(pattern: Pattern) -> Modulation:
    structure = Structure(pattern)
    texture = texture_of(pattern, structure)
    lengths = fit_lengths(structure) if texture.reach else Lengths(None, None, structure.k * np.nan)
    band = structure.band
    variance = structure.parts.sum()
    blurred = structure.excess_for(structure.blur + structure.blur_error)[0]
    errors = (structure.weights * structure.error)[band]
    doubts = [
        *errors,
        (structure.weights * blurred)[band].sum() - variance,
        2 * _AMPLITUDE_ERROR * variance,
    ]
    ends = variance + Z90 * np.linalg.norm(doubts) * np.array([0, -1, 1])
    ends[2] += structure.porod_tail
    table = pd.DataFrame(columns=phases.COLUMNS)
    share, share_error = None, 0.0
    notes = list(pattern.notes)
    if texture.kind == "network":
        table, share, share_error = phases.two_phases(structure, variance)
        if share is None:
            notes.append(
                Remark("No phases are given: no two plateaus are clear of blur and noise.")
            )
    if texture.kind in WITHOUT_SIZES:
        notes.append(
            f"The solute shows {NOUNS[texture.kind]}, so no radius or number density describes it. "
            "The MSA's groups are pieces of that, and not particles."
        )
    r = np.linspace(0, min(16 * structure.reach, pattern.window.sides.min() / 2), 100)
    covariance = np.sinc(np.outer(r, structure.k[band]) / np.pi) @ structure.parts
    columns = {"k": structure.k, "structure_factor": 1 + structure.excess, "error": structure.error}
    return Modulation(
        pattern=pattern,
        wavelength=lengths.wavelength,
        correlation_length=lengths.correlation_length,
        amplitude=Interval(*np.sqrt(ends.clip(0)).tolist()),
        rich_share=share,
        blur=float(np.sqrt(structure.blur * 9 / 8)),
        table=pd.DataFrame(columns | {"fit": 1 + lengths.fit})[: band.stop + 8],
        correlation=pd.DataFrame(
            {"r": r, "g": 1 + covariance / structure.overlap(r) / structure.mean**2}
        ),
        phases=table,
        notes=tuple(notes),
        _texture=texture,
        _rich_share_error=share_error,
    )
