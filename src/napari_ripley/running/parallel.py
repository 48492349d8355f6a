"""Run independent tasks on local threads or on a dask cluster, with progress and cancelling."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from napari_ripley.base.checks import whole_number
from napari_ripley.base.errors import InputError
from napari_ripley.running.limits import usable_cores
from napari_ripley.running.progress import Progress, report
from napari_ripley.running.stopping import checkpoint, current_stops, stopped_by

if TYPE_CHECKING:
    from distributed import Client

Workers: TypeAlias = "int | Client | None"
Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")

# A backend gives: start(item) -> future, ready(future) -> bool after a short wait, and width().
_Backend = tuple[Callable[[Any], Any], Callable[[Any], bool], Callable[[], int]]

KILLED = (
    "Every dask worker that took it died, most likely for lack of memory. Raise their "
    "--memory-limit, or start fewer workers on each machine."
)

POLL_SECONDS = 0.1
_TASKS_AHEAD = 4


def is_client(workers: Workers) -> bool:
    """Tell a dask client from a number of threads, without importing dask."""
    return hasattr(workers, "scheduler_info")


def thread_count(workers: Workers) -> int:
    """Return how many local threads to use. Work that stays local beside a cluster takes all."""
    if workers is None or is_client(workers):
        return usable_cores()
    return whole_number("workers", workers, 1)


def run_tasks(
    task: Callable[[Shared, Item], Result],
    shared: Shared,
    items: Sequence[Item],
    *,
    workers: Workers = None,
    progress: Progress | None = None,
    step: str = "Working",
    if_killed: Callable[[Item], Result] | None = None,
) -> Iterator[Result]:
    """Yield ``task(shared, item)`` for each item, in order.

    A cluster receives `shared` once for each worker. Tasks never run on the calling thread, so it
    stays free to report progress and to receive Ctrl-C. `if_killed` stands in for a task that kills
    its dask workers, which otherwise ends the job.
    """
    report(progress, 0.0, step)
    with _backend(task, shared, workers) as (start, ready, width):
        running: deque[Any] = deque()

        def top_up(done: int) -> None:
            # Again and again, since workers may join a cluster at any time.
            running.extend(map(start, items[done + len(running) : done + _TASKS_AHEAD * width()]))

        for done in range(len(items)):
            top_up(done)
            while not ready(running[0]):
                checkpoint()
                report(progress, done / len(items), step)
                top_up(done)
            if not getattr(future := running.popleft(), "has_killed", False):
                result = future.result()
            elif if_killed is None:
                raise InputError(f"One of the tasks failed. {KILLED}")
            else:
                result = if_killed(items[done])
            checkpoint()
            report(progress, (done + 1) / len(items), step)
            yield result


def map_on_threads(
    task: Callable[[Item], Result], items: Sequence[Item], threads: int
) -> list[Result]:
    """Return ``task(item)`` for each of some brief tasks, of which this thread does its share.

    With no progress to report, that is quicker to start than `run_tasks`.
    """
    waiting = deque(enumerate(items))
    results: dict[int, Result] = {}

    def work(*_: object) -> None:
        while True:
            checkpoint()
            try:
                index, item = waiting.popleft()
            except IndexError:
                return
            results[index] = task(item)

    if (helpers := min(threads, len(items)) - 1) < 1:
        work()
    else:
        with on_threads(work, None, helpers) as (start, _, _):
            others = [start(None) for _ in range(helpers)]
            work()
            for other in others:
                other.result()
    return [results[index] for index in range(len(items))]


def side_by_side(threads: int, *works: Callable[[], Any]) -> list[Any]:
    """Return the result of each of some pieces of work that do not depend on one another.

    If several fail, the error is that of the first.
    """
    return list(run_tasks(lambda _, work: work(), None, works, workers=threads))


def run_cancellable(work: Callable[[], Result], progress: Progress | None, step: str) -> Result:
    """Run one piece of work that calls `checkpoint`, so that `progress` can cancel it."""
    (result,) = run_tasks(lambda _, __: work(), None, [0], workers=1, progress=progress, step=step)
    return result


def run_with_progress(
    work: Callable[[Progress], Result], progress: Progress | None, step: str
) -> Result:
    """Like `run_cancellable`, for work that reports its own steps, which are passed on."""
    latest = (0.0, step)

    def record(fraction: float, step: str) -> None:
        nonlocal latest
        checkpoint()
        latest = (max(fraction, latest[0]), step)

    result = run_cancellable(lambda: work(record), lambda *_: report(progress, *latest), step)
    report(progress, 1.0, latest[1])
    return result


def _backend(
    task: Callable[..., Any], shared: Any, workers: Any
) -> AbstractContextManager[_Backend]:
    if not is_client(workers):
        return on_threads(task, shared, thread_count(workers))
    from napari_ripley.running.dask_backend import on_cluster

    return on_cluster(task, shared, workers, POLL_SECONDS)


@contextmanager
def on_threads(task: Callable[..., Any], shared: Any, width: int) -> Iterator[_Backend]:
    stop = threading.Event()
    stops = (*current_stops(), stop.is_set)

    def run(item: Any) -> Any:
        with stopped_by(*stops):
            return task(shared, item)

    pool = ThreadPoolExecutor(width, thread_name_prefix="napari-ripley")
    try:
        yield (
            lambda item: pool.submit(run, item),
            lambda future: bool(wait([future], POLL_SECONDS).done),
            lambda: width,
        )
    finally:
        stop.set()
        pool.shutdown(wait=False, cancel_futures=True)
