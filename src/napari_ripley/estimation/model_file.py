"""Trained models on disk: plain arrays in a .npz file, with a record of how they were made."""

import copy
import hashlib
import json
import zipfile
from collections.abc import Container, Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from napari_ripley.base.checks import read_only
from napari_ripley.base.errors import InputError
from napari_ripley.base.files import PathLike, as_path, whole_file
from napari_ripley.estimation.model_migrations import MIGRATIONS

FORMAT = "napari-ripley model"
VERSION = 2
KINDS = ("general", "paper")
_NAMES = (*KINDS, "general-1")

_SHIPPED = Path(__file__).with_name("models")
_MOST_BYTES = 100 * 2**20
Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class Model:
    """A trained model, in the current format whatever its file's."""

    record: dict[str, Any]
    """Its description of itself, which docs/estimator.md lists. Prediction takes every name, order
    and count from here, never from the constants that training uses today."""
    arrays: Arrays

    def group(self, prefix: str) -> Arrays:
        """Return the arrays that `grouped` put under `prefix`."""
        start = f"{prefix}/"
        return {k.removeprefix(start): v for k, v in self.arrays.items() if k.startswith(start)}


def grouped(prefix: str, arrays: Arrays) -> Arrays:
    """Name arrays so that `Model.group` finds them again."""
    return {f"{prefix}/{name}": array for name, array in arrays.items()}


def require_known(what: str, names: Iterable[str], known: Container[str]) -> None:
    """Refuse a model that names something which only a later release has."""
    if unknown := [name for name in names if name not in known]:
        raise InputError(
            f"This model needs the {what} {unknown[0]!r}, which this version of napari-ripley "
            "lacks. Upgrade napari-ripley, or train the model again with this version."
        )


def save_model(model: Model, path: Path) -> None:
    """Write a model in the current format, whole or not at all."""
    if not all(np.isfinite(array).all() for array in model.arrays.values()):
        raise InputError("The fit did not converge. Train on more patterns, or with another seed.")
    record = {"format": FORMAT, "version": VERSION, **model.record}
    record["checksum"] = _checksum(record, model.arrays)
    contents: dict[str, Any] = {"record": np.array(json.dumps(record, indent=1)), **model.arrays}
    with whole_file(path) as stream:
        np.savez_compressed(stream, **contents)


def _checksum(record: dict[str, Any], arrays: Arrays) -> str:
    """Any loss or change must be noticed, since a damaged model would still give numbers."""
    facts = {name: value for name, value in record.items() if name != "checksum"}
    digest = hashlib.sha256(json.dumps(facts, sort_keys=True).encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype.str} {array.shape}".encode() + array.tobytes())
    return digest.hexdigest()


def load_model(name: PathLike) -> Model:
    """Open a shipped model by its name, or a trained one by its path."""
    if not isinstance(name, str) and not hasattr(name, "__fspath__"):
        raise InputError(f"model must be 'general', 'paper' or a model's path, not {name!r}.")
    path = _SHIPPED / f"{name}.npz" if name in _NAMES else as_path(name)
    if not path.is_file():
        raise InputError(
            f"There is no model {str(name)!r}. Choose 'general', 'general-1' or 'paper', or give "
            "the path of a file made by `napari-ripley train`."
        )
    try:
        record, arrays = _read_shipped(path) if name in _NAMES else _read(path)
    except Exception as error:  # zipfile, zlib, NumPy and json each have several ways to fail
        raise InputError(
            f"{path} is damaged, or is no napari-ripley model ({error}). Copy it again from where "
            "it was made, or make it again with `napari-ripley train`."
        ) from error
    if record["version"] > VERSION:
        raise InputError(
            f"{path} is a model of format version {record['version']}, newer than the {VERSION} "
            "that this napari-ripley reads. Upgrade napari-ripley."
        )
    return Model(copy.deepcopy(record), dict(arrays))


@cache
def _read_shipped(path: Path) -> tuple[dict[str, Any], Arrays]:
    record, arrays = _read(path)
    return record, {name: read_only(array) for name, array in arrays.items()}


def _read(path: Path) -> tuple[dict[str, Any], Arrays]:
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
            raise ValueError("it unpacks to far more than a model holds")
    with np.load(path, allow_pickle=False) as stored:
        arrays = {name: stored[name] for name in stored.files}
    record = json.loads(str(arrays.pop("record")))
    if record["format"] != FORMAT:
        raise ValueError("it names another format")
    if record["version"] <= VERSION and record["checksum"] != _checksum(record, arrays):
        raise ValueError("its contents do not match its checksum")
    while record["version"] < VERSION:
        record, arrays = MIGRATIONS[record["version"]](record, arrays)
    return record, arrays
