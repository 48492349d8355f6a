"""Which elements lie near which? The pairs of all elements against relabeling."""

import math
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from napari_ripley.base.checks import positive, whole_number
from napari_ripley.base.errors import InputError
from napari_ripley.base.plots import Plot, axes
from napari_ripley.base.results import Result, Results, Section, plain
from napari_ripley.base.stored import stored
from napari_ripley.base.wording import joined, length
from napari_ripley.data.atoms import atom_matrix
from napari_ripley.data.ions import Ions
from napari_ripley.data.pattern import Pattern
from napari_ripley.data.plotted import Elements, named_elements
from napari_ripley.data.species import listing
from napari_ripley.data.tally import Tally
from napari_ripley.running.memory import require_memory
from napari_ripley.running.parallel import (
    Workers,
    run_cancellable,
    run_with_progress,
    side_by_side,
    thread_count,
)
from napari_ripley.running.progress import Progress, portion
from napari_ripley.statistics.elements import tables
from napari_ripley.statistics.elements.counts import (
    MOST_IONS,
    PairCounts,
    Shells,
    count_elements,
    elements_of,
    take_sample,
)
from napari_ripley.statistics.elements.departures import PairTests
from napari_ripley.statistics.elements.groups import Group, find_groups
from napari_ripley.statistics.elements.multiple_hits import LAGS
from napari_ripley.statistics.elements.null import Weights
from napari_ripley.statistics.elements.order import COLUMNS as ORDER_COLUMNS
from napari_ripley.statistics.elements.order import lattice_shells, order_table, usual_shells
from napari_ripley.statistics.elements.plots import draw_curve, draw_matrix
from napari_ripley.statistics.rank_test import SIGNIFICANCE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_REACH = 7
"""In point spacings, which is 1,400 neighbours. Set by judgement: the cost grows with its cube."""
_SHELLS = (6, 400)
_SAME_IONS = 0.7
"""Two choices of solute are the same if they share this part of their ions. Set by judgement."""
_LEAST_ENRICHED = 1.1
"""The ratio from which an element around a group is worth naming. Set by judgement."""
_SMALLEST_P = 1e-6
"""The tails are approximations, which claim no more than this."""


