"""Binary files of fixed-size records, and telling their numbers from garbage."""

from pathlib import Path

import numpy as np

from napari_ripley.base.errors import InputError
from napari_ripley.io.source import Columns, Source, require_room
from napari_ripley.running.progress import Progress, report

_CHUNK_BYTES = 2**22
_SAMPLE_RECORDS = 4096
# Set by judgement: so many ions of zeros at the end mean a failed copy.
_ZERO_RECORDS = 16
# Set by judgement: no length in nm or mass in Da lies outside these magnitudes, unless it is zero.
# Over half of all bit patterns do, so a small share of them tells misread bytes.
_MAGNITUDES = (1e-20, 1e12)
_MOST_WILD = 0.02


def count_records(n_bytes: int, record_bytes: int, format_name: str) -> int:
    """Return the number of records in `n_bytes`, refusing a part of one."""
    count, spare = divmod(n_bytes, record_bytes)
    if spare or not count:
        raise InputError(
            f"The file is truncated, or is not {format_name}: it holds {count:,} ions of "
            f"{record_bytes} bytes, and {spare} bytes more. Copy or export it again."
        )
    return count


def sample_records(path: Path, dtype: str, width: int, offset: int = 0) -> np.ndarray:
    """Return the first whole records of a file, as rows of `width` values."""
    values = np.fromfile(path, dtype, _SAMPLE_RECORDS * width, offset=offset)
    return values[: len(values) // width * width].reshape(-1, width)


def plausible(values: np.ndarray) -> bool:
    """Tell measurements from misread bytes, whose exponents are random."""
    with np.errstate(invalid="ignore"):
        size = np.abs(values[np.isfinite(values)])
    wild = (size > _MAGNITUDES[1]) | ((size > 0) & (size < _MAGNITUDES[0]))
    return bool(wild.sum() <= _MOST_WILD * values.size)


def read_fields(
    path: Path,
    dtype: str,
    width: int,
    offset: int,
    targets: list[tuple[np.ndarray, slice | int]],
    progress: Progress | None,
) -> None:
    """Fill each target array from its fields of the records, holding only a chunk beside it."""
    count = len(targets[0][0])
    record_bytes = width * np.dtype(dtype).itemsize
    step = max(_CHUNK_BYTES // record_bytes, 1)
    with path.open("rb") as stream:
        stream.seek(offset)
        for start in range(0, count, step):
            report(progress, start / count, "Reading")
            wanted = min(step, count - start) * record_bytes
            if len(data := stream.read(wanted)) < wanted:
                raise InputError("The file was truncated while it was read. Try again.")
            records = np.frombuffer(data, dtype).reshape(-1, width)
            for target, fields in targets:
                with np.errstate(invalid="ignore", over="ignore"):
                    target[start : start + step] = records[:, fields]


def read_ions(source: Source, dtype: str, width: int, count: int, offset: int = 0) -> Columns:
    """Read records that start with x, y, z and the mass-to-charge ratio."""
    require_room(count, 18)
    positions, mass = np.empty((count, 3), np.float32), np.empty(count, np.float32)
    targets: list = [(positions, slice(3)), (mass, 3)]
    read_fields(source.path, dtype, width, offset, targets, source.progress)
    tail = slice(-_ZERO_RECORDS, None)
    if count >= _ZERO_RECORDS and not (positions[tail].any() or mass[tail].any()):
        raise InputError("The file ends in zeros, as a failed copy does. Copy or export it again.")
    return Columns(positions, mass)
