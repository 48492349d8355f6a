"""What every reader needs first: a real file, its first bytes, its limits and its checksum."""

import gzip
import hashlib
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from napari_ripley.base.errors import InputError
from napari_ripley.running.memory import require_memory
from napari_ripley.running.progress import Progress, report
from napari_ripley.spatial.cell import Cell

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
    cell: Cell | None = None


@dataclass(frozen=True)
class Head:
    """The start of a file: its first bytes, and its first text, unpacked, if it is text."""

    data: bytes
    path: Path
    text: str | None


@dataclass(frozen=True)
class Source:
    """Data that are being read, the options of `read` or None for each, and the notes so far."""

    path: Path
    """Empty for data in memory."""
    progress: Progress | None
    species_column: str | None = None
    unit: str | None = None
    frame: int | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def size(self) -> int:
        return self.path.stat().st_size

    def refuse_frame(self) -> None:
        """Refuse any frame but the only one."""
        if self.frame not in (None, 0, -1):
            raise InputError("The data are read as one frame. Leave the frame out.")

    def refuse_for_binary(self, *, fixed_unit: bool = True) -> None:
        """Refuse the options that mean nothing for data with no named columns."""
        if self.species_column is not None:
            raise InputError("It is no table, so it has no columns. Leave the species column out.")
        if fixed_unit and self.unit is not None:
            raise InputError("Its format fixes its unit of length. Leave the unit out.")
        self.refuse_frame()

    def choose_frame(self, labels: Sequence[str]) -> int:
        """Return the index of the wanted frame, by default the last. Note it if there are more."""
        count = len(labels)
        if self.frame is not None and not -count <= self.frame < count:
            raise InputError(
                f"There is no frame {self.frame}. It has {count:,}, counted from 0: choose one up "
                f"to {count - 1}, or -1 for the last."
            )
        index = count - 1 if self.frame is None else self.frame % count
        if count > 1:
            label = f" ({labels[index]})" if labels[index] else ""
            which = f"The last{label} is read: choose a frame from 0 to {count - 1} for another."
            if self.frame is not None:
                which = f"Frame {index}{label}, counted from 0, is read."
            self.notes.append(f"The data hold {count:,} frames. {which}")
        return index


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
    """Refuse more ions than the limit, or than fit in memory at `bytes_each`."""
    remedy = "Export a part of the specimen, or use a larger machine."
    if n_ions > MOST_IONS:
        raise InputError(f"It holds {n_ions:,} ions, and the limit is {MOST_IONS:,}. {remedy}")
    require_memory(n_ions * bytes_each, f"Reading {n_ions:,} ions", remedy)


def sha256(path: Path, progress: Progress | None = None) -> str:
    """Return the SHA-256 of a file, in hexadecimal."""
    digest = hashlib.sha256()
    size = path.stat().st_size
    with path.open("rb") as stream:
        while block := stream.read(_BLOCK_BYTES):
            digest.update(block)
            report(progress, stream.tell() / max(size, 1), "Reading")
    return digest.hexdigest()
