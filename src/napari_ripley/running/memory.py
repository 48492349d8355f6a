"""Stay within memory: refuse too large a job at once, and copy without large temporaries."""

import numpy as np

from napari_ripley.base.errors import InputError
from napari_ripley.running.limits import free_memory
from napari_ripley.running.stopping import slices

_UNITS = ("bytes", "KiB", "MiB", "GiB", "TiB")


def require_memory(n_bytes: float, work: str, remedy: str) -> None:
    """Refuse `work` before it starts if it needs more memory than is free."""
    if n_bytes >= 1024 ** len(_UNITS):  # or infinite, for what no array could index
        raise InputError(f"{work} is far too large to hold in memory. {remedy}")
    if n_bytes > (free := free_memory()):
        needed, left = shortfall(n_bytes, free)
        raise InputError(f"{work} needs {needed} of memory, and {left} is free. {remedy}")


def shortfall(needed: float, free: float) -> tuple[str, str]:
    """Word two sizes, as "about 1.2 GiB" and "0.9 GiB", with the decimals that tell them apart."""
    decimals = next((n for n in (1, 2) if _size(needed, n) != _size(free, n)), None)
    if decimals is None:
        return f"just over {_size(free, 1)}", _size(free, 1)
    return f"about {_size(needed, decimals)}", _size(free, decimals)


def _size(n_bytes: float, decimals: int) -> str:
    power = sum(n_bytes >= 1024**each / 2 for each in range(1, len(_UNITS)))
    return f"{n_bytes / 1024**power:,.{decimals if power else 0}f} {_UNITS[power]}"


def select_rows(array: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return ``array[wanted]``, without the index of 8 bytes a row that NumPy would make."""
    rows = np.empty((np.count_nonzero(wanted), *array.shape[1:]), array.dtype)
    filled = 0
    for chunk in slices(len(array)):
        part = array[chunk].compress(wanted[chunk], axis=0)
        rows[filled : filled + len(part)] = part
        filled += len(part)
    return rows
