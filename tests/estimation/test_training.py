import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import napari_ripley as nr
from napari_ripley.estimation.general.training.fit import _SETTINGS, _folds
from napari_ripley.estimation.model_file import load_model

RANGES = {
    "mean_radius": (2, 4),
    "cluster_concentration": (0.4, 0.8),
    "solute_fraction": (0.03, 0.1),
}


@pytest.fixture(scope="module")
def pattern():
    return nr.simulate(
        mean_radius=3, cluster_concentration=0.6, background_concentration=0.02
    ).pattern


@pytest.fixture(scope="module")
def small_model(tmp_path_factory, paper_parts):
    path = tmp_path_factory.mktemp("model") / "model.npz"
    return nr.train(path, kind="paper", n_patterns=200, regressor="glm", parts=paper_parts)


def test_a_general_model_trains_on_given_ranges_and_resumes(tmp_path, pattern, monkeypatch):
    out, options = tmp_path / "mine.npz", {"n_patterns": 200, "ranges": RANGES, "seed": 1}
    with pytest.raises(nr.Cancelled):
        nr.train(out, progress=lambda done, step: done < 0.4, **options)
    early = {path: path.stat().st_mtime_ns for path in (tmp_path / "mine.npz.parts").iterdir()}
    assert early
    assert not out.exists()
    nr.train(out, **options)
    assert all(path.stat().st_mtime_ns == time for path, time in early.items())
    found = nr.estimate(pattern, out)
    assert found.weighted_radius.value == pytest.approx(3.46, rel=0.15)
    assert found.cluster_concentration.value == pytest.approx(0.6, rel=0.1)
    record = load_model(out).record
    assert (record["ranges"]["mean_radius"], record["seed"]) == ([2, 4], 1)
    with np.load(out) as stored:
        written = json.loads(str(stored["record"]))
    assert (written["version"], written["feature_set"]) == (2, "general-2")
    dilute = nr.simulate(mean_radius=3, solute_fraction=0.01, background_concentration=0).pattern
    assert nr.estimate(dilute, out).verdict == "outside model"

    # A part torn by a kill is made again, to the same model on any number of workers.
    monkeypatch.setitem(_SETTINGS["values"], "epochs", 3)
    torn = next(iter(early))
    whole = nr.train(tmp_path / "whole.npz", parts=torn.parent, workers=2, **options)
    torn.write_bytes(torn.read_bytes()[:500])
    again = nr.train(tmp_path / "again.npz", parts=torn.parent, workers=1, **options)
    assert load_model(again).record["checksum"] == load_model(whole).record["checksum"]


@pytest.mark.parametrize("n_hosts", range(8, 15))
def test_every_network_is_kept_from_some_whole_hosts(n_hosts):
    folds = _folds(np.repeat(np.arange(n_hosts), 25)).reshape(n_hosts, 25)
    assert set(folds[:, 0]) == set(range(6))
    assert (folds == folds[:, :1]).all()


def test_the_shipped_models_hosts_are_held_out_in_twos():
    assert _folds(np.arange(1920)).tolist() == [0, 0, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5] * 160


def test_a_trained_paper_model_is_used_by_its_path(small_model, pattern):
    found = nr.estimate(pattern, small_model)
    assert found.weighted_radius.value == pytest.approx(3.46, rel=0.2)


@pytest.mark.parametrize("name", ["general", "general-1", "paper"])
def test_shipped_models_record_their_making(name):
    model = load_model(name)
    assert (model.record["kind"], model.record["seed"]) == (name.removesuffix("-1"), 0)
    assert sum(array.nbytes for array in model.arrays.values()) < 10e6


@given(st.floats(0, 0.999), st.booleans())
def test_a_damaged_model_is_refused_or_unharmed(small_model, place, truncate):
    data = bytearray(small_model.read_bytes())
    index = int(place * len(data))
    data[index] ^= 0x55
    path = small_model.with_name("damaged.npz")
    path.write_bytes(data[:index] if truncate else data)
    try:
        outcome = load_model(path).record
    except nr.InputError as error:
        outcome = "damaged" in str(error)
    assert outcome in (True, load_model(small_model).record)


def test_newer_edited_and_pickled_models_are_refused(small_model, tmp_path, pattern):
    with np.load(small_model) as stored:
        arrays = dict(stored)
    newer = json.dumps(json.loads(str(arrays["record"])) | {"version": 3})
    for change, cause in (
        ({"record": np.array(newer)}, "newer.*Upgrade"),
        ({"rotation": arrays["rotation"] * 2}, "checksum"),
        ({"rotation": np.array([{}], dtype=object)}, "damaged"),
    ):
        np.savez(tmp_path / "changed.npz", **arrays | change)
        with pytest.raises(nr.InputError, match=cause):
            nr.estimate(pattern, tmp_path / "changed.npz")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"ranges": {"radius": (1, 2)}}, "Choose from mean_radius"),
        ({"ranges": {"mean_radius": (5, 2)}}, "high end"),
        ({"ranges": {"background_concentration": (0.7, 0.8)}}, "allow no clusters"),
        ({"kind": "paper", "ranges": {"solute_fraction": (0.04, 0.05)}}, "one solute fraction"),
        ({"kind": "paper", "regressor": "svm"}, "brnn, glm, forest"),
        ({"regressor": "glm"}, "kind='paper'"),
        ({"n_patterns": 5}, "at least 200"),
    ],
)
def test_bad_requests_are_refused_before_any_work(tmp_path, options, cause):
    with pytest.raises(nr.InputError, match=cause):
        nr.train(tmp_path / "model.npz", **options)
    assert not list(tmp_path.iterdir())
