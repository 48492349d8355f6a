"""Checks of arguments, which turn what users pass into clean values or an `InputError`."""

import math
import numbers

import numpy as np
from numpy.typing import ArrayLike

from napari_ripley.base.errors import InputError


def as_positions(positions: ArrayLike, name: str = "positions") -> np.ndarray:
    """Return finite (n, 3) coordinates in C order. float32 stays float32, to spare memory."""
    try:
        array = np.asarray(positions)
        if array.dtype.kind == "c":
            raise TypeError("they are complex")
        single = array.dtype.kind == "f" and array.dtype.itemsize == 4
        array = np.ascontiguousarray(array, dtype=np.float32 if single else np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be real numbers in an (n, 3) array: {error}.") from None
    if array.ndim != 2 or array.shape[1] != 3:
        raise InputError(
            f"{name} has shape {array.shape}. Give one row of x, y and z for each point, (n, 3)."
        )
    if array.size and not (np.isfinite(array.min()) and np.isfinite(array.max())):
        bad = np.flatnonzero(~np.isfinite(array).all(axis=1))
        raise InputError(
            f"{len(bad):,} of the {len(array):,} {name} are NaN or infinite, the first at index "
            f"{bad[0]}. Remove those points."
        )
    return array


def read_only(array: np.ndarray) -> np.ndarray:
    """Return a view that cannot be written to, leaving the caller's array as it was."""
    view = array.view()
    view.flags.writeable = False
    return view


def number(
    name: str, value: object, low: float = -math.inf, high: float = math.inf, *, ends: str = "[]"
) -> float:
    """Return a finite number in an interval, whose `ends` are "[]", "(]", "[)" or "()"."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    result = float(value)
    above = result >= low if ends[0] == "[" else result > low
    below = result <= high if ends[1] == "]" else result < high
    if not (above and below):
        limits = []
        if low > -math.inf:
            limits.append(f"{'at least' if ends[0] == '[' else 'above'} {low:g}")
        if high < math.inf:
            limits.append(f"{'at most' if ends[1] == ']' else 'below'} {high:g}")
        hint = " It is a fraction: write 5% as 0.05." if high == 1 and 1 < result <= 100 else ""
        raise InputError(f"{name} is {result:g}, but must be {' and '.join(limits)}.{hint}")
    return result


def positive(name: str, value: object) -> float:
    return number(name, value, 0, ends="()")


def whole_number(name: str, value: object, low: int = 0) -> int:
    if not number(name, value, low).is_integer():
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    return int(value)  # type: ignore[call-overload]
