import json
import signal
import socket
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import sample_files as samples

import napari_ripley as nr
from napari_ripley.cli import options

QUICK = ["--solute", "Mg", "--relabelings", "19", "--no-check"]
PROGRAM = [sys.executable, "-m", "napari_ripley"]


def test_json_is_all_that_is_printed_and_equals_the_scripts_result(command, files):
    status, out, _ = command("analyze", files[0], *QUICK, "--seed", 5, "--workers", 1, "--json")
    assert status == 0
    assert json.loads(out) == nr.analyze(files[0], "Mg", n_relabelings=19, seed=5).to_dict()


def test_the_findings_come_first_and_later_evidence_adds_only_its_own_sentence(command, specimen):
    _, plain, _ = command("analyze", specimen, *QUICK)
    _, more, _ = command("analyze", specimen, *QUICK, "--frequency-test")
    summary = nr.analyze(specimen, "Mg", n_relabelings=19).summary
    assert plain.count(summary) == more.count(summary) == 1
    (added,) = set(more.splitlines()) - set(plain.splitlines())
    assert "binomial" in added
    assert more.index(added) > more.index("Weighted radius")


def test_settings_reach_the_analyses(command, files):
    settings = (
        "--box 0,0,0,12,12,9 --cylinder 6,6,6,5,20,1,0,0 --sphere 6,6,6,6 --neighbourhood 5 "
        "--d-max 0.6 --n-min 8 --n-max 900 --order 2 --envelope 0.5 --erosion 0.4 --level 0.8"
    )
    _, out, _ = command("analyze", files[0], *QUICK, *settings.split(), "--json")
    values = json.loads(out)
    offsets = samples.clustered_records(12)[:, :3] - 6
    inside = (offsets[:, 2] <= 3) & (np.hypot(*offsets[:, 1:].T) <= 5)
    assert values["n_points"] == np.sum(inside & (np.linalg.norm(offsets, axis=1) <= 6))
    assert (values["envelope"]["neighbourhood"], values["estimate"]["level"]) == (5, 0.8)
    names = ("d_max", "n_min", "n_max", "order", "envelope", "erosion")
    assert [values["msa"][name] for name in names] == [0.6, 8, 900, 2, 0.5, 0.4]


def test_a_batch_goes_on_past_a_bad_file(command, files, tmp_path):
    bad = tmp_path / "=bad.pos"
    bad.write_bytes(files[0].read_bytes()[:-1])
    out = tmp_path / "out"
    status, text, err = command("analyze", files[0], bad, files[1], *QUICK, "--out", out, "--save")
    assert status == 1
    (complaint,) = [line for line in err if "bad.pos" in line]
    assert "truncated" in complaint
    assert text.count("The solute (Mg)") == 2
    summary = pd.read_csv(out / "summary.csv")
    assert summary["report"].fillna("").tolist() == ["run.html", "", "run-2.html"]
    assert summary["error"].notna().tolist() == [False, True, False]
    assert (out / "run-2.html").is_file()
    assert ",13824," in (out / "summary.csv").read_text(encoding="utf-8")
    saved = nr.load(out / "run-2.ripley")
    assert (saved.ions.source, saved.pattern.n_solute) == (files[1], summary["n_solute"][2])


def test_later_runs_keep_the_rows_and_files_of_other_inputs(command, files, tmp_path, monkeypatch):
    (tmp_path / "run.ripley").write_bytes(b"saved from the viewer")
    for path, d_max in ((files[0], 0.5), (files[1], 0.6), (files[0], 0.7)):
        monkeypatch.chdir(path.parent)
        command("analyze", "run.pos", *QUICK, "--d-max", d_max, "--out", tmp_path, "--save")
    summary = pd.read_csv(tmp_path / "summary.csv")
    assert summary[["path", "report", "msa_d_max"]].to_numpy().tolist() == [
        [str(files[0]), "run-2.html", 0.7],
        [str(files[1]), "run-3.html", 0.6],
    ]
    assert (tmp_path / "run.ripley").read_bytes() == b"saved from the viewer"


def test_guesses_are_said_on_standard_error(command, tmp_path):
    rows = samples.clustered_records(12)
    rows[:, 3] = rows[:, 3].round()
    (tmp_path / "coded.pos").write_bytes(samples.pos(rows))
    status, out, err = command(
        "analyze", tmp_path / "coded.pos", *QUICK[2:], "--solute=24", "--json"
    )
    assert (status, json.loads(out)["n_solute"]) == (0, np.sum(rows[:, 3] == 24))
    assert any("No range file" in line for line in err)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--solute Zn", "known species are: Al, Mg, MgO"),
        ("--solute Mg --box 1,2,3", "X0,Y0,Z0"),
        ("--solute Mg --sphere 99,99,99,1", "holds no ions"),
        ("--solute Mg --level 90", "level"),
        ("--solute Mg --ranges absent.rrng", "absent.rrng"),
        ("--solute Mg --save", "--out"),
        ("--solute Mg --scheduler nowhere", "HOST:PORT"),
    ],
)
def test_mistakes_take_one_line(command, files, arguments, cause):
    status, out, (line,) = command("analyze", files[0], *arguments.split())
    assert (status, out) == (1, "")
    assert cause in line


