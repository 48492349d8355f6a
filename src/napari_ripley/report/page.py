"""The HTML report on one analysis, and the names of its files."""

import base64
import hashlib
import io
import math
import os
import re
import warnings
from collections.abc import Callable, Collection
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import jinja2
import matplotlib.style
import pandas as pd
from matplotlib.figure import Figure

from napari_ripley.analysis.analysis import Analysis
from napari_ripley.base.files import PathLike, as_path, make_folder, whole_file
from napari_ripley.io.tables_out import write_csv
from napari_ripley.report.plots import STYLE_LOCK, plot_projection, plot_spectrum
from napari_ripley.report.tables import TABLE_NAMES, comparison, figure, report_tables
from napari_ripley.report.wording import CITATION, methods_paragraph
from napari_ripley.running.progress import Progress, report

_ROWS_SHOWN = 30
_LONGEST_NAME = 50
_CLUSTER_COLUMNS = {
    "cluster": "Cluster",
    "x": "x (nm)",
    "y": "y (nm)",
    "z": "z (nm)",
    "n_solute": "Solute ions",
    "n_total": "All ions",
    "concentration": "Concentration",
    "radius": "Radius (nm)",
    "aspect_ratio": "Aspect ratio",
    "on_edge": "On the edge",
}
_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("napari_ripley.report", "."),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters["figure"] = figure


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
    stem = re.sub(r"^[.-]|[^\w.+ -]", "_", stem[:_LONGEST_NAME]) or "report"
    names = (stem if number == 1 else f"{stem}-{number}" for number in count(1))
    return next(
        name
        for name in names
        if name.casefold() not in taken and _may_replace(as_path(folder), name, origin)
    )


def _may_replace(folder: Path, name: str, origin: Path) -> bool:
    try:
        with (folder / f"{name}.html").open("rb") as stream:
            return _fingerprint(origin).encode() in stream.read(1024)
    except OSError:
        return not any(map(os.path.lexists, _table_paths(folder, name).values()))


def _table_paths(folder: Path, name: str) -> dict[str, Path]:
    return {table: folder / f"{name}.{table}.csv" for table in TABLE_NAMES}


def write_report(
    analysis: Analysis, folder: PathLike, name: str, progress: Progress | None
) -> Path:
    folder = make_folder(folder)
    tables = report_tables(analysis)
    paths = _table_paths(folder, name)
    drawings = _drawings(analysis, tables)
    pictures: dict[str, str] = {}
    for key, (draw, size) in drawings.items():
        report(progress, len(pictures) / len(drawings), "Drawing the report")
        pictures[key] = _picture(draw, size, "png" if key.startswith("view") else "svg")
    origin = origin_of(analysis)
    largest = tables.get("clusters", pd.DataFrame()).head(_ROWS_SHOWN)
    html = _TEMPLATES.get_template("page.html").render(
        analysis=analysis,
        title=origin.name,
        fingerprint=_fingerprint(origin),
        pictures=pictures,
        tables=tables,
        files=[paths[table].name for table in tables],
        comparison=comparison(analysis),
        largest=largest.filter(list(_CLUSTER_COLUMNS)).rename(columns=_CLUSTER_COLUMNS),
        methods=methods_paragraph(analysis),
        citation=CITATION,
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


def _drawings(
    analysis: Analysis, tables: dict[str, pd.DataFrame]
) -> dict[str, tuple[Callable[[Any], object], tuple[float, float]]]:
    half, whole = (4.6, 3.4), (9.2, 3.0)
    clusters = analysis.clusters
    view = partial(plot_projection, analysis.pattern, None if clusters is None else clusters.labels)
    drawings: dict[str, tuple[Callable[[Any], object], tuple[float, float]]] = {
        "view_side": (partial(view, "xz"), (4.6, 4.2)),
        "view_top": (partial(view, "xy"), (4.6, 4.2)),
    }
    if (ions := analysis.ions) is not None and "spectrum" in tables:
        spectrum = tables["spectrum"]
        # The long tail beyond the ranges would squeeze the peaks together.
        end = max((1.15 * abs(item.high) + 5 for item in ions.ranges), default=math.inf)
        shown = spectrum[(spectrum["mass_to_charge"] <= end) | (spectrum.index < 2)]
        drawings["spectrum"] = (partial(plot_spectrum, ions, table=shown), whole)
    if analysis.envelope is not None:
        drawings["envelope"] = (analysis.envelope.plot, whole)
    if analysis.model_check is not None:
        drawings["model_check"] = (analysis.model_check.plot, whole)
    if clusters is not None:
        drawings["neighbours"] = (clusters.plot_neighbours, half)
        drawings["sizes"] = (clusters.plot_sizes, half)
        if clusters.n_clusters > 1:
            drawings["radii"] = (clusters.plot, half)
    return drawings


def _picture(draw: Callable[[Any], object], size: tuple[float, float], kind: str) -> str:
    """Return a drawing as a data address. In an img element, an SVG can run and fetch nothing."""
    stream = io.BytesIO()
    style = matplotlib.style.context(["default", {"svg.hashsalt": "napari-ripley"}])
    with STYLE_LOCK, style, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        canvas = Figure(figsize=size, layout="constrained")
        draw(canvas.add_subplot())
        canvas.savefig(stream, format=kind, dpi=170, metadata={"Date": None})
    media = "image/svg+xml" if kind == "svg" else "image/png"
    return f"data:{media};base64,{base64.b64encode(stream.getvalue()).decode()}"
