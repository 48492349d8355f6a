"""From the files of many needles to a study."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import count
from os import PathLike as OsPath
from pathlib import Path
from typing import Any

from napari_ripley.analysis.ranging import Fitting
from napari_ripley.base.checks import whole_number
from napari_ripley.base.errors import InputError
from napari_ripley.base.files import PathLike, as_path, fit_for_a_file, writable_folder
from napari_ripley.base.wording import joined
from napari_ripley.clustering.parameters import Parameters, check_parameters
from napari_ripley.data.ranges import Range, as_ranges
from napari_ripley.io.reading import read_range_file
from napari_ripley.report.batch import each_file
from napari_ripley.running.heap import lean_heaps
from napari_ripley.running.parallel import Workers
from napari_ripley.running.progress import Progress, portion
from napari_ripley.storage.archive import SUFFIX, is_study, load
from napari_ripley.studies.agreeing import Agreement, common_ranges, common_solute
from napari_ripley.studies.analysing import Job, Plan, measure, take_vote
from napari_ripley.studies.needles import UNFINISHED, Needle
from napari_ripley.studies.result import Study
from napari_ripley.studies.sources import Source, sources_of

SAVED_NAME = f"study{SUFFIX}"
_NOTHING_AGREED = Agreement((), (), {})


def study(
    needles: Mapping[Any, Any] | PathLike | Sequence[PathLike],
    solute: str | Sequence[str] | None = None,
    *,
    ranges: PathLike | Iterable[Range] | None = None,
    elements: str | Sequence[str] | None = None,
    leave_out: str | Sequence[str] | None = None,
    correct: bool = True,
    survey: bool = True,
    d_max: float | None = None,
    n_min: int | None = None,
    seed: int = 0,
    out: PathLike | None = None,
    workers: Workers = None,
    progress: Progress | None = None,
) -> Study:
    """Analyse needles alike, pool them by condition, and compare the conditions.

    A needle that fails is listed with its error, and the rest go on.

    Parameters
    ----------
    needles : mapping, path or sequence of paths
        Each condition with its data files, saved analyses, folders or `Analysis` objects. Or a CSV
        file with the columns "file" and "condition". Or a folder for each condition, or their
        parent.
    solute : str or sequence of str, optional
        Left out, it is chosen from all needles.
    ranges : path or sequence of Range, optional
        For all data files. Left out, each takes its own or a proposal, and they agree on the ions.
    elements, leave_out : str or sequence of str, optional
        As in `analyze`.
    correct, survey : bool
        As in `analyze`.
    d_max : float, optional
        Of `msa`, in nm. Left out, it is chosen on a typical needle, and used for all.
    n_min : int, optional
        Of `msa`, likewise.
    seed : int
        For every random step.
    out : path, optional
        A folder for the reports and for ``study.ripley``. A later run with the same folder and
        settings analyses only the needles that are new, changed or unfinished.
    workers : int or dask Client, optional
        Threads; all cores by default. A cluster takes one needle on each worker.
    progress : callable, optional
        Called with the fraction done and the step. Returning False cancels.

    Returns
    -------
    Study

    Raises
    ------
    InputError
        If the list of needles is unclear, or every needle fails.

    Examples
    --------
    >>> import napari_ripley as nr
    >>> aged = {
    ...     name: [nr.simulate(size=30, mean_radius=radius, seed=seed) for seed in (1, 2)]
    ...     for name, radius in [("1 h", 2), ("10 h", 3)]
    ... }
    >>> change = nr.study(aged).differences.iloc[0]
    >>> change["quantity"], round(2 * float(change["ratio"])) / 2
    ('weighted_radius', 1.5)
    """
    notes: list[str] = []
    folder = None if out is None else as_path(out).absolute()
    sources = sources_of(needles, folder, notes)
    check_parameters(d_max, n_min, None, None, None, None)
    if isinstance(ranges, str | OsPath):
        ranges, remarks = read_range_file(ranges)
        notes += remarks
    options = {
        "solute": _names(solute),
        "ranges": None if ranges is None else as_ranges(ranges),
        **Fitting.of(elements, leave_out, correct)._asdict(),
        "survey": bool(survey),
        "msa": {"d_max": d_max, "n_min": n_min},
        "seed": whole_number("seed", seed),
    }
    run = _Run(sources, options, notes, folder, workers)
    with lean_heaps():
        run.vote(portion(progress, 0, 0.3))
        run.measure(portion(progress, 0.3, 0.97))
    found = run.so_far()
    if not found._groups:
        first = found._needles[0]
        raise InputError(f"No needle could be analysed. {first.name}: {first.error}")
    if folder is not None:
        found.write_report(folder)
    return found


def _names(solute: Any) -> tuple[str, ...]:
    listed = [solute] if isinstance(solute, str) else [] if solute is None else solute
    names = [name.strip() for each in listed for name in re.split("[,;]", str(each))]
    return tuple(sorted(set(filter(None, names))))


class _Run:
    """The needles as far as they have got. With a folder, they are saved after every step."""

    def __init__(
        self,
        sources: list[Source],
        options: dict[str, Any],
        notes: list[str],
        out: Path | None,
        workers: Workers,
    ) -> None:
        self.options = options
        self.notes = notes
        self.out = out
        self.workers = workers
        earlier = None if out is None else _earlier(writable_folder(out) / SAVED_NAME, options)
        self.needles = _listed(sources, () if earlier is None else earlier._needles)
        self.data = {
            each.name: Path(source.file) if source.file else source.data
            for each, source in zip(self.needles.values(), sources, strict=True)
        }
        is_continued = any(each.error is None for each in self.needles.values())
        self.agreement = earlier._agreement if earlier and is_continued else _NOTHING_AGREED

    def so_far(self) -> Study:
        return Study(tuple(self.needles.values()), self.options, self.agreement, tuple(self.notes))

    def vote(self, progress: Progress | None) -> None:
        """Settle the solute and the ions. What earlier needles were analysed with stands."""
        self._do(take_vote, [each for each in self.needles.values() if not each.vote], progress)
        votes = [(each.condition, each.vote) for each in self.needles.values() if each.vote]
        solute = self.options["solute"] or common_solute(votes)
        is_continued = self.agreement is not _NOTHING_AGREED
        if not is_continued or (solute and not self.agreement.solute):
            self.agreement = Agreement(solute, common_ranges(votes), {})
            for name, each in self.needles.items():
                self.needles[name] = replace(each, error=UNFINISHED) if each.vote else each
        elif solute and solute != self.agreement.solute:
            self.notes.append(
                f"These needles would choose {joined(solute)} as the solute, but the study keeps "
                "the one that it began with. Name the solute to change it."
            )
        for name, each in self.needles.items():
            leading = each.vote.groups[:1] if each.vote and not self.options["solute"] else ()
            if leading and set(leading[0]).isdisjoint(self.agreement.solute):
                self.notes.append(f"In {name}, {joined(leading[0])} gathers more than the solute.")

    def measure(self, progress: Progress | None) -> None:
        """Analyse the needles. The MSA takes its parameters from one of middling strength."""
        waiting = [each for each in self.needles.values() if each.vote and each.error]
        total = max(len(waiting), 1)
        while waiting and not self.agreement.msa:
            clustered = [each for each in waiting if each.vote and each.vote.groups] or waiting
            clustered = sorted(clustered, key=lambda each: each.vote.strength if each.vote else 0)
            typical = clustered[len(clustered) // 2]
            done = 1 - len(waiting) / total
            waiting.remove(typical)
            self._do(measure, [typical], portion(progress, done, done + 1 / total))
        self._do(measure, waiting, portion(progress, 1 - len(waiting) / total, 1))

    def _do(
        self, task: Callable[..., Needle], some: list[Needle], progress: Progress | None
    ) -> None:
        msa = self.agreement.msa or self.options["msa"]
        plan = Plan(self.options, replace(self.agreement, msa=msa), self.out)
        jobs = [(each, self.data[each.name]) for each in some]
        for needle in each_file(task, _failed, plan, jobs, self.workers, progress):
            self.needles[needle.name] = needle
            if not self.agreement.msa and needle.error is None and "msa_d_max" in needle.facts:
                chosen = {name: needle.facts[f"msa_{name}"] for name in Parameters._fields}
                self.agreement = replace(self.agreement, msa=chosen)
            if self.out is not None:
                self.so_far().save(self.out / SAVED_NAME)


def _failed(job: Job, error: str) -> Needle:
    return replace(job[0], error=error)


def _earlier(path: Path, options: dict[str, Any]) -> Study | None:
    """Return the study in the folder, if it can be carried on."""
    if not path.exists():
        return None
    if not is_study(path):
        raise InputError(f"{path} is no study, and would be replaced. Choose another folder.")
    found = load(path)
    is_alike = found._options == options and found.version == Study.version
    return found if is_alike else None


def _listed(sources: list[Source], earlier: Sequence[Needle]) -> dict[str, Needle]:
    """Give each a name of its own that is fit for a file, and any earlier result."""
    known = {each.key: each for each in earlier}
    keys = [source.key for source in sources]
    taken = {known[key].name.casefold() for key in keys if key in known}
    needles = {}
    for source, key in zip(sources, keys, strict=True):
        if (needle := known.pop(key, None)) is None:
            stem = source.name or source.condition
            stem = fit_for_a_file(stem)
            names = (stem if k == 1 and source.name else f"{stem}-{k}" for k in count(1))
            name = next(name for name in names if name.casefold() not in taken)
            taken.add(name.casefold())
            ranges = source.ranges and source.ranges.absolute()
            needle = Needle(name, "", "", source.file, key, ranges)
        needles[needle.name] = replace(needle, condition=source.condition, stage=source.stage)
    return needles
