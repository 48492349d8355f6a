"""Results as JSON and plain arrays, and back. Only the types listed here can be made."""

import dataclasses
import math
from collections import Counter
from collections.abc import Callable
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import pandas as pd

from napari_ripley.analysis.analysis import Analysis
from napari_ripley.base.errors import InputError
from napari_ripley.clustering.clusters import Clusters
from napari_ripley.data.ions import Ions
from napari_ripley.data.pattern import Pattern
from napari_ripley.data.ranges import Range
from napari_ripley.estimation.model_check import ModelCheck
from napari_ripley.estimation.result import Estimate, Interval
from napari_ripley.simulation.simulator import Simulation
from napari_ripley.spatial.regions import Box, Cylinder, Sphere
from napari_ripley.spatial.voxel_window import VoxelWindow
from napari_ripley.statistics.envelopes import Envelope
from napari_ripley.statistics.metrics import Metrics

# The names and the fields of these types are the file format: a change needs a new version.
TYPES: dict[str, type] = {
    "Analysis": Analysis,
    "Box": Box,
    "Clusters": Clusters,
    "Cylinder": Cylinder,
    "Envelope": Envelope,
    "Estimate": Estimate,
    "Interval": Interval,
    "Ions": Ions,
    "Metrics": Metrics,
    "ModelCheck": ModelCheck,
    "Pattern": Pattern,
    "Range": Range,
    "Simulation": Simulation,
    "Sphere": Sphere,
    "VoxelWindow": VoxelWindow,
}
_NAMES = {kind: name for name, kind in TYPES.items()}
_SHARED = (Pattern, Estimate)
# Without these limits a small file could describe a vast structure, by naming parts repeatedly.
_MOST_REFERENCES = 16
_MOST_USES = 8


class Encoder:
    """Turns values into JSON, setting their `arrays` aside and storing shared parts once."""

    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self._places: dict[tuple, int] = {}
        self._shared: dict[int, int] = {}

    def __call__(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": str(value)}
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, list):
            return [self(item) for item in value]
        if type(value) in _NAMES:
            return self._object(value)
        return self._container(value)

    def _container(self, value: Any) -> dict[str, Any]:
        match value:
            case tuple():
                return {"tuple": self(list(value))}
            case dict():
                return {"dict": self([list(pair) for pair in value.items()])}
            case PurePath():
                return {"path": str(value)}
            case np.ndarray() if value.dtype.kind in "biuf":
                place = (value.ctypes.data, value.shape, value.strides, value.dtype.str)
                if place not in self._places:
                    self._places[place] = len(self.arrays)
                    self.arrays.append(value)
                return {"array": self._places[place]}
            case pd.Categorical():
                return {"categorical": self([value.codes, value.categories.tolist()])}
            case pd.DataFrame():
                return {"table": self({name: _column(value[name]) for name in value.columns})}
        raise InputError(f"A saved analysis cannot hold a value of type {type(value).__name__}.")

    def _object(self, value: Any) -> dict[str, Any]:
        if id(value) in self._shared:
            return {"same": self._shared[id(value)]}
        fields = {
            field.name: self(getattr(value, field.name)) for field in dataclasses.fields(value)
        }
        if isinstance(value, _SHARED):
            self._shared[id(value)] = len(self._shared)
        return {_NAMES[type(value)]: fields}


def _column(column: pd.Series) -> Any:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return column.to_numpy(copy=True)
    return [None if pd.isna(cell) else cell for cell in column]


class Decoder:
    """Undoes `Encoder`. What does not fit raises a `ValueError`, `TypeError` or `LookupError`."""

    def __init__(self, read_array: Callable[[int], np.ndarray]) -> None:
        self._read_array = read_array
        self._arrays: dict[int, np.ndarray] = {}
        self._shared: list[Any] = []
        self._uses: Counter[int | str] = Counter()

    def __call__(self, node: Any) -> Any:
        if isinstance(node, list):
            return [self(item) for item in node]
        if not isinstance(node, dict):
            return node
        ((tag, content),) = node.items()
        if tag in TYPES:
            value = _build(TYPES[tag], {name: self(item) for name, item in content.items()})
            if isinstance(value, _SHARED):
                self._shared.append(value)
            return value
        makers: dict[str, Callable[[Any], Any]] = {
            "float": float,
            "tuple": tuple,
            "dict": dict,
            "path": Path,
            "array": self._array,
            "same": self._same,
            "categorical": lambda parts: pd.Categorical.from_codes(*parts),
            "table": pd.DataFrame,
        }
        if tag not in makers:
            raise ValueError(f"it holds the unknown type {tag!r:.40}")
        return makers[tag](self(content))

    def _count(self, what: int | str, most: int) -> None:
        self._uses[what] += 1
        if self._uses[what] > most:
            raise ValueError("it names one of its parts too often")

    def _same(self, number: int) -> Any:
        self._count("references", _MOST_REFERENCES)
        return self._shared[number]

    def _array(self, number: int) -> np.ndarray:
        if type(number) is not int:
            raise TypeError("an array is not named by a number")
        self._count(number, _MOST_USES)
        if number not in self._arrays:
            self._arrays[number] = self._read_array(number)
        return self._arrays[number]


def _build(kind: type, fields: dict[str, Any]) -> Any:
    if fields.keys() != {field.name for field in dataclasses.fields(kind)}:
        raise ValueError(f"its {kind.__name__} has the wrong fields")
    value = kind(**fields)
    # Compiled kernels trust these shapes, and would read beyond their arrays.
    if isinstance(value, Clusters | Simulation):
        labels = value.labels
        most = len(value.table) if isinstance(value, Clusters) else len(value.radii)
        fits = labels.shape == (len(value.pattern),) and labels.dtype.kind in "iu"
        if not (fits and 0 <= labels.min() <= labels.max() <= most):
            raise ValueError("its cluster labels do not fit its points")
    return value
