"""What every reader needs first: a real file, its first bytes, its limits and its checksum."""

import gzip
import hashlib
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from napari_ripley.base.errors import InputError
from napari_ripley.running.memory import require_memory
from napari_ripley.running.progress import Progress, report

MOST_IONS = 2_000_000_000
GZIP_SIGNATURE = b"\x1f\x8b\x08"

_HEAD_BYTES = 4096
_BLOCK_BYTES = 2**24


@dataclass
class Columns:
    """What a data file holds, with the positions in nm."""

    positions: np.ndarray
    mass_to_charge: np.ndarray | None = None
    species: pd.Categorical | None = None
    notes: list[str] = field(default_factory=list)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name before any complaint about it, and make failures to read it one."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path.name or path}: {error}") from None
    except (gzip.BadGzipFile, zlib.error, EOFError) as error:
        raise InputError(
            f"{path.name}: The compressed file is truncated or damaged ({error}). Copy it again."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror or error}. Check the path and its permissions."
        ) from None


def first_bytes(path: Path) -> bytes:
    """Return the start of a file, refusing what has no content of its own."""
    path.stat()
    if not path.is_file():
        raise InputError(f"It is {'a folder' if path.is_dir() else 'not a file'}. Choose a file.")
    with path.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
    if not head:
        raise InputError("The file is empty. Export or copy it again.")
    if b"version https://git-lfs" in head[:32]:
        raise InputError("It is a Git LFS pointer, not the data. Fetch them with `git lfs pull`.")
    return head


def require_room(n_ions: int, bytes_each: int) -> None:
    remedy = "Export a part of the specimen, or use a larger machine."
    if n_ions > MOST_IONS:
        raise InputError(f"It holds {n_ions:,} ions, and the limit is {MOST_IONS:,}. {remedy}")
    require_memory(n_ions * bytes_each, f"Reading {n_ions:,} ions", remedy)


def sha256(path: Path, progress: Progress | None = None) -> str:
    digest, size = hashlib.sha256(), path.stat().st_size
    with path.open("rb") as stream:
        while block := stream.read(_BLOCK_BYTES):
            digest.update(block)
            report(progress, stream.tell() / max(size, 1), "Reading")
    return digest.hexdigest()
