"""Steps that run in the background, and results that two such steps may both ask for."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Generic, TypeVar
from weakref import WeakKeyDictionary

from napari_ripley.running.parallel import POLL_SECONDS, on_threads
from napari_ripley.running.progress import Progress, report
from napari_ripley.running.stopping import checkpoint

Result = TypeVar("Result")

_LOCKS: WeakKeyDictionary[Any, dict[str, Any]] = WeakKeyDictionary()


class Step(Generic[Result]):
    """Work that takes a `progress`, begun on a thread of its own. `stop` must follow."""

    def __init__(self, work: Callable[..., Result]) -> None:
        self._latest: tuple[float, str] | None = None
        self._thread = ExitStack()
        threads = on_threads(lambda *_: work(progress=self._record), None, 1)
        start, self._ready, _ = self._thread.enter_context(threads)
        self._future = start(None)

    def stop(self) -> None:
        self._thread.close()

    def result(self, progress: Progress | None) -> Result:
        """Wait for it, and pass on what it reports meanwhile."""
        is_done = False
        while not is_done:
            is_done = self._ready(self._future)
            checkpoint()
            if self._latest is not None:
                report(progress, *self._latest)
        return self._future.result()

    def _record(self, fraction: float, step: str) -> None:
        checkpoint()
        self._latest = (fraction, step)


@contextmanager
def one_at_a_time(owner: object, job: str) -> Iterator[None]:
    """Wait while another thread does this `job` for this `owner`, so that it is done only once."""
    lock = _LOCKS.setdefault(owner, {}).setdefault(job, threading.Lock())
    while not lock.acquire(timeout=POLL_SECONDS):
        checkpoint()
    try:
        yield
    finally:
        lock.release()
