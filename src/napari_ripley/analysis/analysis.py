"""A pattern and its results, kept together."""

import keyword
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, cast

import pandas as pd

from napari_ripley.analysis.answer import sentences_of
from napari_ripley.analysis.findings import findings_of
from napari_ripley.analysis.kinds import KINDS, kind_named
from napari_ripley.analysis.morphology import morphology_of
from napari_ripley.base.errors import InputError
from napari_ripley.base.files import PathLike, writable_folder
from napari_ripley.base.results import Result, plain
from napari_ripley.base.seam import call_above
from napari_ripley.base.version import __version__
from napari_ripley.clustering.clusters import Clusters
from napari_ripley.data.ions import Ions
from napari_ripley.data.pattern import Pattern, require_pattern
from napari_ripley.estimation.model_check import ModelCheck, check_model
from napari_ripley.estimation.result import Estimate
from napari_ripley.running.parallel import Workers
from napari_ripley.running.progress import Progress, portion
from napari_ripley.simulation.simulator import Simulation
from napari_ripley.spectra.result import Spectrum
from napari_ripley.statistics.correlations import Correlations
from napari_ripley.statistics.envelope_result import Envelope
from napari_ripley.surveying.result import Survey

_TAKEN_NAMES = {"nr", "analysis", "ranges", "print", "float", "pattern", "ions"}
"""A result's name is also its variable in the script, where these have another use."""
_LATER_NAMES = {"modulation", "morphology", "precipitates", "findings"}
"""These were free in a release, so any kind of result may still go by them."""


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Analysis:
    """A pattern with any of its results. `analyze` makes one with the usual ones.

    Parameters
    ----------
    pattern : Pattern
    ions : Ions, optional
        Those whose `pattern` method gave the pattern.
    simulation : Simulation, optional
        The one that the pattern came from.
    envelope : Envelope, optional
    estimate : Estimate, optional
    model_check : ModelCheck, optional
    clusters : Clusters, optional
    version : str
        Of napari-ripley, when the results were worked out.
    **named : Result
        Further results, such as ``survey=`` and ``sweep=``. A second one of a kind takes a name of
        your own, in lower case. The summary speaks of those that go by the name of their
        kind. With a survey, those may all belong to its bulk, or all to one of its features.

    Attributes
    ----------
    results : dict
        All results by name. Each is also an attribute, and a kind that is missing is None.
    spectrum : Spectrum or None
        The fit of the ions' mass spectrum.

    Raises
    ------
    InputError
        If the ions or a result belong to other points, another solute or another window.

    Examples
    --------
    >>> import napari_ripley as nr
    >>> pattern = nr.simulate(size=20, mean_radius=2.5).pattern
    >>> tight, loose = nr.msa(pattern, 1.4, 10), nr.msa(pattern, 1.8, 10)
    >>> analysis = nr.Analysis(pattern, clusters=tight, loose=loose)
    >>> list(analysis.results), analysis.loose.d_max, analysis.estimate
    (['clusters', 'loose'], 1.8, None)
    """

    pattern: Pattern
    ions: Ions | None = None
    # The results of the first release are fields, for programs that use `dataclasses.replace`.
    simulation: Simulation | None = None
    envelope: Envelope | None = None
    estimate: Estimate | None = None
    model_check: ModelCheck | None = None
    clusters: Clusters | None = None
    version: str = __version__
    _saved_as: Path | None = None
    _named: Mapping[str, Result | None] | None = None

    def __init__(
        self,
        pattern: Pattern,
        *,
        ions: Ions | None = None,
        simulation: Simulation | None = None,
        envelope: Envelope | None = None,
        estimate: Estimate | None = None,
        model_check: ModelCheck | None = None,
        clusters: Clusters | None = None,
        version: str = __version__,
        _saved_as: Path | None = None,
        _named: Mapping[str, Result | None] | None = None,
        **named: Any,
    ) -> None:
        require_pattern(pattern)
        if ions is not None and not isinstance(ions, Ions):
            raise InputError(f"ions must be Ions or None, not {ions!r:.60}.")
        origin = None if ions is None else ions._simulation
        simulation = simulation or origin
        given = {**(_named or {}), **named, "simulation": simulation, "envelope": envelope}
        given |= {"estimate": estimate, "model_check": model_check, "clusters": clusters}
        results = _checked_results(pattern, given, origin)
        vars(self).update(
            results,
            pattern=pattern,
            ions=ions,
            version=version,
            _saved_as=_saved_as,
            _named=results,
        )
        # The first release saved such parts, and its files must open whole. They get a note.
        if _saved_as is None and (mismatch := next(self._mismatches(), None)):
            raise InputError(mismatch)

    def __getattr__(self, name: str) -> Any:
        if name == "spectrum":  # no property, since a result of the user's may have that name
            return cast(Spectrum | None, self.pattern._spectrum)
        if kind_named(name) is None:
            raise AttributeError(f"This Analysis has no attribute or result {name!r}.")
        return None

    def __repr__(self) -> str:
        return f"<Analysis: {self.summary}>"

    @property
    def results(self) -> dict[str, Result]:
        return {name: each for name, each in (self._named or {}).items() if each is not None}

    @property
    def _usual(self) -> dict[str, Result]:
        """The results that go by the name of their kind."""
        return {name: each for name, each in self.results.items() if name == each.kind}

    @property
    def summary(self) -> str:
        """What is there, in a few sentences that could go into a paper."""
        return " ".join(sentences_of(self))

    @property
    def morphology(self) -> str:
        """What is there: "random", "precipitates", "fluctuations", "network", "order", "gradient"
        or "unknown". With a survey, it is said of the part that was measured.
        """
        # A result of the user's may have this name from before.
        return vars(self).get("morphology") or morphology_of(self._usual)

    @property
    def findings(self) -> pd.DataFrame:
        """The values to quote, from the estimator or the fit of each precipitate.

        Each ``quantity`` has a ``value`` and a standard ``error`` for this specimen's own
        precipitates, a 90% interval for the material from ``low`` to ``high``, and its ``route``.
        It is empty without precipitates.
        """
        return vars(self).get("findings") or findings_of(self._usual).table

    @property
    def _has_no_solute(self) -> bool:
        """Whether none was given and none was found. The pattern's then only served the survey."""
        pairs = self.correlations
        is_alone = self.results.keys() <= {Correlations.kind, Survey.kind}
        return pairs is not None and pairs._found_no_solute and is_alone

    @property
    def _solute_values(self) -> dict[str, Any]:
        if self._has_no_solute:
            return {"solute": [], "n_solute": 0}
        return {"solute": list(self.pattern.solute), "n_solute": self.pattern.n_solute}

    @property
    def notes(self) -> tuple[str, ...]:
        """The notes of the pattern and of every result, each once."""
        notes = [note for result in self.results.values() for note in result.notes]
        return tuple(dict.fromkeys([*self._data_notes, *notes]))

    @property
    def _data_notes(self) -> list[str]:
        notes = [*self.pattern.notes, *self._mismatches()]
        if self.pattern.n_solute == len(self.pattern):
            notes.append("There is no envelope test, since there are no host ions to relabel.")
        if (answer := findings_of(self._usual)).is_doubtful:
            notes.append(f"The clusters' values are in doubt. {answer.reason}")
        return notes

    def _mismatches(self) -> Iterator[str]:
        if self.ions is not None and not self.ions._gives(self.pattern):
            yield (
                "The ions do not give this pattern: its points, its solute or its window differ. "
                "Make the pattern with ions.pattern(solute, window=...), or leave the ions out."
            )
        for name, result in self.results.items():
            number = _part_number(self.survey, result._covered)
            expected = self.pattern if number is None else self.survey._part(number)
            is_origin = self.ions is not None and result is self.ions._simulation
            window = result._covered.window
            if not (is_origin or window is expected.window or window.same_as(expected.window)):
                yield (
                    f"The {name} belongs to another window, {window.describe()}. "
                    "Work it out on this pattern."
                )

    def _code_for(self, pattern: Pattern) -> str:
        """Return what a script calls the pattern that a result was worked out on."""
        number = _part_number(self.survey, pattern)
        if number is None:
            return "pattern"
        return f"survey.feature({number})" if number else "survey.bulk"

    @property
    def _source(self) -> Path | None:
        return None if self.ions is None else self.ions.source

    def to_dict(self) -> dict[str, Any]:
        """Return what ``napari-ripley analyze --json`` prints.

        Returns
        -------
        dict
            Of strict JSON values. Results with names of your own are under "more".
        """
        results = self.results
        usual = {
            kind._json_key or kind.kind: self._usual.get(kind.kind)
            for kind in KINDS
            if kind._json_key is not None
        }
        more = {name: each for name, each in results.items() if name != each.kind}
        return plain(
            {
                "file": None if self._source is None else str(self._source),
                **self.pattern.to_dict(),
                **self._solute_values,
                "regions": () if self.ions is None else self.ions.regions,
                "summary": self.summary,
                "morphology": morphology_of(self._usual),
                "findings": findings_of(self._usual).table,
                "notes": self.notes,
                "spectrum": self.pattern._spectrum,
                **usual,
                **({"more": more} if more else {}),
                "sha256": None if self.ions is None else self.ions.checksum,
                "version": self.version,
            }
        )

    def script(self) -> str:
        """Return Python code that works out the same results again.

        Returns
        -------
        str

        Examples
        --------
        >>> import napari_ripley as nr
        >>> made = nr.simulate(size=20, mean_radius=2.5)
        >>> "nr.simulate(" in nr.Analysis(made.pattern, simulation=made).script()
        True
        """
        return call_above("script", self)

    def save(self, path: PathLike, *, progress: Progress | None = None) -> Path:
        """Write the ions and all results to one file, which `load` opens.

        Parameters
        ----------
        path : path
            It must end in ``.ripley``.
        progress : callable, optional
            Called with the fraction done and the step. Returning False cancels.

        Returns
        -------
        Path

        Examples
        --------
        >>> import napari_ripley as nr
        >>> nr.Analysis(nr.simulate(size=20, mean_radius=2.5).pattern).save("run.ripley").name
        'run.ripley'
        """
        return call_above("save", self, path, progress)

    def write_report(
        self,
        folder: PathLike,
        *,
        check: bool = True,
        workers: Workers = None,
        progress: Progress | None = None,
    ) -> Path:
        """Write a self-contained HTML report, and its tables as CSV.

        The files are named after the input. A report on another input of the same name is kept.

        Parameters
        ----------
        folder : path
            It is made if need be.
        check : bool
            Whether to run the model check for the report, if it applies and has not been run.
        workers : int or dask Client, optional
            Threads for that check; all cores by default.
        progress : callable, optional
            Called with the fraction done and the step. Returning False cancels.

        Returns
        -------
        Path
            Of the report.

        Examples
        --------
        >>> import napari_ripley as nr
        >>> analysis = nr.Analysis(nr.simulate(size=20, mean_radius=2.5).pattern)
        >>> analysis.write_report("reports").name
        'points.html'
        """
        writable_folder(folder)
        analysis = with_model_check(self, workers, portion(progress, 0, 0.8)) if check else self
        return call_above("report", analysis, folder, None, portion(progress, 0.8, 1))


