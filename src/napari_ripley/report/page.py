"""The HTML report on one analysis, and the names of its files."""

import base64
import hashlib
import io
import os
from collections.abc import Callable, Collection
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from napari_ripley.analysis.analysis import Analysis
from napari_ripley.analysis.answer import answer_of
from napari_ripley.base.files import PathLike, as_path, fit_for_a_file, make_folder, whole_file
from napari_ripley.base.plots import Plot
from napari_ripley.base.wording import figure, warnings_and_remarks
from napari_ripley.io.tables_out import write_csv
from napari_ripley.report.methods import CITATION, methods_paragraph, references, settings_table
from napari_ripley.report.plots import plot_projection, plot_spectrum, print_style, ranged_span
from napari_ripley.report.script import write_script
from napari_ripley.report.tables import (
    comparison,
    index_of,
    report_tables,
    shown_ions,
    titled,
    usual_table_names,
)
from napari_ripley.running.progress import Progress, report

HALF = (4.6, 3.4)
_WIDE = (9.2, 3.0)
_SQUARE = (4.6, 4.2)
TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("napari_ripley.report", "."),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
TEMPLATES.filters["figure"] = figure
TEMPLATES.globals.update(parted=warnings_and_remarks, ionic=shown_ions, titled=titled)


def origin_of(analysis: Analysis) -> Path:
    """Return the input's path, or a stand-in that tells one pattern from another."""
    if analysis._source is not None:
        return analysis._source
    digest = hashlib.sha256(analysis.pattern.positions[:1000].tobytes())
    digest.update(analysis.pattern.is_solute[:100_000].tobytes())
    return Path(digest.hexdigest(), "points" if analysis.simulation is None else "simulation")


def _fingerprint(origin: Path) -> str:
    return hashlib.sha256(os.fsencode(os.path.normpath(origin))).hexdigest()[:32]


def free_name(folder: PathLike, origin: Path, taken: Collection[str] = ()) -> str:
    """Return a stem for a report's files that is not in `taken`, nor another input's in `folder`.

    `taken` is in lower case, since many file systems ignore case.
    """
    stem = Path(origin.stem).stem if origin.suffix.lower() == ".gz" else origin.stem
    stem = fit_for_a_file(stem) or "report"
    names = (stem if number == 1 else f"{stem}-{number}" for number in count(1))
    return next(
        name
        for name in names
        if name.casefold() not in taken and _may_replace(as_path(folder), name, origin)
    )


def earlier_report(analysis: Analysis, folder: Path) -> Path | None:
    """Return the page that a report on this analysis would replace."""
    page = folder / f"{free_name(folder, origin_of(analysis))}.html"
    return page if page.exists() else None


def spare_name(analysis: Analysis, folder: Path) -> str:
    """Return a stem that replaces no report, not even one on the same input."""
    return free_name(
        folder, origin_of(analysis), {p.stem.casefold() for p in folder.glob("*.html")}
    )


def _may_replace(folder: Path, name: str, origin: Path) -> bool:
    try:
        with (folder / f"{name}.html").open("rb") as stream:
            return _fingerprint(origin).encode() in stream.read(1024)
    except OSError:
        return not any(map(os.path.lexists, _table_paths(folder, name).values()))


def _table_paths(folder: Path, name: str, more: Collection[str] = ()) -> dict[str, Path]:
    return {table: folder / f"{name}.{table}.csv" for table in (*usual_table_names(), *more)}


def write_report(
    analysis: Analysis,
    folder: PathLike,
    name: str | None,
    progress: Progress | None,
    saved: Analysis | None = None,
) -> Path:
    """Write the page and its tables under `name`, or for None under the input's name.

    `saved` is passed to `write_script`.
    """
    origin = origin_of(analysis)
    name = name or free_name(folder, origin)
    folder = make_folder(folder)
    tables = report_tables(analysis)
    paths = _table_paths(folder, name, tables)
    tables["index"] = index_of(analysis, {table: paths[table].name for table in tables})
    results = analysis.results
    plots = {"": _data_plots(analysis, tables)} | {
        key: [plot for plot in result._plots(results).values() if plot.caption]
        for key, result in results.items()
    }
    pictures: dict[str, list[tuple[str, Plot]]] = {}
    for key, some in plots.items():
        report(progress, len(pictures) / len(plots), "Drawing the report")
        pictures[key] = [(picture(p.draw, _WIDE if p.wide else HALF, "svg"), p) for p in some]
    labels = None if analysis.clusters is None else analysis.clusters.labels
    html = TEMPLATES.get_template("page.html").render(
        analysis=analysis,
        title=origin.name + (", cropped" if analysis.ions and analysis.ions.regions else ""),
        fingerprint=_fingerprint(origin),
        views=[
            picture(partial(plot_projection, analysis.pattern, labels, across), _SQUARE, "png")
            for across in ("xz", "xy")
        ],
        pictures=pictures,
        tables=tables,
        answer=answer_of(analysis),
        settings=settings_table(analysis),
        files=dict(tables["index"][["file", "holds"]].to_numpy()),
        comparison=comparison(analysis),
        methods=methods_paragraph(analysis),
        script=write_script(analysis, saved),
        citation=CITATION,
        references=references(analysis),
    )
    page = folder / f"{name}.html"
    with whole_file(page) as stream:
        stream.write(html.encode(errors="replace"))
    for table, path in paths.items():
        if table in tables:
            write_csv(tables[table], path)
        else:  # an earlier run's table must not pass for this one's
            path.unlink(missing_ok=True)
    return page


def _data_plots(analysis: Analysis, tables: dict[str, pd.DataFrame]) -> list[Plot]:
    if (ions := analysis.ions) is None or "spectrum" not in tables:
        return []
    spectrum = tables["spectrum"]
    end = ranged_span(ions)[1]
    shown = spectrum[(spectrum["mass_to_charge"] <= end) | (spectrum.index < 2)]
    caption = "The mass spectrum, with the ranges shaded."
    return [
        Plot(
            partial(plot_spectrum, ions, analysis.pattern._spectrum, shown),
            lambda: shown,
            caption,
            wide=True,
        )
    ]


def picture(draw: Callable[[Any], object], size: tuple[float, float], kind: str) -> str:
    """Return a drawing as a data address. In an img element, an SVG can run and fetch nothing."""
    stream = io.BytesIO()
    with print_style({"svg.hashsalt": "napari-ripley"}):
        canvas = Figure(figsize=size, layout="constrained")
        draw(canvas.add_subplot())
        canvas.savefig(stream, format=kind, dpi=170, metadata={"Date": None})
    media = "image/svg+xml" if kind == "svg" else "image/png"
    return f"data:{media};base64,{base64.b64encode(stream.getvalue()).decode()}"
