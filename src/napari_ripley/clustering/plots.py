"""Plots of clusters, of the evidence for them, and of sweeps."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from napari_ripley.base.quantities import COMPARED, QUANTITIES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SWEPT = (*(name for name in COMPARED if name != "radius_blur"), "n_clusters")
_CURVES = {
    "observed": ("Observed", "-"),
    "relabeled": ("Relabeled", "--"),
    "relabeled_matrix": ("Relabeled, matrix only", "-."),
}


def draw_radii(ax: "Axes", histogram: pd.DataFrame, weighted_radius: float | None) -> "Axes":
    ax.set(xlabel="Guinier radius (nm)", ylabel="Clusters")
    if histogram.empty:
        return _say(ax, "No clusters")
    radius, interior = histogram["radius"], histogram["interior"]
    width = 1.8 * radius.iloc[0]
    ax.bar(radius, interior, width, label="Interior")
    ax.bar(radius, histogram["on_edge"], width, bottom=interior, label="On the edge")
    ax.locator_params(axis="y", integer=True)
    ax.set_ylim(0, 1.08 * (interior + histogram["on_edge"]).max())
    if weighted_radius is not None:
        _mark(ax, weighted_radius, f"Weighted radius {weighted_radius:.3g} nm")
    return _with_legend(ax)


def draw_neighbours(ax: "Axes", distances: pd.DataFrame, order: int, d_max: float) -> "Axes":
    ax.set(xlabel=f"Distance to solute neighbour {order} (nm)", ylabel="Share of solute ions")
    if distances.empty:
        return _say(ax, "Too few solute ions")
    for column in distances.columns[1:]:
        label, style = _CURVES[column]
        ax.step(distances["distance"], distances[column], style, where="mid", label=label)
    _mark(ax, d_max, f"d_max {d_max:g} nm")
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=0)
    return _with_legend(ax)


def draw_sizes(ax: "Axes", sizes: pd.DataFrame, n_min: int) -> "Axes":
    ax.set(xlabel="Solute ions in a cluster", ylabel="Clusters of this size or more")
    if sizes.empty:
        return _say(ax, "No ions are linked")
    for column in sizes.columns[1:]:
        label, style = _CURVES[column]
        reaching = sizes[column][::-1].cumsum()[::-1]
        ax.step(sizes["n_solute"], reaching.where(reaching > 0), style, where="pre", label=label)
    ax.set(xscale="log", yscale="log")
    _mark(ax, n_min, f"N_min {n_min}")
    return _with_legend(ax)


def draw_sweep(
    ax: "Axes", table: pd.DataFrame, quantity: str, percent: str, estimated: Any, found: Any
) -> "Axes":
    """Draw a line for each n_min, over any estimate, and mark the clusters that were `found`."""
    for n_min, rows in table.groupby("n_min"):
        ax.plot(rows["d_max"], rows[quantity], "o-", markersize=4, label=f"N_min {n_min}")
    if estimated is not None:
        ink = _ink()
        ax.axhline(estimated.value, color=ink, linewidth=1, label="Estimate")
        ax.axhspan(estimated.low, estimated.high, color=ink, alpha=0.15, lw=0, label="Its interval")
    if (value := getattr(found, quantity, None)) is not None:
        ax.plot(found.d_max, value, "o", ms=12, mfc="none", color=_ink(), label="This result")
    values = table[quantity].dropna()
    if len(values) and values.max() > 8 * values.min() > 0:
        ax.set_yscale("log")
    shown = QUANTITIES[quantity]
    ax.yaxis.set_major_formatter(lambda value, _: f"{value * shown.factor:.4g}")
    ax.yaxis.set_minor_formatter("")
    ax.set(xlabel="d_max (nm)", ylabel=shown.label(percent))
    return _with_legend(ax)


def _ink() -> Any:
    from matplotlib import rcParams

    return rcParams["text.color"]


def _mark(ax: "Axes", x: float, label: str) -> None:
    ax.axvline(x, color=_ink(), linestyle=":", linewidth=1.2, label=label)


def _say(ax: "Axes", text: str) -> "Axes":
    ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes)
    return ax


def _with_legend(ax: "Axes") -> "Axes":
    ax.legend(fontsize="small", frameon=False)
    return ax
