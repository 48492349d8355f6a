"""The matrix of pairs, and the curve of one pair."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from napari_ripley.base.plots import literal
from napari_ripley.base.wording import length
from napari_ripley.statistics.elements.tables import BAND, ratio_text
from napari_ripley.statistics.rank_test import SIGNIFICANCE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELLED = 14


def cell_colours(pairs: pd.DataFrame) -> np.ndarray:
    """Red for more pairs than at random, blue for fewer, and grey where that may be chance."""
    from matplotlib import colormaps

    doublings = np.log2(np.clip(pairs["ratio"].fillna(1).to_numpy(), 1 / 8, 8))
    colours = colormaps["RdBu_r"](0.5 + np.sign(doublings) * 0.1 + doublings * 0.08)
    colours[pairs["p_value"].to_numpy() > SIGNIFICANCE] = (0.88, 0.88, 0.88, 1)
    return colours


def draw_matrix(ax: "Axes", pairs: pd.DataFrame) -> "Axes":
    names = [literal(name[:12]) for name in pairs["center"].unique()]
    size = len(names)
    ax.imshow(cell_colours(pairs).reshape(size, size, 4), aspect="auto")
    for place, pair in enumerate(pairs.itertuples() if size <= _MOST_LABELLED else ()):
        shade = "black" if pair.p_value <= SIGNIFICANCE else "0.55"
        style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": min(9, 90 / size)}
        ax.text(place % size, place // size, ratio_text(pair.ratio), color=shade, **style)
    small = min(9, 150 / size)
    ax.set_xticks(range(size), names, fontsize=small, rotation=90 * (size > _MOST_LABELLED))
    ax.set_yticks(range(size), names, fontsize=small)
    ax.set(xlabel=f"Neighbour within {length(pairs['r'].iloc[0])} nm", ylabel="Centre")
    return ax


def draw_curve(ax: "Axes", curve: pd.DataFrame) -> "Axes":
    center, neighbour = (literal(curve[name].iloc[0][:24]) for name in ("center", "neighbour"))
    r = curve["r"]
    label = f"{BAND:.0%} of relabelings"
    ax.fill_between(r, curve["low"], curve["high"], color="0.5", alpha=0.35, lw=0, label=label)
    ax.axhline(1, color="0.5", lw=0.8)
    ax.plot(r, curve["ratio"], ".-", color="C3", label="observed")
    # The first shells hold few pairs, and their wide band would flatten the rest.
    shown = np.r_[curve["ratio"], curve[["low", "high"]].to_numpy()[len(r) // 5 :].ravel(), 1]
    margin = 0.08 * (np.nanmax(shown) - np.nanmin(shown)) + 1e-6
    ax.set(xlim=(0, None), ylim=(np.nanmin(shown) - margin, np.nanmax(shown) + margin))
    ax.set(xlabel="r (nm)", ylabel=f"{neighbour} around {center}, over its mean")
    ax.legend(frameon=False, loc="best")
    return ax
