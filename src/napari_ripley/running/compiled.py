"""The one way kernels are compiled and cached."""

import hashlib
import re
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import types
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

from napari_ripley.running.progress import COMPILING

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^from napari_ripley\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
_CHECKSUM_BYTES = 32
_OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a serial function that releases the GIL, cached on disk where that is possible.

    Kernels are spread over threads by `run_tasks`, never by ``parallel=True``: under numba's
    fallback threading layer two parallel calls at once abort the process.
    """
    compiled: Any = _Kernel(function, targetoptions=dict(_OPTIONS))
    compiled.inner = _Inner(function, targetoptions=_OPTIONS | {"no_cpython_wrapper": True})
    with suppress(RuntimeError, OSError):  # nowhere to write a cache, or no source to key it on
        compiled._cache = _SourceKeyedCache(function, "")
        compiled.inner._cache = _SourceKeyedCache(function, "inner-")
    return compiled


def is_cold(compiled: Any) -> bool:
    """Tell whether a kernel has a cache, with nothing in it yet."""
    files = getattr(compiled._cache, "_cache_file", None)
    return files is not None and not any(files.folder.glob(f"{files.stem}*.nbc"))


class _Kernel(CPUDispatcher):
    inner: Any

    @property
    def _numba_type_(self) -> Any:
        """Other kernels call a twin without the wrapper for Python, which is slow to compile."""
        return types.Dispatcher(self.inner)

    def compile(self, sig: Any) -> Any:
        try:
            return super().compile(sig)
        finally:
            COMPILING.discard(threading.get_ident())


class _Inner(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        # numba would compile again for each constant that is passed. LLVM folds them in anyway.
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)


class _SourceKeyedCache(FunctionCache):
    """numba watches only a kernel's own file, though it copies in what that file imports.

    The digest goes into the files' names, so an entry made from other source is never even opened.
    """

    def __init__(self, function: Callable[..., Any], variant: str) -> None:
        super().__init__(function)
        digest = _source_digest(Path(function.__code__.co_filename))
        self._cache_file = _Files(self._cache_path, f"{self._impl.filename_base}-{variant}{digest}")

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """numba would first load its whole compiler, but finished code needs only the runtime."""
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # as on a full disk: the next run compiles again
            super().save_overload(sig, data)


class _Files(IndexDataCacheFile):
    """Entries are named after their keys. Two processes could mix up those of numba's own index.

    Each ends in a checksum, since damaged machine code would crash, or give wrong numbers.
    """

    def __init__(self, folder: str, stem: str) -> None:
        super().__init__(folder, stem, None)
        self.folder = Path(folder)
        self.stem = stem

    def _name(self, key: Any) -> str:
        digest = hashlib.sha256(f"{numba.__version__} {key}".encode()).hexdigest()[:16]
        return f"{self.stem}-{digest}.nbc"

    def _dump(self, data: Any) -> bytes:
        entry = super()._dump(data)
        return entry + hashlib.sha256(entry).digest()

    def save(self, key: Any, data: Any) -> None:
        self._save_data(self._name(key), data)

    def load(self, key: Any) -> Any:
        with suppress(OSError):
            content = (self.folder / self._name(key)).read_bytes()
            if content.endswith(hashlib.sha256(content[:-_CHECKSUM_BYTES]).digest()):
                return self._load_data(self._name(key))
        COMPILING.add(threading.get_ident())
        return None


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
