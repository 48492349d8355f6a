"""Compositions, drawn."""

from typing import TYPE_CHECKING

import pandas as pd

from napari_ripley.base.plots import literal
from napari_ripley.data.colours import colours_of, line_colour
from napari_ripley.data.pattern import Pattern

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DRAWN = 8


def draw_shares(
    ax: "Axes", table: pd.DataFrame, x: str, label: str, phases: pd.DataFrame, pattern: Pattern
) -> "Axes":
    """Draw each element's `fraction` and `error` against a column, in at.%.

    The main element of the matrix in `phases` would flatten the others, and is left out.
    """
    ax.set(xlabel=label, ylabel="Composition (at.%)")
    groups = table.groupby("element", sort=False)
    main = list(phases["element"][phases["matrix"] > 0.5])
    heights = (table["fraction"] - table["error"]).groupby(table["element"], sort=False).max()
    for element in heights.drop(main, errors="ignore").nlargest(_MOST_DRAWN).index:
        rows = groups.get_group(element)
        shares, errors = 100 * rows["fraction"], 100 * rows["error"]
        ax.errorbar(
            rows[x],
            shares,
            errors,
            fmt="o-",
            ms=3,
            lw=1,
            label=literal(element),
            color=line_colour(colours_of(pattern), element),
        )
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=0)
    if ax.containers:
        title = f"{literal(main[0])} is not drawn" if main else None
        ax.legend(fontsize="small", frameon=False, ncols=2, title=title, title_fontsize="small")
    return ax
