"""The one way kernels are compiled and cached."""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^from napari_ripley\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a serial function that releases the GIL, cached on disk where that is possible.

    Kernels are spread over threads by `run_tasks`, never by ``parallel=True``: under numba's
    fallback threading layer two parallel calls at once abort the process.
    """
    compiled: Any = numba.njit(nogil=True, error_model="numpy")(function)
    with suppress(RuntimeError, OSError):  # nowhere to write a cache, or no source to key it on
        compiled._cache = _SourceKeyedCache(function)
    return compiled


class _SourceKeyedCache(FunctionCache):
    """numba watches only a kernel's own file, though it copies in what that file imports.

    The digest goes into the files' names, so an entry made from other source is never even opened.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        digest = _source_digest(Path(function.__code__.co_filename))
        name = f"{self._impl.filename_base}-{digest}"
        self._cache_file = IndexDataCacheFile(self._cache_path, name, digest)


@cache
def _source_digest(path: Path) -> str:
    """Hash a file, and every file of the package that it imports, directly or not."""
    files = [path]
    for file in files:
        files += [other for other in _imported_files(file) if other not in files]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:16]


@cache
def _imported_files(path: Path) -> tuple[Path, ...]:
    candidates = []
    for module, names in _IMPORT.findall(path.read_bytes()):
        stem = _PACKAGE.joinpath(*module.decode().split("."))
        candidates += [stem, *(stem / name for name in re.findall(r"\w+", names.decode()))]
    files = (stem.with_suffix(".py") for stem in dict.fromkeys(candidates))
    return tuple(file for file in files if file.is_file())
