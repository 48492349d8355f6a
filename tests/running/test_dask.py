"""Work on a real dask scheduler with worker processes, on loopback."""

import itertools
import os
import signal
import time

import numpy as np
import pytest

import napari_ripley as nr
from napari_ripley.running.parallel import run_tasks
from napari_ripley.running.stopping import checkpoint

distributed = pytest.importorskip("distributed")
dask = pytest.importorskip("dask")

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@pytest.fixture(scope="module")
def client():
    options = {"threads_per_worker": 1, **LOOPBACK}
    with distributed.LocalCluster(n_workers=2, **options) as cluster, cluster.get_client() as found:
        yield found


@pytest.fixture(scope="module")
def pattern():
    return nr.simulate(size=30, mean_radius=2.5, cluster_concentration=0.6).pattern


def test_an_envelope_equals_the_local_one_and_sends_the_points_once(client):
    # Large enough for every step: the choice of radii, the grid and the check for drift.
    pattern = nr.simulate(size=50, mean_radius=6, solute_fraction=0.1, radius_blur=0).pattern
    with distributed.get_task_stream(client) as stream:
        remote = nr.envelope(pattern, seed=5, workers=client)
    local = nr.envelope(pattern, seed=5, workers=1)
    assert "grid" in local.notes[0]
    assert "drift" in local.notes[1]
    assert remote.to_dict() == local.to_dict()
    assert np.array_equal(remote.band(0.99), local.band(0.99))
    assert sum("shared" in task["key"] for task in stream.data) == 1
    assert len({task["worker"] for task in stream.data}) == 2
    copies = client.run(
        lambda dask_worker: [
            key for entry in dask_worker.transfer_incoming_log for key in entry["keys"]
        ]
    )
    assert sum(len(keys) for keys in copies.values()) == 1


def test_training_equals_the_local_one(client, tmp_path, paper_parts):
    options = {"kind": "paper", "n_patterns": 200, "regressor": "glm"}
    remote = nr.train(tmp_path / "remote.npz", workers=client, **options)
    local = nr.train(tmp_path / "local.npz", parts=paper_parts, **options)
    with np.load(remote) as first, np.load(local) as second:
        assert all(np.array_equal(first[name], second[name]) for name in first.files)


def test_a_killed_worker_loses_nothing(client, pattern):
    victims = list(client.run(os.getpid).values())[:1]

    def kill_one_midway(done, step):
        if done > 0.1 and victims:
            os.kill(victims.pop(), getattr(signal, "SIGKILL", signal.SIGTERM))

    r = np.linspace(0, 15, 50)
    remote = nr.envelope(pattern, r, 999, workers=client, progress=kill_one_midway)
    assert not victims
    assert remote.table.equals(nr.envelope(pattern, r, 999).table)


def test_cancelling_stops_the_tasks_that_are_running(client, tmp_path):
    def endless(folder, index):
        (folder / f"started {index}").touch()
        try:
            for _ in range(3000):
                time.sleep(0.01)
                checkpoint()
        except nr.Cancelled:
            (folder / f"stopped {index}").touch()
            raise

    def until_started(done, step):
        return not (tmp_path / "started 0").exists()

    with pytest.raises(nr.Cancelled):
        list(run_tasks(endless, tmp_path, [0], workers=client, progress=until_started))
    while any(client.run(lambda dask_worker: len(dask_worker.state.executing)).values()):
        time.sleep(0.01)
    assert (tmp_path / "stopped 0").exists()


def test_a_task_that_kills_every_worker_is_a_clear_error(client):
    client.run_on_scheduler(lambda dask_scheduler: setattr(dask_scheduler, "allowed_failures", 0))
    with pytest.raises(nr.InputError, match="lack of memory"):
        list(run_tasks(lambda _, status: os._exit(status), None, [1], workers=client))


def test_a_lost_scheduler_is_a_clear_error():
    # The cluster itself would look for its scheduler for half a minute as it closes.
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "2s"}),
        distributed.LocalCluster(n_workers=0, **LOOPBACK) as cluster,
    ):
        calls = itertools.count()

        def close_soon(done, step):
            if next(calls) == 2:
                cluster.sync(cluster.scheduler.close)

        with (
            distributed.Client(cluster.scheduler_address, timeout=1) as client,
            pytest.raises(nr.InputError, match="scheduler was lost"),
        ):
            list(run_tasks(max, 0, [1], workers=client, progress=close_soon))
