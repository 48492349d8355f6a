"""Cluster-indexed POS files, laid out as IVAS writes them."""

import colorsys
import re
from pathlib import Path

import numpy as np

from napari_ripley.base.errors import InputError
from napari_ripley.base.files import PathLike, as_path
from napari_ripley.data.ranges import Range
from napari_ripley.io.pos import write_pos
from napari_ripley.io.reading import read_ranges
from napari_ripley.io.rrng import write_ranges

_HUE_STEP = 0.618034  # the golden ratio keeps consecutive colours far apart


def write_indexed_pos(path: PathLike, positions: np.ndarray, labels: np.ndarray) -> None:
    """Write the ions in clusters with their label for a mass, and a range for each label."""
    target = as_path(path)
    if target.suffix.lower() != ".pos":
        raise InputError(f"{target.name!r} is not the name of a POS file. End it in .pos.")
    inside = labels > 0
    if not inside.any():
        raise InputError("There are no clusters to write. Find some with other parameters first.")
    range_file = target.with_suffix(".rrng")
    if range_file.exists() and not _indexes_clusters(range_file):
        raise InputError(
            f"Writing {target.name} would replace {range_file}, which is not the range file of "
            f"an earlier export. Choose another name, such as {target.stem}.clusters.pos."
        )
    write_pos(target, positions[inside], labels[inside])
    write_ranges([_index_range(label) for label in range(1, labels.max() + 1)], range_file)


def _index_range(label: int) -> Range:
    shades = colorsys.hsv_to_rgb(label * _HUE_STEP % 1, 0.8, 1)
    color = "#" + "".join(f"{round(255 * shade):02X}" for shade in shades)
    low, high = round(label - 0.1, 1), round(label + 0.1, 1)
    return Range(low, high, f"Cluster{label}", atoms=(), color=color)


def _indexes_clusters(range_file: Path) -> bool:
    try:
        return all(re.fullmatch(r"Cluster\d+", item.name) for item in read_ranges(range_file))
    except InputError:
        return False
