"""Tasks on a dask cluster."""

import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from distributed import Client, KilledWorker, Reschedule, get_worker

from napari_ripley.base.errors import Cancelled, InputError
from napari_ripley.running.stopping import stopped_by


class _Opaque:
    """Keeps dask from looking inside the shared data for tasks."""

    def __init__(self, content: Any) -> None:
        self.content = content

    def open(self) -> Any:
        return self.content


def _run(task: Callable[..., Any], shared: Any, item: Any) -> Any:
    """dask only marks a running task as cancelled, and would let it run to its end."""
    worker = get_worker()
    record = worker.state.tasks[worker.get_current_task()]
    try:
        with stopped_by(lambda: record.state == "cancelled"):
            return task(shared, item)
    except Cancelled:
        # Not an error, as the scheduler may want the task again after losing a worker.
        raise Reschedule from None


@contextmanager
def on_cluster(
    task: Callable[..., Any], shared: Any, client: Client, poll: float
) -> Iterator[tuple[Callable[[Any], Any], Callable[[Any], bool], int]]:
    """Yield how to start a task and wait `poll` seconds for it, and the cluster's threads."""
    if client.status != "running":
        raise InputError(
            "The dask client is closed, or its scheduler was lost. Check that the scheduler runs, "
            "and connect again."
        )
    # As a task and not scattered data, so that the scheduler can restore it if its holders die.
    remote = client.submit(_Opaque.open, _Opaque(shared), key=f"shared-{uuid.uuid4().hex}")
    running: set[Any] = set()

    def start(item: Any) -> Any:
        key = f"{task.__name__.strip('_')}-{uuid.uuid4().hex}"
        future = client.submit(_run, task, remote, item, key=key)
        running.add(future)
        return future

    def ready(future: Any) -> bool:
        try:
            future.exception(timeout=poll)
        except TimeoutError:
            return False
        running.discard(future)
        return True

    try:
        yield start, ready, max(sum(client.nthreads().values()), 4)
    except KilledWorker as error:
        raise InputError(
            "Every dask worker that took one of the tasks died, most likely for lack of memory. "
            "Raise their --memory-limit, or start fewer workers on each machine."
        ) from error
    except Exception as error:
        if client.status == "running" and not isinstance(error, CancelledError):
            raise
        raise InputError(
            "The dask scheduler was lost or restarted. Check that it runs, and start the job again."
        ) from error
    finally:
        if client.status == "running":
            client.cancel([*running, remote])
