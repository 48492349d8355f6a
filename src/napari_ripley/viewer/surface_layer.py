"""An isosurface as a Surface layer."""

from typing import Any

import numpy as np
from napari.utils.colormaps import Colormap

from napari_ripley.data.atom_maps import SOLUTE_COLOUR
from napari_ripley.data.colours import colours_of
from napari_ripley.interfaces.meshes import faces_at
from napari_ripley.viewer.dataset import Dataset, LayerData
from napari_ripley.viewer.layers import layer_options

_MOST_PREVIEWED = 300_000
"""Voxels, whose faces are found within a frame or two."""


def surface_layers(dataset: Dataset) -> list[LayerData]:
    surface = dataset.study.results["isosurface"]
    if not len(surface.faces):
        return []
    colour = colours_of(dataset.study.source).get(surface.element, SOLUTE_COLOUR)
    legend = {f"Isosurface, {surface._level_text}": colour}
    options = {
        **layer_options(dataset, "isosurface", "isosurface", legend=legend),
        "colormap": Colormap([colour, colour], name=f"plain {colour}"),
        "contrast_limits": (0, 1),
        "shading": "smooth",
    }
    return [((surface.vertices.astype(np.float32), surface.faces), options, "surface")]


def preview(layer: Any, surface: Any, level: float) -> None:
    """Show the faces at another level at once, coarsely if need be."""
    if "_field" not in vars(surface):  # it came from a file, and smoothing takes a while
        return
    field = surface._field
    step = int(np.ceil(np.cbrt(field.values.size / _MOST_PREVIEWED)))
    vertices, faces, _ = faces_at(field, field.values, level, step)
    layer.visible = len(faces) > 0
    if len(faces):
        layer.data = vertices.astype(np.float32), faces
