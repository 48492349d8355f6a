"""Set the viewer up for a dataset that has just arrived."""

import re
from typing import Any

import numpy as np

from napari_ripley.viewer.dataset import Dataset, tag_of


def welcome(session: Any, dataset: Dataset) -> None:
    """Turn to 3D, clear other datasets out of the way and, the first time, open the docks."""
    viewer = session.viewer
    for other in session.datasets():
        if other is not dataset and dataset.origin is not None and other.origin == dataset.origin:
            session.remove(other)
            for layer in session.layers(dataset):
                layer.name = re.sub(r" \[\d+\]$", "", layer.name)  # napari had to number it
    for layer in viewer.layers:
        if (tag := tag_of(layer)) is not None and tag.dataset is not dataset:
            layer.visible = False
    if session.has_window:
        from napari_ripley.viewer.docks import open_docks

        open_docks(session)
    viewer.dims.ndisplay = 3
    viewer.canvas.overlays.scale_bar.visible = True
    frame(viewer, session.layers(dataset))


def frame(viewer: Any, layers: list[Any]) -> None:
    """Fit the view to `layers`. napari's own reset also fits the hidden ones."""
    viewer.fit_to_view(margin=0.1)
    ours = viewer.layers.get_extent(layers).world[:, -3:]
    whole = viewer.layers.extent.world[:, -3:]
    if np.ptp(ours, axis=0).max() > 0:
        camera = viewer.scene.camera
        camera.center = tuple(ours.mean(axis=0))
        camera.zoom *= np.ptp(whole, axis=0).max() / np.ptp(ours, axis=0).max()
