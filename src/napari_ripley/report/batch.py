"""Many files with the same settings. One that fails does not stop the others."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from napari_ripley.analysis.analysis import Analysis, analyze
from napari_ripley.base.errors import Cancelled, InputError
from napari_ripley.base.files import as_path, make_folder
from napari_ripley.io.reading import read_quietly
from napari_ripley.io.tables_out import write_csv
from napari_ripley.report.page import free_name, write_report
from napari_ripley.report.tables import comparison, summary_row
from napari_ripley.running.parallel import Workers, is_client, run_tasks
from napari_ripley.running.progress import Progress, portion
from napari_ripley.spatial.regions import Box, Cylinder, Sphere
from napari_ripley.storage.archive import SUFFIX

SUMMARY_NAME = "summary.csv"


@dataclass(frozen=True)
class Settings:
    """`reading` and `analysing` are keyword arguments of `read` and `analyze`."""

    reading: Mapping[str, Any]
    regions: Sequence[Box | Cylinder | Sphere]
    analysing: Mapping[str, Any]
    out: Path | None = None
    save: bool = False


@dataclass(frozen=True)
class Outcome:
    """What is kept of one file: little enough to send back from a worker."""

    file: str
    error: str | None = None
    values: dict[str, Any] = field(default_factory=dict)
    row: dict[str, Any] = field(default_factory=dict)
    comparison: pd.DataFrame | None = None
    data_notes: tuple[str, ...] = ()
    report: Path | None = None

    @classmethod
    def of(cls, file: str, analysis: Analysis, report: Path | None = None) -> "Outcome":
        return cls(
            file,
            values=analysis.to_dict() | {"file": file},
            row=summary_row(analysis),
            comparison=comparison(analysis),
            data_notes=analysis.pattern.notes,
            report=report,
        )


@dataclass(frozen=True)
class _Job:
    file: str
    path: Path
    name: str


def run_batch(
    files: Sequence[str], settings: Settings, workers: Workers, progress: Progress | None
) -> Iterator[Outcome]:
    """Yield each file's outcome in order. With an output folder, keep its summary up to date."""
    jobs = _jobs(files, settings.out)
    outcomes: Iterator[Outcome]
    if is_client(workers) and len(jobs) > 1:
        outcomes = run_tasks(
            _attempt, settings, jobs, workers=workers, progress=progress, step="Analysing files"
        )
    else:
        outcomes = (
            _attempt(settings, job, workers, portion(progress, i / len(jobs), (i + 1) / len(jobs)))
            for i, job in enumerate(jobs)
        )
    rows = []
    for outcome in outcomes:
        if settings.out is not None:
            report = outcome.report and outcome.report.name
            rows.append({"file": outcome.file, "report": report, "error": outcome.error})
            rows[-1] |= outcome.row
            _write_summary(rows, settings.out / SUMMARY_NAME)
        yield outcome


def _write_summary(rows: Sequence[dict[str, Any]], path: Path) -> None:
    columns = list(dict.fromkeys(name for row in rows for name in row))
    # As objects, so that the gaps of a failed file do not turn counts into floats.
    cells = [[row.get(name) for name in columns] for row in rows]
    write_csv(pd.DataFrame(cells, columns=columns, dtype=object), path)


def _jobs(files: Sequence[str], out: Path | None) -> list[_Job]:
    paths = [as_path(file).absolute() for file in files]
    if out is None:
        return [_Job(file, path, "") for file, path in zip(files, paths, strict=True)]
    if os.path.realpath(make_folder(out) / SUMMARY_NAME) in map(os.path.realpath, paths):
        raise InputError(f"The input {SUMMARY_NAME} would be overwritten. Choose another folder.")
    jobs, taken = [], set[str]()
    for file, path in zip(files, paths, strict=True):
        jobs.append(_Job(file, path, free_name(out, path, taken)))
        taken.add(jobs[-1].name.casefold())
    return jobs


def _attempt(
    settings: Settings, job: _Job, workers: Workers = 1, progress: Progress | None = None
) -> Outcome:
    try:
        return _analyze_file(settings, job, workers, progress)
    except Cancelled:
        raise
    except InputError as error:
        return Outcome(job.file, str(error).removeprefix(f"{job.path.name}: "))
    except Exception as error:  # the other files may have hours of work ahead
        return Outcome(job.file, f"Unexpected {type(error).__name__}: {error}")


def _analyze_file(
    settings: Settings, job: _Job, workers: Workers, progress: Progress | None
) -> Outcome:
    ions = read_quietly(job.path, **settings.reading, progress=portion(progress, 0, 0.05))
    for region in settings.regions:
        ions = ions.crop(region, progress=portion(progress, 0.05, 0.05))
    end = 1 if settings.out is None else 0.9
    analysis = analyze(
        ions, **settings.analysing, workers=workers, progress=portion(progress, 0.05, end)
    )
    if settings.out is None:
        return Outcome.of(job.file, analysis)
    report = write_report(analysis, settings.out, job.name, portion(progress, end, 0.98))
    if settings.save:
        analysis.save(settings.out / f"{job.name}{SUFFIX}", progress=portion(progress, 0.98, 1))
    return Outcome.of(job.file, analysis, report)
