"""What napari calls to open files and samples."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from napari_ripley.base.errors import Cancelled
from napari_ripley.running.progress import Progress
from napari_ripley.simulation.presets import NEEDLE
from napari_ripley.simulation.simulator import simulate
from napari_ripley.viewer.dataset import Dataset, LayerData
from napari_ripley.viewer.display import dataset_layers, new_dataset
from napari_ripley.viewer.opening import open_file
from napari_ripley.viewer.session import session_of


def get_reader(path: str | list[str]) -> Callable[[Any], list[Any]]:
    return _read


def _read(path: str | list[str]) -> list[Any]:
    layers = []
    try:
        for each in path if isinstance(path, list) else [path]:
            layers += _layers_of(f"Reading {Path(each).name}", partial(open_file, each))
    except Cancelled:
        return [(None,)]  # napari's sign for "read, but nothing to add"
    return layers


def paper_sample() -> list[LayerData]:
    return _layers_of("Simulating", lambda progress: new_dataset(simulate(progress=progress)))


def needle_sample() -> list[LayerData]:
    return _layers_of(
        "Simulating", lambda progress: new_dataset(simulate(**NEEDLE, progress=progress))
    )


def _layers_of(step: str, make: Callable[[Progress], Dataset]) -> list[LayerData]:
    import napari

    viewer = napari.current_viewer()
    if viewer is None:
        return dataset_layers(make(lambda *_: True))
    from napari_ripley.viewer.widgets.progress import wait_with_dialog

    session_of(viewer)  # so that it sees the layers arrive
    return dataset_layers(wait_with_dialog(step, make))
