"""Which steps of an analysis run ahead, beside the one that is awaited."""

from collections.abc import Callable
from functools import partial
from typing import Any

from napari_ripley.data.pattern import Pattern
from napari_ripley.particles.finding import memory_to_fit
from napari_ripley.running.beside import Background
from napari_ripley.running.heap import trim_heap
from napari_ripley.running.limits import free_memory
from napari_ripley.running.parallel import Workers, thread_count
from napari_ripley.running.progress import Progress

_MOST_FITTED = 20_000_000
"""Ions. Beyond that the fit takes minutes and gigabytes, so it waits to be asked for."""


def has_room_to_fit(pattern: Pattern, times: float = 1) -> bool:
    return len(pattern) <= _MOST_FITTED and times * memory_to_fit(pattern) <= free_memory()


class Schedule:
    """Planning a step early changes when its result is ready, and never what it is."""

    def __init__(self, workers: Workers) -> None:
        self.workers = workers
        self._planned: dict[tuple[Callable[..., Any], Pattern], Any] = {}

    def plan(self, function: Callable[..., Any], pattern: Pattern, **keywords: Any) -> None:
        """Begin when a core is free, or with too few cores or too little memory, when asked."""
        if (function, pattern) in self._planned:
            return
        work: Any = partial(function, pattern, **keywords)
        if (threads := thread_count(self.workers)) > 1 and has_room_to_fit(pattern, 2):
            earlier = [each for each in self._planned.values() if isinstance(each, Background)]
            work = Background(work, earlier, threads)
        self._planned[function, pattern] = work

    def result(
        self, function: Callable[..., Any], pattern: Pattern, progress: Progress | None
    ) -> Any:
        if not isinstance(work := self._planned[function, pattern], Background):
            return work(progress=progress)
        result = work.result(progress)
        self.drop(function, pattern)
        trim_heap()  # or the next steps' threads would add their own memory to this one's
        return result

    def drop(self, function: Callable[..., Any], pattern: Pattern) -> None:
        if isinstance(work := self._planned.pop((function, pattern), None), Background):
            work.stop()

    def keep_only(self, pattern: Pattern | None) -> None:
        for function, own in list(self._planned):
            if own is not pattern:
                self.drop(function, own)

    def close(self) -> None:
        self.keep_only(None)
