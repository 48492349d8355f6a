"""Many files with the same settings. One that fails does not stop the others."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from napari_ripley.analysis.analysis import Analysis
from napari_ripley.analysis.answer import Answer, answer_of
from napari_ripley.analysis.extras import Extras, with_extras
from napari_ripley.analysis.pipeline import analyze
from napari_ripley.analysis.steps import Watcher
from napari_ripley.base.errors import Cancelled, InputError
from napari_ripley.base.files import as_path, writable_folder
from napari_ripley.base.wording import joined
from napari_ripley.data.ions import Ions
from napari_ripley.io.reading import read_quietly
from napari_ripley.report.summary import SUMMARY_NAME, Entry, Summary
from napari_ripley.report.tables import comparison, summary_row
from napari_ripley.running.beside import Background
from napari_ripley.running.heap import give_back_memory
from napari_ripley.running.parallel import KILLED, Workers, is_client, run_cancellable, run_tasks
from napari_ripley.running.progress import Progress, portion
from napari_ripley.spatial import cuts
from napari_ripley.storage.archive import SUFFIX


@dataclass(frozen=True)
class BatchSettings:
    """`reading` and `analysing` are keyword arguments of `read` and `analyze`."""

    reading: Mapping[str, Any]
    regions: Sequence[cuts.Step]
    analysing: Mapping[str, Any]
    extras: Extras = field(default_factory=Extras)
    out: Path | None = None
    save: bool = False
    show_findings: Callable[[str, Answer], object] | None = None
    """Called with a file and its answer so far, before the evidence is worked out."""
    wants_msa: bool = True
    ahead: dict[str, Background[Ions]] = field(default_factory=dict)
    """The files that are being read already. Each is taken out when its turn comes."""


@dataclass(frozen=True)
class Outcome:
    """What is kept of one file: little enough to send back from a worker."""

    file: str
    error: str | None = None
    values: dict[str, Any] = field(default_factory=dict)
    row: dict[str, Any] = field(default_factory=dict)
    answer: Answer | None = None
    window: str = ""
    findings: tuple[str, ...] = ()
    comparison: pd.DataFrame | None = None
    data_notes: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    report: Path | None = None

    @classmethod
    def of(cls, file: str, analysis: Analysis, report: Path | None = None) -> "Outcome":
        fit = analysis.pattern._spectrum
        is_corrected = analysis.pattern._correction is not None
        bulk = (
            f"All atoms, corrected by the spectrum, in at.%: {fit._listed}"
            if is_corrected
            else None
        )
        return cls(
            file,
            values=analysis.to_dict() | {"file": file},
            row=summary_row(analysis),
            answer=answer_of(analysis),
            window=analysis.pattern.window.describe(),
            findings=tuple(
                filter(None, [bulk, *(each._finding() for each in analysis.results.values())])
            ),
            comparison=comparison(analysis),
            data_notes=analysis.pattern.notes,
            notes=analysis.notes,
            report=report,
        )


@dataclass(frozen=True)
class _FileJob:
    file: str
    path: Path
    name: str = ""
    """The stem of its files in the output folder."""
    replaced_page: str | None = None


def run_batch(
    files: Sequence[str],
    settings: BatchSettings,
    workers: Workers,
    progress: Progress | None,
    warn: Callable[[str], None],
) -> Iterator[Outcome]:
    """Yield each file's outcome in order. With an output folder, keep its summary up to date."""
    jobs = _jobs(files, settings)
    outcomes = each_file(_analyze_file, _failed, settings, jobs, workers, progress)
    solutes: dict[str, str] = {}
    summary = None if settings.out is None else Summary(settings.out, warn)
    for job, outcome in zip(jobs, outcomes, strict=True):
        if summary is not None:
            report = outcome.report and outcome.report.name
            row = {"file": outcome.file, "report": report, "error": outcome.error, **outcome.row}
            summary.add(Entry(row | {"path": os.path.normpath(job.path)}, job.replaced_page))
        if solute := " ".join(sorted(outcome.row.get("solute", "").split())):
            solutes.setdefault(solute, outcome.file)
        yield outcome
    if len(solutes) > 1 and not settings.analysing.get("solute"):
        examples = joined([f"{solute} in {file}" for solute, file in solutes.items()])
        warn(
            f"The solutes differ, so these results cannot be compared: {examples}. Give --solute, "
            'or use "napari-ripley study".'
        )


