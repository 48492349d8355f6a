"""Which steps of an analysis run ahead, beside the one that is awaited."""

from collections.abc import Callable
from functools import partial
from typing import Any

from napari_ripley.data.pattern import Pattern
from napari_ripley.particles.finding import memory_to_fit
from napari_ripley.running.beside import Step
from napari_ripley.running.heap import trim_heap
from napari_ripley.running.limits import free_memory
from napari_ripley.running.parallel import Workers, thread_count
from napari_ripley.running.progress import Progress

_MOST_FITTED = 20_000_000
"""Ions. Beyond that the fit takes minutes and gigabytes, so it waits to be asked for."""


def has_room_to_fit(pattern: Pattern, times: float = 1) -> bool:
    return len(pattern) <= _MOST_FITTED and times * memory_to_fit(pattern) <= free_memory()


class Schedule:
    """Starting a step changes when its result is ready, and never what it is."""

    def __init__(self, workers: Workers) -> None:
        self.workers = workers
        self._started: dict[tuple[Callable[..., Any], Pattern], Step[Any]] = {}

    def start(self, function: Callable[..., Any], pattern: Pattern, **keywords: Any) -> None:
        """Begin now, if there are the cores and the memory for several steps."""
        if thread_count(self.workers) > 1 and has_room_to_fit(pattern, 2):
            self._started[function, pattern] = Step(partial(function, pattern, **keywords))

    def result(
        self,
        function: Callable[..., Any],
        pattern: Pattern,
        progress: Progress | None,
        **keywords: Any,
    ) -> Any:
        if (step := self._started.get((function, pattern))) is None:
            return function(pattern, **keywords, progress=progress)
        result = step.result(progress)
        self.drop(function, pattern)
        trim_heap()  # or the next steps' threads would add their own memory to this one's
        return result

    def drop(self, function: Callable[..., Any], pattern: Pattern) -> None:
        if (step := self._started.pop((function, pattern), None)) is not None:
            step.stop()

    def keep_only(self, pattern: Pattern | None) -> None:
        for function, own in list(self._started):
            if own is not pattern:
                self.drop(function, own)

    def close(self) -> None:
        self.keep_only(None)