@stored(
    "Correlations",
    *("pattern", "table", "cross_k", "pairs", "r_max", "bin_width", "seed", "order"),
    notes="_notes",
    groups="_groups",
    chose_solute="_chose_solute",
    departures="_departures",
    morphology="_morphology",
)
@dataclass(frozen=True, eq=False, repr=False)
class Correlations(Result):
    """The pairs of all elements, as `correlations` returns them.

    Attributes
    ----------
    table : DataFrame
        The partial radial distributions. For each ``center``, ``neighbour`` and shell with its
        middle at ``r`` nm: the ``ratio`` of the neighbour's atomic fraction there to its mean, the
        band from ``low`` to ``high`` that holds 95% of relabelings, and the ``count`` of pairs.
    cross_k : DataFrame
        For each ``center``, ``neighbour`` and radius ``r``: the cross-K function ``k``, and its
        mean under relabeling ``k_random``, in nm³.
    pairs : DataFrame
        For each ``center`` and ``neighbour``: the ``ratio`` of the neighbour's fraction within
        ``r`` to that around any ion, and a two-sided ``p_value`` that allows for all the pairs.
    order : DataFrame
        Warren and Cowley's ``alpha`` for each ``center``, ``neighbour`` and ``shell`` from 1, which
        ends at ``r`` nm, with a 90% interval from ``low`` to ``high``. Below 0 the two attract.
    groups : tuple of tuples of str
        The elements that gather together, the strongest group first. Each can be a `solute`.
    r_max, bin_width : float
        The reach of `table` and `cross_k`, and the width of their shells, in nm.

    Examples
    --------
    >>> import numpy as np, napari_ripley as nr
    >>> rng = np.random.default_rng(0)
    >>> ions = nr.Ions(rng.random((5000, 3)) * 5, rng.choice(["Fe", "Cr", "TiO"], 5000))
    >>> pairs = nr.correlations(ions)
    >>> len(pairs.pairs), pairs.groups
    (16, ())
    """

    pattern: Pattern
    table: pd.DataFrame
    cross_k: pd.DataFrame
    pairs: pd.DataFrame
    r_max: float
    bin_width: float
    seed: int
    _notes: tuple[str, ...]
    _groups: tuple[Group, ...]
    _chose_solute: bool
    _departures: tuple[str, ...] = ()
    """Clauses on the pairs that differ from random, and that no group accounts for."""
    _morphology: str = "unknown"
    """What those alone would mean."""
    order: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=ORDER_COLUMNS))

    kind: ClassVar[str] = "correlations"
    _function: ClassVar[str] = "correlations"
    _title: ClassVar[str] = "Pairs of elements"
    _tables: ClassVar[Mapping[str, str]] = {
        "pairs": "pairs",
        "rdf": "table",
        "cross_k": "cross_k",
        "order": "order",
    }
    _columns: ClassVar[Mapping[str, str]] = {"groups": "_listed", "solute_chosen": "_is_chosen"}

    def __repr__(self) -> str:
        return f"<Correlations: {self._finding()}>"

    @property
    def groups(self) -> tuple[tuple[str, ...], ...]:
        return tuple(group.elements for group in self._groups)

    @property
    def notes(self) -> tuple[str, ...]:
        offers = (
            f"{gathering(group)}. To analyse that group, give {solute_option(group)}, or "
            f"solute={list(group)} in Python."
            for group in self._other_groups
        )
        enriched = (
            f"{clause}: see the pairs of elements."
            for group in self.groups
            if (clause := self._enriched_around(group))
        )
        others = [f"Apart from any clusters, {'; '.join(self._departures)}."] * bool(
            self._departures and (self.groups or not self._chose_solute)  # else in the summary
        )
        return (*self.pattern.notes, *self._notes, *others, *enriched, *offers)

    @property
    def arguments(self) -> dict[str, Any]:
        settings = {"r_max": self.r_max, "bin_width": self.bin_width, "seed": self.seed}
        return settings | ({"chose_solute": True} if self._chose_solute else {})

    def to_dict(self) -> dict[str, Any]:
        p_values = [each.p_value for each in self._groups]
        values = {
            "groups": self.groups,
            "group_p_values": p_values,
            "pairs": self.pairs,
            "order": self.order,
        }
        return plain(
            {**self.arguments, **values, "chose_solute": self._chose_solute, "notes": self.notes}
        )

    def plot(
        self, ax: "Axes | None" = None, center: str | None = None, neighbour: str | None = None
    ) -> "Axes":
        """Draw the matrix of all pairs, or the radial distribution of one.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Left out, a new figure is made.
        center, neighbour : str, optional
            The elements of a pair. With only one, it is paired with itself.

        Returns
        -------
        matplotlib Axes

        Examples
        --------
        >>> import numpy as np, napari_ripley as nr
        >>> points = np.random.default_rng(0).random((3000, 3)) * 5
        >>> pairs = nr.correlations(nr.Ions(points, np.resize(["Al", "Al", "Mg"], 3000)))
        >>> pairs.plot(center="Mg", neighbour="Al").get_ylabel()
        'Al around Mg, over its mean'
        """
        if center is None and neighbour is None:
            return draw_matrix(axes(ax), self.pairs)
        curve = self._curve(center or neighbour, neighbour or center)
        return draw_curve(axes(ax), curve)

    @property
    def _elements(self) -> list[str]:
        return list(self.pairs["center"].unique())

    @property
    def _listed(self) -> str:
        return "; ".join(" ".join(group) for group in self.groups)

    @cached_property
    def _chosen(self) -> Group | None:
        """The group that was taken as the solute. A rare member may have come or gone since."""
        if not self._chose_solute:
            return None
        assert self.pattern.species is not None
        names = self.pattern.species.categories
        counts = self.pattern._species_counts[0]
        marked = names.isin(self.pattern.solute)
        for group in self._groups:
            own = np.array([not self._held_by([name]).isdisjoint(group.elements) for name in names])
            if counts[own & marked].sum() > _SAME_IONS * counts[own | marked].sum():
                return group
        return None

    @property
    def _is_chosen(self) -> bool:
        return self._chosen is not None

    @property
    def _found_no_solute(self) -> bool:
        return self._chose_solute and not self._is_chosen

    def _curve(self, center: str | None, neighbour: str | None) -> pd.DataFrame:
        table = self.table
        known = self._elements
        for name in (center, neighbour):
            if name not in known:
                raise InputError(f"There is no element {name!r}. Choose from {listing(known)}.")
        return table[(table["center"] == center) & (table["neighbour"] == neighbour)]

    def _held_by(self, species: Sequence[str]) -> set[str]:
        return set(atom_matrix(species, self.pattern._atoms_of(species))[0])

    @property
    def _other_groups(self) -> list[tuple[str, ...]]:
        """Those that the solute does not cover."""
        if self._chose_solute:
            return [group.elements for group in self._groups if group is not self._chosen]
        held = self._held_by(self.pattern.solute)
        return [group for group in self.groups if not held.issuperset(group)]

    @property
    def _selection_p_value(self) -> float | None:
        return None if self._chosen is None else self._chosen.p_value

    def _rebound(self, pattern: Pattern) -> "Correlations":
        """Move to a pattern of the same ions, since the solute plays no part."""
        old = self.pattern
        if old is pattern or old.n_solute < len(old) or pattern.species is None:
            return self
        is_same = np.array_equal(old.positions, pattern.positions)
        return (
            replace(self, pattern=pattern)
            if is_same and pattern.species.equals(old.species)
            else self
        )

    def _ratios_around(self, group: tuple[str, ...]) -> Any:
        """The significant ratios around a group's members, grouped by the other elements."""
        pairs = self.pairs[self.pairs["p_value"] <= SIGNIFICANCE]
        rows = pairs[pairs["center"].isin(group) & ~pairs["neighbour"].isin(group)]
        return rows.groupby("neighbour", sort=False)["ratio"]

    def _enriched_around(self, group: tuple[str, ...]) -> str:
        """Name the elements that lie around a group, but too thinly to be part of it."""
        least = self._ratios_around(group).min()
        names = list(least.index[least >= _LEAST_ENRICHED])
        verb = "is" if len(names) == 1 else "are"
        return f"{joined(names)} {verb} enriched around {joined(group)}" if names else ""

    def _beside_the_solute(self, is_unconfirmed: bool) -> list[str]:
        """The clauses that end the summary of a chosen solute."""
        assert self._chosen is not None
        group = self._chosen.elements
        clauses = [self._enriched_around(group)]
        # K says little of a solute that makes up most ions: what the phase lacks says more.
        if is_unconfirmed or self.pattern.solute_fraction > 0.5:
            ratios = self._ratios_around(group).max()
            scarce = joined(list(ratios.index[ratios < 1]))
            clauses.append(
                f"the pairs of elements show that {gathering(group)} "
                f"({p_text(self._chosen.p_value)}){f', in places poor in {scarce}' * bool(scarce)}"
            )
        clauses += [f"{gathering(other)} too" for other in self._other_groups]
        return list(filter(None, clauses))

    def _outcome(self) -> str:
        """What was found where no solute was chosen, as a clause."""
        test = f"{len(self._elements)} elements, all pairs tested against relabeling"
        if self.groups:
            return f"{'; '.join(map(gathering, self.groups))}, but no solute was chosen ({test})"
        if (p_value := self.pairs["p_value"].min()) > SIGNIFICANCE:
            return f"no element clusters significantly ({test})"
        how = f": {'; '.join(self._departures)}" if self._departures else ""
        return (
            f"the elements differ from a random arrangement ({test}, {p_text(p_value)}), but "
            f"show no distinct clusters{how}"
        )

    def _finding(self) -> str:
        if self.groups:
            return f"Elements that gather together: {'; '.join(map(joined, self.groups))}"
        if self.pairs["p_value"].min() > SIGNIFICANCE:
            return f"No element clusters, of the {len(self._elements)} that were tested"
        return "Some pairs of elements differ from random, but show no distinct clusters"

    def _methods(self) -> str:
        methods = (
            f"Pairs of {len(self._elements)} elements, with molecular ions split, were counted in "
            f"shells of {length(self.bin_width)} nm out to {length(self.r_max)} nm. They were "
            "compared with relabeling of the same ions, with Bonferroni's correction for all "
            "pairs and radii."
        )
        if self._chosen is None:
            return methods
        return (
            f"{methods} The solute ({', '.join(self._chosen.elements)}) was chosen from these "
            "pairs, as the strongest group of elements that gather outside any features set aside."
        )

    def _pairs_of(self, elements: Elements = None) -> pd.DataFrame:
        names = named_elements(elements, self._elements)
        return self.pairs[self.pairs[["center", "neighbour"]].isin(names).all(axis=1)]

    def _pair_plot(self, center: str, neighbour: str) -> Plot:
        return Plot(
            partial(self.plot, center=center, neighbour=neighbour),
            partial(self._curve, center, neighbour),
            f"The radial distribution of {neighbour} around {center}. The band is pointwise.",
        )

    def _plots(self, others: Results) -> dict[str, Plot]:
        caption = (
            "Each element's fraction around another, over that around any ion. Grey "
            "pairs do not differ significantly from random."
        )
        plots = {"All pairs": Plot.of_table(draw_matrix, self._pairs_of, caption)}
        for group in self.groups[:3]:
            plots[f"{group[-1]} around {group[0]}"] = self._pair_plot(group[0], group[-1])
        return plots

    def _section(self) -> Section:
        within = length(self.pairs["r"].iloc[0])
        return Section(
            {
                joined(group.elements): (
                    f"Pairs within {within} nm are {tables.ratio_text(group.ratio)} times as "
                    f"common as at random ({p_text(group.p_value)}, allowing for the number of "
                    "pairs)."
                )
                for group in self._groups
            },
            self._shown_order() if self._morphology in ("order", "fluctuations") else None,
            "Warren-Cowley parameters of the first shell. Below 0 the two attract.",
        )

    def _shown_order(self) -> pd.DataFrame:
        rows = self.order.query("shell == 1 and center <= neighbour")
        names = {"center": "Centre", "neighbour": "Neighbour", "alpha": "Alpha"}
        names |= {"low": "From (90%)", "high": "To"}
        return rows[list(names)].rename(columns=names)


