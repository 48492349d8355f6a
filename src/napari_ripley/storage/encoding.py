"""Values as JSON and plain arrays, and back. Only types marked `stored` can be made.

Each object is written once, into a list, and is named by its place there. An object names only
those before it.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import pandas as pd

from napari_ripley.base.errors import InputError
from napari_ripley.base.stored import STORED_TYPES
from napari_ripley.base.wording import Remark

# Without these limits a small file could describe a vast structure, by naming parts repeatedly.
_MOST_USES = 8
"""Of one array. The writer then stores it again."""
_MOST_PATHS = 1000
"""From the analysis to one object. A pattern has one or two for each result."""


class Encoder:
    """Turns values into JSON, and sets their `objects` and their `arrays` aside."""

    def __init__(self) -> None:
        self.objects: list[dict[str, Any]] = []
        self.arrays: list[np.ndarray] = []
        self._object_places: dict[int, tuple[int, Any]] = {}
        self._array_places: dict[tuple, int] = {}
        self._uses: Counter[tuple] = Counter()

    def __call__(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": str(value)}
        if isinstance(value, Remark):
            return {"remark": str(value)}
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, list):
            return [self(item) for item in value]
        if type(value) in STORED_TYPES:
            return {"object": self._object(value)}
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
                return {"array": self._array(value)}
            case pd.Categorical():
                return {"categorical": self([value.codes, value.categories.tolist()])}
            case pd.DataFrame():
                return {"table": self({name: _column(value[name]) for name in value.columns})}
        raise InputError(f"A saved analysis cannot hold a value of type {type(value).__name__}.")

    def _array(self, value: np.ndarray) -> int:
        memory = (value.ctypes.data, value.shape, value.strides, value.dtype.str)
        if self._uses[memory] % _MOST_USES == 0:
            self._array_places[memory] = len(self.arrays)
            self.arrays.append(value)
        self._uses[memory] += 1
        return self._array_places[memory]

    def _object(self, value: Any) -> int:
        if id(value) not in self._object_places:
            name, attributes = STORED_TYPES[type(value)]
            fields = {field: self(getattr(value, source)) for field, source in attributes.items()}
            # The value is kept, so that no later one can take its id.
            self._object_places[id(value)] = len(self.objects), value
            self.objects.append({"type": name, "fields": fields})
        return self._object_places[id(value)][0]


def _column(column: pd.Series) -> Any:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return column.to_numpy(copy=True)
    return [None if pd.isna(cell) else cell for cell in column]


def check_limits(objects: list[dict[str, Any]], root: dict[str, Any]) -> None:
    """Raise a `ValueError` if parts are named too often. Both writer and reader call this."""
    paths: Counter[int] = Counter()
    uses: Counter[int] = Counter()
    owners = [(len(objects), root), *((i, objects[i]["fields"]) for i in range(len(objects))[::-1])]
    for place, fields in owners:
        for tag, number in _references(list(fields.values())):
            if type(number) is not int or number < 0 or (tag == "object" and number >= place):
                raise ValueError("it names a part that it does not have")
            if tag == "array":
                uses[number] += 1
            else:
                paths[number] += max(paths[place], 1)
            if uses[number] > _MOST_USES or paths[number] > _MOST_PATHS:
                raise ValueError("it names one of its parts too often")


def _references(node: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(node, list):
        for item in node:
            yield from _references(item)
    elif isinstance(node, dict):
        ((tag, content),) = node.items()
        yield from [(tag, content)] if tag in ("object", "array") else _references(content)


class Decoder:
    """Undoes `Encoder`. What does not fit raises a `ValueError`, `TypeError` or `LookupError`."""

    def __init__(self, objects: list[Any], read_array: Callable[[int], np.ndarray]) -> None:
        self._objects: list[Any] = []
        self._makers: dict[str, Callable[[Any], Any]] = {
            "float": float,
            "remark": Remark,
            "tuple": tuple,
            "dict": dict,
            "path": Path,
            "array": read_array,
            "object": self._objects.__getitem__,
            "categorical": lambda parts: pd.Categorical.from_codes(*parts),
            "table": pd.DataFrame,
        }
        for entry in objects:
            self._objects.append(self._build(entry["type"], entry["fields"]))

    def __call__(self, node: Any) -> Any:
        if isinstance(node, list):
            return [self(item) for item in node]
        if not isinstance(node, dict):
            return node
        ((tag, content),) = node.items()
        if tag not in self._makers:
            raise ValueError(f"it holds the unknown type {tag!r:.40}")
        return self._makers[tag](self(content))

    def _build(self, name: str, fields: dict[str, Any]) -> Any:
        kind = next((kind for kind, entry in STORED_TYPES.items() if entry.name == name), None)
        if kind is None:
            raise ValueError(f"it holds the unknown type {name!r:.40}")
        arguments = STORED_TYPES[kind].fields
        if not fields.keys() <= arguments.keys():
            raise ValueError(f"its {name} has the wrong fields")
        return kind(**{arguments[field]: self(value) for field, value in fields.items()})
