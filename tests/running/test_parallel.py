import threading

import pytest

import napari_ripley as nr
from napari_ripley.running.parallel import map_on_threads, run_cancellable, run_tasks
from napari_ripley.running.stopping import checkpoint


@pytest.mark.parametrize("workers", [1, 3])
def test_results_come_in_order_and_progress_reaches_one(workers):
    seen = []
    results = run_tasks(
        pow, 2, range(50), workers=workers, progress=lambda done, step: seen.append(done)
    )
    assert list(results) == [2**k for k in range(50)]
    assert seen == sorted(seen)
    assert seen[-1] == 1


def test_cancelling_reaches_a_task_inside_a_task():
    started, stopped = threading.Event(), threading.Event()

    def endless():
        started.set()
        try:
            while True:
                checkpoint()
        finally:
            stopped.set()

    with pytest.raises(nr.Cancelled):
        run_cancellable(
            lambda: run_cancellable(endless, None, "inner"),
            lambda *_: not started.is_set(),
            "outer",
        )
    assert stopped.wait(30)


@pytest.mark.parametrize("threads", [1, 3])
def test_shared_out_tasks_keep_their_order_and_their_errors(threads):
    assert map_on_threads(lambda k: 2**k, range(50), threads) == [2**k for k in range(50)]
    with pytest.raises(ZeroDivisionError):
        map_on_threads(lambda k: 1 / (k - 30), range(50), threads)


def test_an_error_in_a_task_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        list(run_tasks(divmod, 1, [1, 0, 2]))


@pytest.mark.parametrize("workers", [0, -1, 1.5, "two"])
def test_bad_worker_counts_are_refused(workers):
    with pytest.raises(nr.InputError, match="workers"):
        list(run_tasks(pow, 2, [1], workers=workers))