def p_text(p_value: float) -> str:
    return "p < 0.000001" if p_value <= _SMALLEST_P else f"p = {p_value:.2g}"


def gathering(group: tuple[str, ...]) -> str:
    return f"{joined(group)} {'gathers' if len(group) == 1 else 'gather together'}"


def solute_option(group: tuple[str, ...]) -> str:
    """Return what to type on the command line to analyse a group."""
    return f"--solute {shlex.quote(','.join(group))}"


def has_several_elements(pattern: Pattern) -> bool:
    """Whether there are ions that differ in their elements."""
    if pattern.species is None:
        return False
    _, atoms, _ = elements_of(Tally(pattern))
    return len(np.unique(atoms[atoms.any(axis=1)], axis=0)) > 1


def correlations(
    ions: Ions | Pattern,
    r_max: float | None = None,
    bin_width: float | None = None,
    *,
    seed: int = 0,
    chose_solute: bool = False,
    workers: Workers = None,
    progress: Progress | None = None,
) -> Correlations:
    """Compare every pair of elements with relabeling, and find the groups that gather together.

    Molecular ions are split into their elements. An ion never pairs with itself, nor with the other
    ions of its multiple hit, which are recognised by their order in the file. A repeated position
    counts once.

    Parameters
    ----------
    ions : Ions or Pattern
        With species. A pattern's solute plays no part. Pass a survey's bulk to leave out boundaries
        and other features, in which elements gather too.
    r_max : float, optional
        The reach of the curves, in nm. By default 7 point spacings, which is about 2 nm in a metal.
        The tests and the groups always use the default reach and width.
    bin_width : float, optional
        The width of a shell, in nm. By default a round number, which is 0.1 nm in a metal.
    seed : int
        For the ions that sample the density, and for the samples that a large specimen is given.
    chose_solute : bool
        Whether the pattern's solute was taken from these groups, as `analyze` does when given none.
        The summary of an `Analysis` then says so.
    workers : int, optional
        Threads; all cores by default. The work stays on this machine.
    progress : callable, optional
        Called with the fraction done and the step. Returning False cancels.

    Returns
    -------
    Correlations

    Examples
    --------
    >>> import numpy as np, napari_ripley as nr
    >>> rng = np.random.default_rng(0)
    >>> points = rng.random((20_000, 3)) * 8
    >>> species = rng.choice(["Fe", "Cr", "Ni", "Si"], 20_000, p=[0.88, 0.1, 0.01, 0.01])
    >>> inside = np.linalg.norm(points % 4 - 2, axis=1) < 0.7
    >>> species[inside] = rng.choice(["Ni", "Ni", "Si", "Fe"], inside.sum())
    >>> nr.correlations(nr.Ions(points, species)).groups
    (('Ni', 'Si'),)
    """
    seed = whole_number("seed", seed)
    threads = thread_count(workers)
    pattern = _as_pattern(ions, portion(progress, 0, 0))
    tested = _shells(pattern, None, None)
    shown = _shells(pattern, r_max, bin_width)
    needed = 90 * min(len(pattern), MOST_IONS) + 2 * len(pattern)
    require_memory(needed, "Counting the pairs of all elements", "Crop the data first.")
    sample = run_cancellable(
        lambda: take_sample(pattern, tested.radii[-1], seed), portion(progress, 0, 0.05), "Sampling"
    )
    counts, lattice, _ = run_with_progress(
        lambda record: side_by_side(
            threads,
            partial(count_elements, sample, {tested, shown}, threads, record),
            partial(lattice_shells, pattern, sample, threads),
            partial(pattern.window.mean_overlap, shown.radii),  # which the window keeps
        ),
        portion(progress, 0.05, 0.9),
        "Counting pairs",
    )
    return run_cancellable(
        lambda: _result(pattern, counts[tested], counts[shown], lattice, bool(chose_solute)),
        portion(progress, 0.9, 1),
        "Testing pairs of elements",
    )