def test_a_misspelt_command_opens_no_window(command):
    status, _, (line,) = command("analize")
    assert status == 1
    assert "neither a file nor a command" in line


def test_a_file_alone_opens_the_viewer(command, files, monkeypatch):
    opened = []
    monkeypatch.setattr("napari_ripley.viewer.launch.launch", lambda path: opened.append(path))
    assert (command(files[0])[0], command()[0]) == (0, 0)
    assert opened == [files[0], None]


def test_the_demo_prints_estimates_near_the_truth(command):
    status, out, _ = command("demo", "--no-viewer")
    answer, row = [line for line in out.splitlines() if "Weighted radius (nm)" in line]
    truth, estimate = map(float, row.split()[3:5])
    assert status == 0
    assert estimate == pytest.approx(truth, rel=0.1)
    assert float(answer.split()[3]) == pytest.approx(truth, rel=0.1)
    for words in ("3 features", "a boundary", "a second phase", "a cap", "estimator: clustered"):
        assert words in out


def test_train_passes_on_its_settings(command, monkeypatch, tmp_path):
    calls = []
    monkeypatch.setattr(
        "napari_ripley.estimation.training.train", lambda out, **given: calls.append(given) or out
    )
    settings = "--kind paper --regressor glm --patterns 70 --seed 2 --workers 1"
    settings += " --mean-radius 2,4.5 --solute-fraction 0.04"
    status, out, _ = command("train", tmp_path / "m.npz", *settings.split())
    assert (status, out.strip()) == (0, str(tmp_path / "m.npz"))
    del calls[0]["progress"]
    ranges = {"mean_radius": (2, 4.5), "solute_fraction": (0.04, 0.04)}
    expected = {"kind": "paper", "regressor": "glm", "n_patterns": 70, "seed": 2, "workers": 1}
    assert calls == [expected | {"ranges": ranges, "parts": None}]


def test_help_loads_none_of_the_science():
    code = "import sys; from napari_ripley.cli import run; run(['--help']); print(*sys.modules)"
    words = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "analyze" in words
    assert not {"numpy", "pandas", "numba", "napari"} & set(words[words.index("sys") :])


@pytest.mark.skipif(sys.platform == "win32", reason="has no SIGINT for one process")
def test_ctrl_c_stops_without_a_traceback(files):
    arguments = ["analyze", "absent.pos", files[0], *QUICK[:2], "--relabelings", "200000"]
    with subprocess.Popen(
        [*PROGRAM, *arguments],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        next(line for line in process.stderr if "absent.pos" in line)
        process.send_signal(signal.SIGINT)
        rest = process.stderr.read()
    assert process.returncode == 130
    assert "Traceback" not in rest


def test_an_unreachable_scheduler_is_a_clear_error(command, files, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(options, "_CONNECT_SECONDS", 0.5)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        status, _, err = command("analyze", files[0], *QUICK, "--scheduler", address)
    assert status == 1
    assert f"Cannot reach the dask scheduler at {address}" in err[-1]


def test_a_lost_scheduler_ends_with_our_error_and_no_traceback(files):
    pytest.importorskip("distributed")
    loopback = ["--host", "127.0.0.1", "--port", "0", "--dashboard-address", "127.0.0.1:0"]
    start = [sys.executable, "-m", "dask", "scheduler", "--no-dashboard", *loopback]
    with subprocess.Popen(start, stderr=subprocess.PIPE, text=True) as scheduler:
        try:
            address = next(line for line in scheduler.stderr if "Scheduler at" in line).split()[-1]
            arguments = ["analyze", files[0], *QUICK, "--scheduler", address]
            process = subprocess.Popen([*PROGRAM, *arguments], stderr=subprocess.PIPE, text=True)
            next(line for line in process.stderr if "no workers yet" in line)
        finally:
            scheduler.kill()
    with process:
        rest = process.stderr.read()
    assert process.returncode == 1
    assert "scheduler was lost" in rest.splitlines()[-1]
    assert "Traceback" not in rest


def test_a_cluster_gives_the_local_results(command, files, tmp_path):
    distributed = pytest.importorskip("distributed")
    arguments = [*QUICK, "--json"]
    local = command("analyze", *files, *arguments)[1].splitlines()
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        arguments += ["--scheduler", cluster.scheduler_address]
        status, batch, _ = command("analyze", *files, "absent.pos", *arguments, "--out", tmp_path)
        single = command("analyze", files[0], *arguments)[1]
    assert (status, batch.splitlines(), single.strip()) == (1, local, local[0])
    assert sorted(page.name for page in tmp_path.glob("*.html")) == ["run-2.html", "run.html"]


def test_the_steel_cap(command, shared_data):
    steel = shared_data / "measured" / "steel.pos"
    status, out, _ = command("analyze", steel, "--solute", "Mn,Ni,Si", "--no-survey", "--json")
    values = json.loads(out)
    assert (status, values["n_solute"]) == (0, 2450)
    assert values["envelope"]["p_value"] <= 0.01
    # As the first release gave them.
    chosen = [values["msa"][name] for name in ("d_max", "n_min", "order", "weighted_radius")]
    assert chosen == pytest.approx([0.458, 11, 4, 2.73], rel=2e-3)
    assert values["envelope"]["metrics"]["t_max"] == pytest.approx(2.158629, rel=1e-5)
