"""Stay within memory: refuse too large a job at once, and copy without large temporaries."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import numpy as np
import psutil

from napari_ripley.base.errors import InputError
from napari_ripley.running.stopping import checkpoint

_CHUNK = 1 << 20
# For versions 2 and 1 of Linux's control groups: the folder, the limit, the use, the file cache.
_GROUP_FILES = {
    "": ("", "memory.max", "memory.current", "{}_file"),
    "memory": ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_{}_file"),
}


def require_memory(n_bytes: float, work: str, remedy: str) -> None:
    """Refuse `work` before it starts if it needs more memory than is free."""
    free = max(min([psutil.virtual_memory().available, *_process_room(), *group_room()]), 0)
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


def _process_room() -> Iterator[int]:
    """Yield the bytes that ``ulimit -v`` leaves."""
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        limit = process.rlimit(psutil.RLIMIT_AS)[0]
        if limit != psutil.RLIM_INFINITY:
            yield limit - process.memory_info().vms


def group_room(root: Path = Path("/")) -> Iterator[int]:
    """Yield the bytes that each limit of a container or a batch job leaves."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controller, path = line.split(":", 2)
        if controller not in _GROUP_FILES:
            continue
        mount, limit, use, cache = _GROUP_FILES[controller]
        group = PurePosixPath(path.lstrip("/"))
        for level in (group, *group.parents):
            folder = root / "sys/fs/cgroup" / mount / level
            # A group with no limit has no such file, or the word "max" in it.
            with suppress(OSError, ValueError, KeyError):
                room = int((folder / limit).read_text()) - int((folder / use).read_text())
                words = (folder / "memory.stat").read_text().split()
                counts = dict(zip(words[::2], words[1::2], strict=True))
                yield room + sum(int(counts[cache.format(age)]) for age in ("active", "inactive"))