def _as_pattern(ions: object, progress: Progress | None) -> Pattern:
    if not isinstance(ions, Ions | Pattern):
        raise InputError(
            f"Ions or a Pattern are needed, not {type(ions).__name__}. Open a file with read."
        )
    if ions.species is None:
        raise InputError(
            "These points have no species to correlate. Give a range file, or name the table's "
            "species column."
        )
    pattern = ions.pattern("all", progress=progress) if isinstance(ions, Ions) else ions
    if not has_several_elements(pattern):
        raise InputError(
            "All these ions are of one species, so relabeling changes nothing. Use k_function."
        )
    return pattern


def _shells(pattern: Pattern, r_max: float | None, bin_width: float | None) -> Shells:
    spacing = pattern.spacing
    # Groups are found by near pairs less far ones, which a very small specimen must still hold.
    usual = min(_REACH * spacing, pattern.window.sides.max())
    reach = usual if r_max is None else positive("r_max", r_max)
    if bin_width is None:
        ideal = min(spacing / 3, reach / 10) if reach < 30 * spacing else reach / 90
        steps = np.array([1, 2, 5, 10]) * 10.0 ** math.floor(math.log10(ideal))
        bin_width = float(f"{steps[np.abs(np.log(steps / ideal)).argmin()]:.1g}")
    width = positive("bin_width", bin_width)
    count = round(min(reach / width, 1e9))
    if not _SHELLS[0] <= count <= _SHELLS[1]:
        raise InputError(
            f"A bin_width of {width:g} nm gives {count:,} shells out to {reach:.3g} nm, and there "
            f"must be {_SHELLS[0]} to {_SHELLS[1]}. Change bin_width or r_max."
        )
    return Shells(width, count)


