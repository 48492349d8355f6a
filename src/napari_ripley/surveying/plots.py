"""Where the features lie."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DRAWN = 60_000
_MOST_NAMED = 10
_COLORS = ("#e6550d", "#31a354", "#9467bd", "#d62788", "#17becf", "#bcbd22", "#1f77b4", "#8c564b")


def feature_color(number: int) -> str:
    """The same in plots, tables and layers."""
    return _COLORS[(number - 1) % len(_COLORS)]


def draw_features(
    ax: "Axes", positions: np.ndarray, labels: np.ndarray, table: pd.DataFrame, across: str
) -> "Axes":
    """Draw a sample of all ions along one axis. `across` is like "xz"."""
    step = len(positions) // _MOST_DRAWN + 1
    points = positions[::step, ["xyz".index(axis) for axis in across]]
    labels = labels[::step]
    look: dict[str, Any] = {"marker": ".", "ms": 1.5, "mew": 0, "ls": "none", "rasterized": True}
    ax.plot(*points[labels == 0].T, color="0.6", alpha=0.25, zorder=1, **look)
    for row in table.itertuples():
        name = f"{row.feature} {row.kind}" if row.feature <= _MOST_NAMED else None
        own = {"color": feature_color(row.feature), "zorder": 2 - row.share}  # small ones in front
        ax.plot(*points[labels == row.feature].T, label=name, **own, **look)
    if len(table):
        ax.legend(
            fontsize="small", frameon=False, markerscale=8, loc="upper left", bbox_to_anchor=(1, 1)
        )
    ax.set(xlabel=f"{across[0]} (nm)", ylabel=f"{across[1]} (nm)", aspect="equal")
    return ax
