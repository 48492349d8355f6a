"""The mass spectrum, and the specimen seen from a side."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from napari_ripley.base.errors import InputError
from napari_ripley.base.files import whole_file
from napari_ripley.base.plots import Plot
from napari_ripley.data.ions import Ions
from napari_ripley.data.pattern import Pattern
from napari_ripley.io.tables_out import write_csv
from napari_ripley.spectra.plots import draw_spectrum
from napari_ripley.spectra.result import Spectrum

STYLE_LOCK = threading.Lock()
"""Held while drawing. matplotlib's style is global, and a report must not catch a dark one."""

PICTURES = {".png": "PNG image", ".svg": "SVG drawing", ".pdf": "PDF drawing"}
_MOST_DRAWN = 40_000


@contextmanager
def print_style(*styles: Any) -> Iterator[None]:
    """Draw in matplotlib's own style with these added, whatever the theme and the user's."""
    with STYLE_LOCK, style.context(["default", *styles]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def export_plot(plot: Plot, path: Path) -> Path:
    """Write the numbers, or the picture in black on white for print."""
    suffix = path.suffix.lower()
    if suffix == ".csv":
        write_csv(plot.numbers(), path)
    elif suffix in PICTURES:
        with print_style({"pdf.fonttype": 42}), whole_file(path) as stream:
            figure = Figure(figsize=(6, 4), layout="constrained")
            plot.draw(figure.add_subplot())
            figure.savefig(stream, format=suffix[1:], dpi=300)
    else:
        raise InputError(f"Cannot export {path.name}. End it in .png, .svg, .pdf or .csv.")
    return path


def ranged_span(ions: Ions) -> tuple[float, float]:
    """Return the masses worth showing. The long tail beyond the ranges would squeeze the peaks."""
    return -np.inf, max((1.15 * abs(item.high) + 5 for item in ions.ranges), default=np.inf)


def plot_spectrum(ions: Ions, fit: Spectrum | None, table: pd.DataFrame, ax: Axes) -> None:
    """Draw all or a part of the `spectrum_table`, with the ions' ranges and any fit."""
    draw_spectrum(ax, table, ions.ranges, None if fit is None else fit.peaks)


def plot_projection(pattern: Pattern, labels: np.ndarray | None, across: str, ax: Axes) -> None:
    """Draw the solute along one axis, with each cluster in a colour. `across` is like "xz"."""
    columns = ["xyz".index(axis) for axis in across]
    solute = np.flatnonzero(pattern.is_solute)
    found = np.zeros(len(solute), int) if labels is None else labels[solute]
    loose, members = (
        part[:: len(part) // _MOST_DRAWN + 1]
        for part in (np.flatnonzero(found == 0), np.flatnonzero(found))
    )
    size = float(np.clip(20_000 / (len(loose) + len(members)), 0.5, 6))
    palette = np.delete(np.array(colormaps["tab10"](range(10))), 7, axis=0)  # without its grey
    colors = palette[(found[members] - 1) % len(palette)]
    for part, area, color in ((loose, size, "0.75"), (members, 1.5 * size, colors)):
        first, second = pattern.positions[solute[part]][:, columns].T
        ax.scatter(first, second, s=area, c=color, lw=0)
    ax.set(xlabel=f"{across[0]} (nm)", ylabel=f"{across[1]} (nm)", aspect="equal")
