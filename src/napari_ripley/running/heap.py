"""Giving freed memory back, and the settings of a process that does nothing but analyse."""

import ctypes
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_USUAL_THRESHOLD = 32 << 20
"""Where glibc's own threshold for mapping settles among large arrays. It trims at twice that."""
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def give_back_memory() -> None:
    """Free what an analysis left in cycles, and what glibc keeps for each thread that has run."""
    gc.collect()
    trim_heap()


def trim_heap() -> None:
    _tell_glibc("malloc_trim", 0)


@contextmanager
def lean_heaps() -> Iterator[None]:
    """Keep each thread's heap from holding on to its free end, which `trim_heap` cannot reach."""
    _tell_glibc("mallopt", _M_MMAP_THRESHOLD, _USUAL_THRESHOLD)
    _tell_glibc("mallopt", _M_TRIM_THRESHOLD, 1 << 17)
    try:
        yield
    finally:
        _tell_glibc("mallopt", _M_TRIM_THRESHOLD, 2 * _USUAL_THRESHOLD)


def tune_process() -> None:
    """Call it before importing NumPy, and never in another program's process."""
    # Or its idle threads would spin on the cores that ours need.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
    # Searching for cycles would take a tenth of the imports' time, and of the compiler's.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    # With one heap, each thread reuses what another has freed.
    _tell_glibc("mallopt", _M_ARENA_MAX, 1)


def _tell_glibc(function: str, *arguments: int) -> None:
    if sys.platform == "linux":
        with suppress(AttributeError):  # another C library
            getattr(ctypes.CDLL(None), function)(*arguments)