def with_model_check(analysis: Analysis, workers: Workers, progress: Progress | None) -> Analysis:
    """Add the model check, if it applies and has not been run."""
    found = analysis.estimate
    if analysis.model_check is not None or found is None or found.verdict != "clustered":
        return analysis
    tested = analysis.envelope
    seed, exact = (0, False) if tested is None else (tested.seed, tested.exact)
    check = check_model(found, seed=seed, exact=exact, workers=workers, progress=progress)
    return replace(analysis, model_check=check)


def _checked_results(
    pattern: Pattern, given: Mapping[str, Any], origin: Simulation | None
) -> dict[str, Result]:
    """Return the results that are not None, in the order of their kinds.

    The `origin` of the ions has a pattern of its own, with the true species.
    """
    results = {name: result for name, result in given.items() if result is not None}
    for name, result in results.items():
        kind = kind_named(name)
        if name in _LATER_NAMES and type(result) in KINDS:
            continue
        if kind is None and not _is_free(name):
            raise InputError(f"A result cannot be called {name!r}. Use another lower-case word.")
        if type(result) not in ([kind] if kind else KINDS):
            expected = kind.__name__ if kind else "a result"
            raise InputError(f"{name} must be {expected} or None, not {result!r:.60}.")
    survey: Any = results.get(Survey.kind)
    parts = set()
    for name, result in results.items():
        if isinstance(result, Correlations):
            results[name] = result = result._rebound(pattern)
        number = _part_number(survey, result._covered) if result._is_measurement else None
        if number is not None:
            results[name] = result._spread_over(pattern, partial(survey._members, number))
        elif result is not origin and not pattern._has_points_of(result._covered):
            raise InputError(
                f"The {name} belongs to another pattern. Work it out on this one, or pass the "
                "survey whose bulk it belongs to."
            )
        if result._is_measurement and name == result.kind:
            parts.add(number)
    if len(parts) > 1:
        raise InputError(
            "Some results belong to the bulk, and others to the whole or to a feature, so one "
            "summary cannot hold them. Work them out on one part, or give some a name of your own."
        )
    order = sorted(results, key=lambda n: (KINDS.index(type(results[n])), n != results[n].kind))
    return {name: results[name] for name in order}


def _part_number(survey: Survey | None, pattern: Pattern) -> int | None:
    return None if survey is None else survey._number_of(pattern)


def _is_free(name: str) -> bool:
    taken = name in _TAKEN_NAMES or keyword.iskeyword(name) or hasattr(Analysis, name)
    return bool(re.fullmatch("[a-z][a-z0-9_]{0,39}", name)) and not taken
