"""NumPy arrays of x, y, z and perhaps a mass or a code, in memory or in a .npy file."""

import math
import warnings
from tokenize import TokenError
from typing import IO

import numpy as np

from napari_ripley.base.errors import InputError
from napari_ripley.io.source import Columns, Source
from napari_ripley.io.units import assumed_unit_note, nanometres, to_nanometres
from napari_ripley.running.memory import require_memory

NPY_SIGNATURE = np.lib.format.MAGIC_PREFIX

_CHUNK_BYTES = 2**24


def read_array(stream: IO[bytes], n_bytes: int) -> np.ndarray:
    """Read an array of numbers, refusing a header that declares more than `n_bytes`."""
    try:
        old = np.lib.format.read_magic(stream) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        with warnings.catch_warnings(action="ignore"):
            shape, fortran_order, dtype = read(stream)
    except (ValueError, TypeError, SyntaxError, TokenError, RecursionError, MemoryError):
        raise InputError("The header of the array is damaged. Save it again.") from None
    if dtype.kind not in "biuf":
        raise InputError(f"The array holds {dtype} values. Save plain real numbers.")
    wanted = math.prod(shape) * dtype.itemsize
    if len(shape) > 8 or not all(0 <= side < 2**40 for side in shape) or wanted > n_bytes:
        raise InputError(f"The file is truncated: an array of {shape} does not fit. Save it again.")
    require_memory(wanted, f"An array of shape {shape}", "Use a larger machine.")
    data = np.empty(wanted, np.uint8)
    for start in range(0, wanted, _CHUNK_BYTES):
        part = data[start : start + _CHUNK_BYTES]
        if len(chunk := stream.read(len(part))) < len(part):
            raise InputError("The file is truncated within an array. Save it again.")
        part[:] = np.frombuffer(chunk, np.uint8)
    return data.view(dtype).reshape(shape, order="F" if fortran_order else "C")


def read_npy(source: Source) -> Columns:
    """Read a .npy file of shape (n, 3) or (n, 4)."""
    with source.path.open("rb") as stream:
        return array_columns(read_array(stream, source.size), source)


def array_columns(array: np.ndarray, source: Source) -> Columns:
    """Take the columns of an array as x, y, z and perhaps a mass or a code."""
    source.refuse_for_binary(fixed_unit=False)
    if array.ndim != 2 or array.shape[1] not in (3, 4) or array.dtype.kind not in "iuf":
        raise InputError(
            f"The array has shape {array.shape} and type {array.dtype}. Give a row of numbers for "
            "each ion: x, y, z and, if you have one, its mass or code."
        )
    dtype = np.float32 if (array.dtype.kind, array.dtype.itemsize) == ("f", 4) else np.float64
    positions = array[:, :3].astype(dtype, order="C")
    to_nanometres(positions, nanometres(source.unit or "nm"))
    columns = Columns(positions, array[:, 3].astype(dtype) if array.shape[1] == 4 else None)
    names = ("x", "y", "z", "mass")[: array.shape[1]]
    source.notes.append(f"The array's columns are taken as {', '.join(names)}.")
    if not source.unit:
        source.notes.append(assumed_unit_note(columns, "nm"))
    return columns
