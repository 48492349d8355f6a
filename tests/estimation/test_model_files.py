"""A model means what its own record says, whatever today's training would write."""

import json
from pathlib import Path

import numpy as np
import pytest

import napari_ripley as nr
from napari_ripley.estimation.model_file import Model, load_model, save_model
from napari_ripley.estimation.paper.apply import apply_to_metrics

RELEASED = Path(__file__).parents[1] / "release" / "0.1.0"
GENERAL = ["general", "general-1"]


@pytest.fixture(scope="module")
def pattern():
    return nr.simulate(mean_radius=3, cluster_concentration=0.6).pattern


@pytest.fixture
def saved(tmp_path):
    def save(model, arrays=None, **record):
        path = tmp_path / "changed.npz"
        save_model(Model(model.record | record, model.arrays | (arrays or {})), path)
        return path

    return save


@pytest.mark.parametrize(
    ("kind", "features"), [("general", "general-1"), ("paper", "paper-metrics")]
)
def test_a_version_1_file_is_saved_as_version_2_and_loses_nothing(saved, pattern, kind, features):
    old = RELEASED / f"{kind}.npz"
    new = saved(load_model(old))
    with np.load(old) as first, np.load(new) as second:
        before, after = (json.loads(str(stored["record"])) for stored in (first, second))
        assert len(first.files) == len(second.files)
    assert (before["version"], after["version"], after["feature_set"]) == (1, 2, features)
    assert {key for key in before if before[key] != after[key]} <= {
        "version",
        "feature_set",
        "checksum",
    }
    tables = [nr.estimate(pattern, path).table for path in (old, new)]
    assert len(tables[0]) == len(after["outputs"])
    assert tables[0].equals(tables[1])


@pytest.mark.parametrize("shipped", GENERAL)
def test_a_general_model_names_its_outputs_and_their_order(saved, pattern, shipped):
    model, order = load_model(shipped), [2, 0, 5, 1]
    arrays = {"scores": model.arrays["scores"][order]}
    for member in range(model.record["ensemble_sizes"]["errors"]):
        last = model.arrays[f"errors{member}/1"]
        arrays[f"errors{member}/1"] = last[:, [*order, *np.add(order, last.shape[1] // 2)]]
    names = [model.record["outputs"][index] for index in order]
    fewer = nr.estimate(pattern, saved(model, arrays, outputs=names))
    whole = nr.estimate(pattern, shipped)
    assert sorted(fewer.table["quantity"]) == sorted(names)
    for name in names:
        assert getattr(fewer, name).to_dict() == pytest.approx(getattr(whole, name).to_dict())


def test_a_paper_model_names_its_outputs_and_their_order():
    model = load_model("paper")
    by_target = ("target_centre", "target_spread", "estimates", "truths")
    backwards = Model(
        model.record | {"outputs": model.record["outputs"][::-1]},
        model.arrays | {name: model.arrays[name][..., ::-1] for name in by_target},
    )
    metrics = model.arrays["landmarks"][0].astype(float)
    values = apply_to_metrics(model, metrics, 2.0, 0.9).values
    assert len(values) == 3
    assert apply_to_metrics(backwards, metrics, 2.0, 0.9).values == values


def test_a_model_names_its_morphologies(saved, pattern):
    model = load_model("general-1")
    # What the networks call class 0 is now something to refuse.
    others = model.record["morphologies"][2:]
    classes = [["cubes", "little cubes"], ["spheres", "compact clusters"], *others]
    found = nr.estimate(pattern, saved(model, morphologies=classes))
    assert found.verdict == "outside model"
    assert "most like little cubes" in found.notes[0]


@pytest.mark.parametrize("shipped", GENERAL)
def test_a_model_counts_its_networks(saved, pattern, shipped):
    model = load_model(shipped)
    count = model.record["ensemble_sizes"]["values"]
    sizes = model.record["ensemble_sizes"] | {"values": 2 * count}
    twice = {
        f"values{member + count}/{layer}": array
        for member in range(count)
        for layer, array in model.group(f"values{member}").items()
    }
    radius = nr.estimate(pattern, shipped).weighted_radius.value
    doubled = nr.estimate(pattern, saved(model, twice, ensemble_sizes=sizes))
    assert doubled.weighted_radius.value == pytest.approx(radius)
    halved = nr.estimate(pattern, saved(model, ensemble_sizes=sizes | {"values": 2}))
    assert halved.weighted_radius.value != pytest.approx(radius)


@pytest.mark.parametrize(
    ("kind", "record"),
    [
        ("general", {"feature_set": "later"}),
        ("general", {"outputs": ["weighted_radius", "later"]}),
        ("general", {"targets": ["weighted_radius", "later"]}),
        ("paper", {"regressor": "later"}),
    ],
)
def test_what_only_a_later_release_knows_asks_for_an_upgrade(saved, pattern, kind, record):
    with pytest.raises(nr.InputError, match=r"'later'.*Upgrade napari-ripley"):
        nr.estimate(pattern, saved(load_model(kind), **record))
