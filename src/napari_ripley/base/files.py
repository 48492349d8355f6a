"""Paths, and writing files whole or not at all."""

import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from napari_ripley.base.errors import InputError

PathLike = str | os.PathLike[str]

_LONGEST_NAME = 50


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"Expected the path of a file, not {path!r:.60}.")
    return Path(os.path.expanduser(path))


def fit_for_a_file(name: str) -> str:
    """Return a stem that any file system takes, and that no shell reads as an option."""
    return re.sub(r"^[.-]|[^\w.+ -]", "_", name[:_LONGEST_NAME])


def make_folder(folder: PathLike) -> Path:
    path = as_path(folder)
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {path}: {error.strerror or error}. Choose another."
        ) from None
    return path


def writable_folder(folder: PathLike) -> Path:
    """Make a folder and try it, so that long work does not end with nowhere to go."""
    path = make_folder(folder)
    try:
        probe = _partial_file(path)
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise InputError(
            f"Cannot write in the folder {path}: {error.strerror or error}. Choose another."
        ) from None
    return path


def _partial_file(folder: Path) -> Path:
    return folder / f".{uuid.uuid4().hex}.partial"


@contextmanager
def whole_file(path: PathLike) -> Iterator[BinaryIO]:
    """Open a file that replaces `path` only once all of it is written."""
    target = as_path(path)
    partial = _partial_file(target.parent)
    try:
        with partial.open("wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(target)
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {error.strerror or error}. Close it if it is open in another "
            "program, or choose a folder that exists, has room and can be written to."
        ) from error
    finally:
        with suppress(OSError):
            partial.unlink()
