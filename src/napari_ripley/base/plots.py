"""What all plots share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Plot:
    """How to draw one plot, and how to get the numbers in it."""

    draw: Callable[["Axes"], object]
    numbers: Callable[[], "pd.DataFrame"]
    caption: str = ""
    """Only a plot with a caption goes into the report."""
    wide: bool = False


def axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def literal(text: str) -> str:
    """Keep matplotlib from reading users' text as a formula."""
    return text.replace("$", r"\$")
