"""Steps that run in the background, and results that two such steps may both ask for."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import ExitStack
from typing import Any, Generic, TypeVar
from weakref import WeakKeyDictionary

from napari_ripley.running.parallel import POLL_SECONDS, on_threads
from napari_ripley.running.progress import Progress, report
from napari_ripley.running.stopping import checkpoint

Result = TypeVar("Result")

_LOCKS: WeakKeyDictionary[Any, dict[str, Any]] = WeakKeyDictionary()
_MADE: WeakKeyDictionary[Any, dict[str, Any]] = WeakKeyDictionary()


class Background(Generic[Result]):
    """Work that takes a `progress`, on a thread of its own. `stop` must follow.

    It begins as soon as fewer than `width` of the `earlier` ones are unfinished.
    """

    def __init__(
        self, work: Callable[..., Result], earlier: Sequence["Background"] = (), width: int = 1
    ) -> None:
        futures = [each._future for each in earlier]

        def in_turn(*_: object) -> Result:
            while sum(not each.done() for each in futures) >= width:
                wait([each for each in futures if not each.done()], POLL_SECONDS, FIRST_COMPLETED)
                checkpoint()
            futures.clear()  # or their results would live as long as this work
            return work(progress=self._record)

        self._latest: tuple[float, str] | None = None
        self._thread = ExitStack()
        start, self._ready, _ = self._thread.enter_context(on_threads(in_turn, None, 1))
        self._future: Any = start(None)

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


def once_for(owner: object, job: str, make: Callable[[], Result]) -> Result:
    """Return what `make` gave when first asked for this `owner`, to which it must not refer.

    If another thread is making it, wait for that.
    """
    lock = _LOCKS.setdefault(owner, {}).setdefault(job, threading.Lock())
    while not lock.acquire(timeout=POLL_SECONDS):
        checkpoint()
    try:
        if job not in (made := _MADE.setdefault(owner, {})):
            made[job] = make()
        return made[job]
    finally:
        lock.release()
