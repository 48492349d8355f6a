"""Steps that run beside each other give the same results, and none outlives its analysis."""

import subprocess
import sys
import threading
import time

import pytest
import sample_files as samples

import napari_ripley as nr
from napari_ripley.analysis import schedule, steps
from napari_ripley.running.beside import Background, once_for
from napari_ripley.running.parallel import side_by_side
from napari_ripley.running.stopping import checkpoint


def test_one_seed_gives_one_result_on_any_number_of_workers(specimen):
    one, four = (nr.analyze(specimen, workers=n, n_relabelings=19).to_dict() for n in (1, 4))
    assert one["precipitates"]
    assert one == four


def test_with_little_memory_the_steps_wait_for_each_other(analysis, monkeypatch):
    needed = schedule.memory_to_fit(analysis.pattern)
    monkeypatch.setattr(schedule, "free_memory", lambda: 1.5 * needed)
    monkeypatch.setattr(Background, "__init__", None)
    assert nr.analyze(analysis.pattern, workers=4, n_relabelings=19).precipitates is not None


@pytest.mark.parametrize("ending", [nr.Cancelled, nr.InputError])
def test_a_step_that_runs_ahead_stops_with_the_analysis(analysis, monkeypatch, ending):
    started, stopped = threading.Event(), threading.Event()

    def endless(*_, **__):
        started.set()
        try:
            while True:
                checkpoint()
                time.sleep(0.01)
        finally:
            stopped.set()

    def watch(*_):
        if started.is_set():
            raise ending("Enough.")

    monkeypatch.setattr("napari_ripley.particles.finding._find", endless)
    with pytest.raises(ending):
        nr.analyze(analysis.pattern, workers=2, n_relabelings=19, progress=watch)
    assert stopped.wait(60)


@pytest.mark.parametrize("wants_msa", [True, False])
def test_the_findings_are_shown_before_the_msa_which_changes_none(analysis, wants_msa):
    shown = []
    watcher = steps.Watcher(shown.append, wants_msa)
    found = nr.analyze(analysis.pattern, n_relabelings=19, _watcher=watcher)
    (early,) = shown
    assert early.clusters is None
    assert (found.clusters is not None) == wants_msa
    assert early.summary == found.summary


def test_without_findings_the_msa_runs_though_nobody_asked(analysis):
    solute = analysis.pattern.positions[analysis.pattern.is_solute]
    alone = nr.Pattern(solute, [True] * len(solute), analysis.pattern.window)
    watcher = steps.Watcher(pytest.fail, wants_msa=False)
    assert nr.analyze(alone, _watcher=watcher).clusters.n_clusters == 27


def test_of_several_errors_the_first_in_order_is_raised():
    second_failed = threading.Event()

    def first():
        second_failed.wait(60)
        raise KeyError

    def second():
        second_failed.set()
        raise ValueError

    with pytest.raises(KeyError):
        side_by_side(2, first, second)


def test_work_that_two_steps_need_is_done_once(analysis):
    done = []

    def make():
        time.sleep(0.05)
        done.append(1)
        return len(done)

    assert side_by_side(3, *[lambda: once_for(analysis, "job", make)] * 3) == [1, 1, 1]


def test_a_step_begins_only_when_one_of_those_before_it_has_ended():
    gates = [threading.Event(), threading.Event()]
    earlier = [Background(lambda progress, gate=gate: gate.wait(60)) for gate in gates]
    last = Background(lambda progress: [gate.is_set() for gate in gates], earlier, width=2)
    time.sleep(0.05)
    gates[1].set()
    assert last.result(None) == [False, True]
    gates[0].set()
    for step in (*earlier, last):
        step.stop()


def test_a_plain_command_imports_neither_plots_nor_what_is_slow_and_needless(tmp_path):
    path = samples.write_specimen(tmp_path / "run.pos", samples.clustered_records(16))
    code = "import sys; from napari_ripley.cli import run; run(sys.argv[1:]); print(*sys.modules)"
    words = subprocess.check_output(
        [sys.executable, "-c", code, "analyze", path], text=True
    ).split()
    assert "precipitates" in words
    assert not {"matplotlib", "scipy.stats", "scipy.signal", "sklearn"} & set(words)
