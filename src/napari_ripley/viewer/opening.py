"""A data file or a saved analysis as a dataset."""

from pathlib import Path
from typing import Any

from napari_ripley.base.files import PathLike
from napari_ripley.io.reading import read_quietly
from napari_ripley.running.progress import Progress
from napari_ripley.storage.archive import SUFFIX, load
from napari_ripley.viewer.dataset import Dataset
from napari_ripley.viewer.display import new_dataset


def open_file(path: PathLike, progress: Progress | None, **options: Any) -> Dataset:
    """Read a data file, with the `options` of `read`, or a saved analysis."""
    path = Path(path)
    if path.suffix.lower() != SUFFIX:
        return new_dataset(read_quietly(path, progress=progress, **options))
    dataset = new_dataset(load(path, progress=progress))
    dataset.name = path.name
    dataset.origin = path.absolute()
    return dataset
