"""Trained models on disk: plain arrays in a .npz file, with a record of how they were made."""

import hashlib
import json
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from napari_ripley.base.errors import InputError
from napari_ripley.base.files import PathLike, as_path, whole_file

FORMAT = "napari-ripley model"
VERSION = 1
KINDS = ("general", "paper")

_SHIPPED = Path(__file__).with_name("models")
_LARGEST = 100 * 2**20
Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class Model:
    record: dict[str, Any]
    """The kind, the arguments of `train`, the versions used, and the errors in cross-validation."""
    arrays: Arrays

    def group(self, prefix: str) -> Arrays:
        start = f"{prefix}/"
        return {k.removeprefix(start): v for k, v in self.arrays.items() if k.startswith(start)}


def grouped(prefix: str, arrays: Arrays) -> Arrays:
    return {f"{prefix}/{name}": array for name, array in arrays.items()}


def save_model(model: Model, path: Path) -> None:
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
    path = _SHIPPED / f"{name}.npz" if name in KINDS else as_path(name)
    if not path.is_file():
        raise InputError(
            f"There is no model {str(name)!r}. Choose 'general' or 'paper', or give the path of a "
            "file made by `napari-ripley train`."
        )
    try:
        record, arrays = _read(path)
    except (
        OSError,
        EOFError,
        KeyError,
        TypeError,
        ValueError,
        MemoryError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise InputError(
            f"{path} is damaged, or is no napari-ripley model ({error}). Copy it again from where "
            "it was made, or make it again with `napari-ripley train`."
        ) from error
    if record["version"] > VERSION:
        raise InputError(
            f"{path} is a model of format version {record['version']}, newer than the {VERSION} "
            "that this napari-ripley reads. Upgrade napari-ripley."
        )
    return Model(record, arrays)


def _read(path: Path) -> tuple[dict[str, Any], Arrays]:
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > _LARGEST:
            raise ValueError("it unpacks to far more than a model holds")
    with np.load(path, allow_pickle=False) as stored:
        arrays = {name: stored[name] for name in stored.files}
    record = json.loads(str(arrays.pop("record")))
    if record["format"] != FORMAT:
        raise ValueError("it names another format")
    if record["version"] <= VERSION and record["checksum"] != _checksum(record, arrays):
        raise ValueError("its contents do not match its checksum")
    return record, arrays