def _result(
    pattern: Pattern,
    tested: PairCounts,
    shown: PairCounts,
    lattice: list[Weights],
    chose_solute: bool,
) -> Correlations:
    if not shown.totals.any():
        raise InputError(f"No ion lies within {shown.edges[-1]:.3g} nm of another. Raise r_max.")
    if not tested.totals.any():
        raise InputError(
            "The ions lie far further apart than their window's volume implies, as in a flat "
            "layer. Give a thicker window."
        )
    tests = PairTests(tested, lattice)
    groups = [replace(each, p_value=max(each.p_value, _SMALLEST_P)) for each in find_groups(tests)]
    if chose_solute:
        groups = _solutes_first(groups, pattern)
    departures, morphology = tests.departures({name for group in groups for name in group.elements})
    notes = [*tested.sample.notes, *_notes(tested, groups)]
    if not lattice and morphology in ("order", "fluctuations"):
        notes.append(
            "The ions show no lattice, as in atom probe data. Blur and lost ions then weaken the "
            "Warren-Cowley parameters, whose shells are only ranges of distance."
        )
    return Correlations(
        pattern=pattern,
        table=tables.radial_table(shown),
        cross_k=tables.cross_k_table(shown, pattern.window),
        pairs=tables.long_table(
            tested,
            tested.edges[[tests.radii[1]]],
            ratio=tests.ratios[None],
            p_value=np.maximum(tests.p_values, _SMALLEST_P)[None],
        ),
        r_max=float(f"{shown.edges[-1]:.12g}"),
        bin_width=shown.width,
        seed=tested.sample.seed,
        _notes=tuple(notes),
        _groups=tuple(groups),
        _chose_solute=chose_solute,
        _departures=departures,
        _morphology=morphology,
        order=order_table(lattice or usual_shells(pattern, tested)),
    )


def _solutes_first(groups: list[Group], pattern: Pattern) -> list[Group]:
    """What the chamber or the ion beam brought is a solute only if nothing else clusters."""
    left_out = () if pattern._spectrum is None else pattern._spectrum.arguments.get("leave_out", ())
    foreign = {"H", "Ga", *left_out}
    ranked = sorted(
        groups, key=lambda each: (foreign.issuperset(each.elements), each.elements[0] in foreign)
    )
    for number, group in enumerate(ranked):
        if kept := tuple(name for name in group.elements if name not in foreign):
            shell = tuple(name for name in group.shell if name in kept)
            ranked[number] = replace(group, elements=kept, shell=shell)
    return ranked


def _notes(counts: PairCounts, groups: list[Group]) -> list[str]:
    notes = [
        f"{joined(group.shell)} may form a shell, lying beside the rest of the group "
        f"{joined(group.elements)} more than among it."
        for group in groups
        if group.shell
    ]
    if counts.left_out.any():
        notes.append(
            "Consecutive ions of certain elements lie close together, as in multiple hits. "
            f"The pairs of elements leave out ions up to {LAGS} places apart in the file; the "
            "envelope test, the estimate and the MSA do not."
        )
    return notes
