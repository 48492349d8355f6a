"""Run a long call on a thread of its own, where the window can watch and cancel it."""

import threading
from collections import deque
from collections.abc import Callable, Generator
from typing import Any

from napari_ripley.running.progress import Progress

Work = Callable[[Progress], Any]


class Job:
    """A call of ``work(progress)`` that starts at once, and stops if nobody watches it any more.

    If the call returns a generator, each of its values is a result, to be shown when it is ready.

    The thread only sets attributes, and the window polls them. So the thread never touches a
    widget, and it does not matter which of the two goes first.
    """

    def __init__(
        self, work: Work, step: str, is_watched: Callable[[], bool] = lambda: True
    ) -> None:
        self.fraction = 0.0
        self.step = step
        self.results: deque[Any] = deque()
        self.error: Exception | None = None
        self._cancelled = threading.Event()
        self._is_watched = is_watched
        self._thread = threading.Thread(target=self._run, args=(work,), name="napari-ripley job")
        self._thread.start()

    def cancel(self) -> None:
        self._cancelled.set()

    def finished(self, wait: float = 0.0) -> bool:
        self._thread.join(wait)
        return not self._thread.is_alive()

    def _run(self, work: Work) -> None:
        try:
            result = work(self._progress)
            for each in result if isinstance(result, Generator) else [result]:
                self.results.append(each)
        except Exception as error:
            self.error = error

    def _progress(self, fraction: float, step: str) -> bool:
        self.fraction, self.step = fraction, step
        # Python waits for this thread before it exits, so stop when the program has ended.
        stopped = self._cancelled.is_set() or not self._is_watched()
        return not stopped and threading.main_thread().is_alive()