def each_file(
    task: Callable[..., Any],
    failed: Callable[[Any, str], Any],
    settings: Any,
    jobs: Sequence[Any],
    workers: Workers,
    progress: Progress | None,
) -> Iterator[Any]:
    """Yield ``task(settings, job, workers, progress)`` in order, or else ``failed(job, why)``."""
    attempt = partial(_attempt, task, failed)
    if is_client(workers) and len(jobs) > 1:
        return run_tasks(
            partial(_on_worker, attempt),
            settings,
            jobs,
            workers=workers,
            progress=progress,
            step="Analysing files",
            if_killed=lambda job: failed(job, KILLED),
        )

    def in_turn(number: int) -> Any:
        if number:  # on another thread, since Python drops a Ctrl-C that arrives within a finaliser
            run_cancellable(give_back_memory, None, "Freeing memory")
        step = portion(progress, number / len(jobs), (number + 1) / len(jobs))
        return attempt(settings, jobs[number], workers, step)

    return map(in_turn, range(len(jobs)))


def _jobs(files: Sequence[str], settings: BatchSettings) -> list[_FileJob]:
    paths = [as_path(file).absolute() for file in files]
    if (out := settings.out) is None:
        return list(map(_FileJob, files, paths))
    from napari_ripley.report.page import free_name  # which imports matplotlib

    if os.path.realpath(writable_folder(out) / SUMMARY_NAME) in map(os.path.realpath, paths):
        raise InputError(f"The input {SUMMARY_NAME} would be overwritten. Choose another folder.")
    # A saved analysis with no report beside it may be of any input.
    saved = out.glob(f"*{SUFFIX}") if settings.save else ()
    taken = {path.stem.casefold() for path in saved if not path.with_suffix(".html").exists()}
    jobs = []
    for file, path in zip(files, paths, strict=True):
        name = free_name(out, path, taken)
        page = out / f"{name}.html"
        jobs.append(_FileJob(file, path, name, page.name if page.exists() else None))
        taken.add(name.casefold())
    return jobs


def _on_worker(attempt: Callable[..., Any], settings: Any, job: Any) -> Any:
    give_back_memory()
    return attempt(settings, job)


def _attempt(
    task: Callable[..., Any],
    failed: Callable[[Any, str], Any],
    settings: Any,
    job: Any,
    workers: Workers = 1,
    progress: Progress | None = None,
) -> Any:
    try:
        return task(settings, job, workers, progress)
    except (Cancelled, BrokenPipeError):
        raise
    except InputError as error:
        return failed(job, str(error))
    except Exception as error:  # the other files may have hours of work ahead
        return failed(job, f"Unexpected {type(error).__name__}: {error}")


def _failed(job: _FileJob, why: str) -> Outcome:
    return Outcome(job.file, why.removeprefix(f"{job.path.name}: "))


def _read(settings: BatchSettings, job: _FileJob, progress: Progress | None) -> Ions:
    if (step := settings.ahead.pop(job.file, None)) is None:
        return read_quietly(job.path, **settings.reading, progress=progress)
    try:
        return step.result(progress)
    finally:
        step.stop()


def _analyze_file(
    settings: BatchSettings, job: _FileJob, workers: Workers, progress: Progress | None
) -> Outcome:
    ions = _read(settings, job, portion(progress, 0, 0.05))
    for region in settings.regions:
        ions = ions.crop(region, progress=portion(progress, 0.05, 0.05))
    end = 1 if settings.out is None else 0.9
    show = settings.show_findings
    analysis = analyze(
        ions,
        **settings.analysing,
        workers=workers,
        progress=portion(progress, 0.05, end),
        _watcher=Watcher(
            lambda found: show and show(job.file, answer_of(found)), settings.wants_msa
        ),
    )
    analysis, notes, errors = with_extras(analysis, settings.extras, portion(progress, end, end))
    report = None
    if (out := settings.out) is not None:
        from napari_ripley.report.page import write_report

        writing = portion(progress, end, 1)
        # A file that cannot be written must not cost the result, nor the other file.
        try:
            report = write_report(analysis, out, job.name, portion(writing, 0, 0.8))
        except (InputError, OSError) as error:
            errors.append(str(error))
        try:
            if settings.save:
                analysis.save(out / f"{job.name}{SUFFIX}", progress=portion(writing, 0.8, 1))
        except InputError as error:
            errors.append(str(error))
    outcome = Outcome.of(job.file, analysis, report)
    return replace(
        outcome, data_notes=(*outcome.data_notes, *notes), error=" ".join(errors) or None
    )
