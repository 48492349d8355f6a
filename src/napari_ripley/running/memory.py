"""Stay within memory: refuse too large a job at once, and copy without large temporaries."""

import numpy as np

from napari_ripley.base.errors import InputError
from napari_ripley.running.limits import free_memory
from napari_ripley.running.stopping import checkpoint

_CHUNK = 1 << 20


def require_memory(n_bytes: float, work: str, remedy: str) -> None:
    """Refuse `work` before it starts if it needs more memory than is free."""
    free = free_memory()
    if n_bytes > free:
        raise InputError(
            f"{work} needs about {n_bytes / 2**30:,.1f} GiB of memory, and "
            f"{free / 2**30:,.1f} GiB is free. {remedy}"
        )


def select_rows(array: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return ``array[wanted]``, without the index of 8 bytes a row that NumPy would make."""
    rows, filled = np.empty((np.count_nonzero(wanted), *array.shape[1:]), array.dtype), 0
    for start in range(0, len(array), _CHUNK):
        checkpoint()
        part = array[start : start + _CHUNK].compress(wanted[start : start + _CHUNK], axis=0)
        rows[filled : filled + len(part)] = part
        filled += len(part)
    return rows
