"""The mass spectrum, and the specimen seen from a side."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, rcParams, style
from matplotlib.axes import Axes

from napari_ripley.base.plots import literal
from napari_ripley.data.colours import GREY, colours_of
from napari_ripley.data.ions import Ions
from napari_ripley.data.pattern import Pattern

STYLE_LOCK = threading.Lock()
"""Held while drawing. matplotlib's style is global, and a report must not catch a dark one."""

_BIN_DA = 0.02
_MOST_BINS = 20_000
_SAMPLE = 200_000
_MOST_LABELS = 24
_MOST_DRAWN = 40_000


@contextmanager
def print_style(*styles: Any) -> Iterator[None]:
    """Draw in matplotlib's own style with these added, whatever the theme and the user's."""
    with STYLE_LOCK, style.context(["default", *styles]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def spectrum_table(ions: Ions) -> pd.DataFrame:
    """Count ions in bins of ``mass_to_charge``, over all ranges and all but the rarest masses."""
    mass = ions.mass_to_charge
    assert mass is not None
    sample = mass[:: len(mass) // _SAMPLE + 1].astype(float)
    sample = sample[np.abs(sample) < 1e12]
    ends = [0.0, *(np.quantile(sample, [0.001, 0.999]) if len(sample) else ())]
    ends += [bound for item in ions.ranges for bound in (item.low, item.high)]
    low, high = np.floor(min(ends)), np.ceil(1.03 * max(ends) + 1)
    bins = min(round((high - low) / _BIN_DA), _MOST_BINS)
    # Bins are centred on whole numbers, so that codes do not straddle an edge.
    half = (high - low) / bins / 2
    counts, edges = np.histogram(mass, bins, (np.float64(low - half), np.float64(high - half)))
    return pd.DataFrame({"mass_to_charge": (edges[:-1] + half).round(6), "count": counts})


def ranged_span(ions: Ions) -> tuple[float, float]:
    """Return the masses worth showing. The long tail beyond the ranges would squeeze the peaks."""
    return -np.inf, max((1.15 * abs(item.high) + 5 for item in ions.ranges), default=np.inf)


def plot_spectrum(ions: Ions, table: pd.DataFrame, ax: Axes) -> None:
    """Draw all or a part of the `spectrum_table` on a log scale, with the ranges shaded."""
    mass, counts = table["mass_to_charge"].to_numpy(), table["count"].to_numpy()
    ax.plot(mass, np.maximum(counts, 0.5), drawstyle="steps-mid", lw=0.5, c=rcParams["text.color"])
    colours = colours_of(ions)
    peaks = []
    for item in ions.ranges[:1000]:
        ax.axvspan(item.low, item.high, color=colours.get(item.name, GREY), lw=0, zorder=0)
        inside = counts[(mass >= item.low) & (mass <= item.high)]
        peaks.append((inside.max(initial=0), (item.low + item.high) / 2, item.name))
    labelled: dict[str, float] = {}
    room = (mass[-1] - mass[0]) / 45
    for height, place, name in sorted(peaks, reverse=True):
        crowded = any(abs(place - other) < room for other in labelled.values())
        if height and name not in labelled and not crowded and len(labelled) < _MOST_LABELS:
            labelled[name] = place
            ax.text(
                place,
                1.4 * height,
                literal(name[:16]),
                rotation=90,
                ha="center",
                va="bottom",
                fontsize="x-small",
                clip_on=True,
                in_layout=False,
            )
    ax.set(yscale="log", ylim=(0.8, 12 * max(counts.max(), 1)), xlim=(mass[0], mass[-1]))
    ax.set(xlabel="Mass-to-charge ratio (Da)", ylabel="Ions")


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
