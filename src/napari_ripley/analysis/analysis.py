"""The three analyses of one pattern, run together and kept together."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from os import PathLike as OsPath
from pathlib import Path
from typing import Any

import numpy as np

from napari_ripley.base.errors import InputError
from napari_ripley.base.files import PathLike
from napari_ripley.base.results import plain
from napari_ripley.base.version import __version__
from napari_ripley.clustering.clusters import Clusters
from napari_ripley.clustering.separation import msa
from napari_ripley.data.ions import Ions
from napari_ripley.data.pattern import Pattern, require_pattern
from napari_ripley.data.ranges import Range
from napari_ripley.estimation.estimator import estimate
from napari_ripley.estimation.model_check import ModelCheck, check_model
from napari_ripley.estimation.result import Estimate
from napari_ripley.io.reading import apply_ranges, read
from napari_ripley.report.script import write_script
from napari_ripley.report.wording import summary_sentence
from napari_ripley.running.parallel import Workers
from napari_ripley.running.progress import Progress, portion
from napari_ripley.simulation.simulator import Simulation
from napari_ripley.statistics import envelopes
from napari_ripley.statistics.envelopes import Envelope

_PARTS: dict[str, Any] = {
    "ions": Ions,
    "simulation": Simulation,
    "envelope": Envelope,
    "estimate": Estimate,
    "model_check": ModelCheck,
    "clusters": Clusters,
}


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """A pattern with any of its results. `analyze` makes one with all of them.

    Attributes
    ----------
    pattern : Pattern
    ions, simulation : what the pattern came from, or None
    envelope, estimate, model_check, clusters : the results, each None if it was not worked out
    version : of napari-ripley, when the results were worked out
    """

    pattern: Pattern
    _: KW_ONLY
    ions: Ions | None = None
    simulation: Simulation | None = None
    envelope: Envelope | None = None
    estimate: Estimate | None = None
    model_check: ModelCheck | None = None
    clusters: Clusters | None = None
    version: str = __version__
    _saved_as: Path | None = None

    def __post_init__(self) -> None:
        require_pattern(self.pattern)
        for name, kind in _PARTS.items():
            part = getattr(self, name)
            if part is not None and not isinstance(part, kind):
                raise InputError(f"{name} must be {kind.__name__} or None, not {part!r:.60}.")
            if name != "ions" and part is not None and not _same(part.pattern, self.pattern):
                raise InputError(f"The {name} belongs to another pattern. Work it out on this one.")

    def __repr__(self) -> str:
        return f"<Analysis: {self.summary}>"

    @property
    def summary(self) -> str:
        """The outcome, in a sentence that could go into a paper."""
        return summary_sentence(self.pattern, self.envelope, self.estimate, self.clusters)

    @property
    def notes(self) -> tuple[str, ...]:
        """The notes of the pattern and of every result, each once."""
        notes = list(self.pattern.notes)
        if self.pattern.n_solute == len(self.pattern):
            notes.append("There is no envelope test, since there are no host ions to relabel.")
        for result in (self.envelope, self.estimate, self.model_check, self.clusters):
            notes += () if result is None else result.notes
        return tuple(dict.fromkeys(notes))

    @property
    def _source(self) -> Path | None:
        return None if self.ions is None else self.ions.source

    def to_dict(self) -> dict[str, Any]:
        """Return what ``napari-ripley analyze --json`` prints."""
        return plain(
            {
                "file": None if self._source is None else str(self._source),
                **self.pattern.to_dict(),
                "regions": () if self.ions is None else self.ions.regions,
                "summary": self.summary,
                "notes": self.notes,
                "envelope": self.envelope,
                "estimate": self.estimate,
                "model_check": self.model_check,
                "msa": self.clusters,
                "sha256": None if self.ions is None else self.ions.checksum,
                "version": self.version,
            }
        )

    def script(self) -> str:
        """Return Python code that works out the same results again."""
        return write_script(self)

    def save(self, path: PathLike, *, progress: Progress | None = None) -> Path:
        """Write the ions and all results to one ``.ripley`` file, which `load` opens."""
        from napari_ripley.storage.archive import save

        return save(self, path, progress)

    def write_report(
        self,
        folder: PathLike,
        *,
        check: bool = True,
        workers: Workers = None,
        progress: Progress | None = None,
    ) -> Path:
        """Write a self-contained HTML report and its tables as CSV, and return the report's path.

        The files are named after the input. A report on another input of the same name is kept.

        Parameters
        ----------
        check : whether to run the model check for the report, if it applies and has not been run
        """
        from napari_ripley.report.page import free_name, origin_of, write_report

        analysis = _checked(self, workers, portion(progress, 0, 0.8)) if check else self
        name = free_name(folder, origin_of(self))
        return write_report(analysis, folder, name, portion(progress, 0.8, 1))


def _same(first: Pattern, second: Pattern) -> bool:
    return first is second or (
        np.array_equal(first.is_solute, second.is_solute)
        and np.array_equal(first.positions, second.positions)
    )


def _checked(analysis: Analysis, workers: Workers, progress: Progress | None) -> Analysis:
    found = analysis.estimate
    if analysis.model_check is not None or found is None or found.verdict != "clustered":
        return analysis
    tested = analysis.envelope
    seed, exact = (0, False) if tested is None else (tested.seed, tested.exact)
    check = check_model(found, seed=seed, exact=exact, workers=workers, progress=progress)
    return replace(analysis, model_check=check)


def analyze(
    data: PathLike | Ions | Pattern | Simulation,
    solute: str | Sequence[str] | None = None,
    *,
    ranges: PathLike | Iterable[Range] | None = None,
    include_unranged: bool = False,
    seed: int = 0,
    n_relabelings: int | None = None,
    neighbourhood: float | None = None,
    exact: bool = False,
    model: PathLike = "general",
    level: float = 0.9,
    detection_efficiency: float | None = None,
    check: bool = False,
    d_max: float | None = None,
    n_min: int | None = None,
    order: int | None = None,
    envelope: float | None = None,
    erosion: float | None = None,
    n_max: int | None = None,
    workers: Workers = None,
    progress: Progress | None = None,
) -> Analysis:
    """Test for clustering, estimate the clusters' population, and find the clusters.

    Parameters
    ----------
    data : a file, Ions, a Pattern or a Simulation
    solute, ranges, include_unranged : for a file or Ions, as in `read` and `Ions.pattern`
    seed : for every random step
    n_relabelings, neighbourhood, exact : as in `envelope`
    model, level, detection_efficiency : as in `estimate`
    check : whether to run `check_model` too, where the verdict is "clustered"
    d_max, n_min, order, envelope, erosion, n_max : as in `msa`
    workers : a number of threads, None for all cores, or a dask Client
    """
    start = _start(data, solute, ranges, include_unranged, portion(progress, 0, 0.05))
    pattern = start.pattern
    rest = portion(progress, 0.05, 0.5 if check else 1)
    # The long envelope comes last, so that a wrong setting of the others is reported early.
    found = estimate(
        pattern,
        model,
        level,
        detection_efficiency=detection_efficiency,
        workers=workers,
        progress=portion(rest, 0, 0.25),
    )
    clusters = msa(
        pattern,
        d_max,
        n_min,
        order,
        envelope,
        erosion,
        n_max=n_max,
        detection_efficiency=detection_efficiency,
        seed=seed,
        workers=workers,
        progress=portion(rest, 0.25, 0.6),
    )
    tested = None
    if pattern.n_solute < len(pattern):
        tested = envelopes.envelope(
            pattern,
            n_relabelings=n_relabelings,
            seed=seed,
            neighbourhood=neighbourhood,
            exact=exact,
            workers=workers,
            progress=portion(rest, 0.6, 1),
        )
    analysis = replace(start, envelope=tested, estimate=found, clusters=clusters)
    return _checked(analysis, workers, portion(progress, 0.5, 1)) if check else analysis


def _start(
    data: object,
    solute: str | Sequence[str] | None,
    ranges: PathLike | Iterable[Range] | None,
    include_unranged: bool,
    progress: Progress | None,
) -> Analysis:
    """Return the analysis of `data` with no results yet."""
    if isinstance(data, Pattern | Simulation):
        if solute is not None or ranges is not None or include_unranged:
            raise InputError(
                f"A {type(data).__name__} has its solute marked already. Leave out solute, ranges "
                "and include_unranged."
            )
        return (
            Analysis(data) if isinstance(data, Pattern) else Analysis(data.pattern, simulation=data)
        )
    if isinstance(data, str | OsPath):
        ions = read(data, ranges, progress=progress)
    elif isinstance(data, Ions):
        ions = data if ranges is None else apply_ranges(data, ranges, progress)
    else:
        raise InputError(
            f"Cannot analyse {type(data).__name__}. Give a file's path, Ions or a Pattern."
        )
    pattern = ions.pattern(
        solute, include_unranged=include_unranged, progress=portion(progress, 1, 1)
    )
    return Analysis(pattern, ions=ions)
