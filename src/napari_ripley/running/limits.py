"""The cores and the memory that a container, a batch job or a dask worker allows."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

import psutil

_ROOT = Path("/")
# For versions 2 and 1 of Linux's control groups: the limit, the use, the file cache.
_MEMORY_FILES = {
    2: ("memory.max", "memory.current", "{}_file"),
    1: ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_{}_file"),
}
_QUOTA_FILES = {2: ("cpu.max",), 1: ("cpu.cfs_quota_us", "cpu.cfs_period_us")}


def usable_cores() -> int:
    own = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([own or 1, *group_quotas()])


def free_memory() -> int:
    """Return the bytes that can still be used."""
    rooms = [psutil.virtual_memory().available, *_process_room(), *_worker_room(), *group_room()]
    return max(min(rooms), 0)


@cache
def group_quotas(root: Path = _ROOT) -> tuple[int, ...]:
    """Return the cores that each CPU quota amounts to."""
    cores = []
    for version, folder in _groups("cpu", root):
        # A group with no limit has no such file, or "max" or -1 in it.
        with suppress(OSError, ValueError, ZeroDivisionError):
            text = " ".join((folder / name).read_text() for name in _QUOTA_FILES[version])
            quota, period = map(int, text.split())
            cores += [math.ceil(quota / period)] * (quota > 0)
    return tuple(cores)


def group_room(root: Path = _ROOT) -> Iterator[int]:
    """Yield the bytes that each limit on memory leaves."""
    for version, folder in _groups("memory", root):
        limit, use, cached = _MEMORY_FILES[version]
        with suppress(OSError, ValueError, KeyError):
            room = int((folder / limit).read_text()) - int((folder / use).read_text())
            words = (folder / "memory.stat").read_text().split()
            counts = dict(zip(words[::2], words[1::2], strict=True))
            yield room + sum(int(counts[cached.format(age)]) for age in ("active", "inactive"))


def _groups(controller: str, root: Path) -> Iterator[tuple[int, Path]]:
    """Yield the version and the folder of each control group that holds this process."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = PurePosixPath(path.lstrip("/"))
            for level in (group, *group.parents):
                yield 1 if controllers else 2, root / "sys/fs/cgroup" / controllers / level


def _process_room() -> Iterator[int]:
    """Yield the bytes that ``ulimit -v`` leaves."""
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        limit = process.rlimit(psutil.RLIMIT_AS)[0]
        if limit != psutil.RLIM_INFINITY:
            yield limit - process.memory_info().vms


def _worker_room() -> Iterator[int]:
    """On a dask worker, yield the bytes that its memory limit leaves."""
    if (backend := sys.modules.get("napari_ripley.running.dask_backend")) is not None:
        yield from (limit - psutil.Process().memory_info().rss for limit in backend.limits_here())
