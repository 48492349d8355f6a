"""Drawings of surfaces, and of concentrations against distance."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from napari_ripley.base.plots import literal
from napari_ripley.data.colours import colours_of, line_colour
from napari_ripley.data.pattern import Pattern
from napari_ripley.data.tally import place_of
from napari_ripley.spatial.raster import draw_faces

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PIXELS = 700
_WHOLE = (0.95, 0.55, 0.1)
_CUT = (0.65, 0.68, 0.72)
_MOST_CURVES = 8
_FEWEST_ATOMS = 30
"""A bin with fewer is in the table, but would only stretch the plot."""


def draw_surface(
    ax: "Axes",
    vertices: np.ndarray,
    faces: np.ndarray,
    is_cut: np.ndarray,
    bounds: tuple[np.ndarray, np.ndarray],
    across: str,
) -> "Axes":
    """Draw a shaded picture. A million polygons would take matplotlib a minute."""
    order = ["xyz".index(axis) for axis in (*across, *(set("xyz") - set(across)))]
    low, high = (each[order] for each in bounds)
    pixel = (high - low)[:2].max() / _PIXELS
    width, height = np.ceil((high - low)[:2] / pixel).astype(int)
    seen = draw_faces((vertices[:, order] - low) / pixel, faces, (height, width))
    colours = np.where(np.r_[is_cut, False][seen.owner, None], _CUT, _WHOLE)
    picture = np.dstack([colours * seen.light[..., None].clip(0, 1), seen.owner >= 0])
    extent = (low[0], low[0] + width * pixel, low[1], low[1] + height * pixel)
    ax.imshow(picture, origin="lower", extent=extent)
    ax.set(xlabel=f"{across[0]} (nm)", ylabel=f"{across[1]} (nm)")
    return ax


def draw_radii(table: pd.DataFrame, ax: "Axes") -> None:
    radii = table["radius"][~table["edge"]]
    ax.hist(radii, min(8 + len(radii) // 8, 40), range=(0, 1.1 * radii.max()), color="C1")
    ax.set(xlabel="Radius (nm)", ylabel="Objects")
    ax.locator_params(axis="y", integer=True)


def draw_curves(
    ax: "Axes",
    table: pd.DataFrame,
    elements: str | Sequence[str] | None,
    label: str,
    pattern: Pattern,
) -> "Axes":
    """Draw fractions against distance, by default of the elements that vary most, but the host."""
    atoms = table.groupby("distance")["count"].transform("sum")
    shown = table[atoms >= min(_FEWEST_ATOMS, atoms.max() / 2)]
    if elements is None:
        elements = _most_varied(shown)
    known = list(dict.fromkeys(table["element"]))
    for element in [elements] if isinstance(elements, str) else elements:
        place_of(element, known)
        rows = shown[shown["element"] == element]
        x = rows["distance"]
        y = 100 * rows["fraction"]
        error = 100 * rows["error"]
        (line,) = ax.plot(
            x, y, lw=1.2, label=literal(element), color=line_colour(colours_of(pattern), element)
        )
        ax.fill_between(x, y - error, y + error, color=line.get_color(), alpha=0.25, lw=0)
    ax.set(xlabel=label, ylabel="Concentration (at.%)")
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False, fontsize="small", ncols=2)
    return ax


def _most_varied(table: pd.DataFrame) -> list[str]:
    totals = table.groupby("element", sort=False)["count"].sum()
    atoms = table.groupby("distance")["count"].transform("sum")
    expected = atoms * table["element"].map(totals / totals.sum())
    misfit = ((table["count"] - expected) ** 2 / expected).groupby(table["element"]).sum()
    others = misfit.drop(totals.idxmax()) if len(misfit) > 1 else misfit
    return list(others.nlargest(_MOST_CURVES).index)
