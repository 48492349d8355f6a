"""What programs and files of each release rely on. These tests stay for good."""

import json
from pathlib import Path

import pytest
from release import record

from napari_ripley.estimation.general.features.measure import measure

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/names.json"))

each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def promised(release, part):
    return json.loads((release / f"{part}.json").read_text())


@pytest.fixture(scope="module")
def interface(tmp_path_factory):
    return record.interface(tmp_path_factory.mktemp("release"))


@each_release
def test_every_name_flag_key_and_column_is_still_there(release, interface):
    lost = [
        (group, name)
        for group, names in promised(release, "names").items()
        for name in names
        if name not in interface["names"].get(group, ())
    ]
    assert lost == []


@each_release
def test_every_call_still_means_the_same(release, interface):
    for function, before in promised(release, "signatures").items():
        now = interface["signatures"][function]
        by_name = {name: (place, kind, default) for place, (name, kind, default) in enumerate(now)}
        for place, (name, kind, default) in enumerate(before):
            new_place, new_kind, new_default = by_name.pop(name)
            assert default in ("required", new_default), (function, name)
            assert kind == "KEYWORD_ONLY" or (new_place, new_kind) == (place, kind), (
                function,
                name,
            )
        for name, (_, kind, default) in by_name.items():
            assert default != "required" or kind == "VAR_KEYWORD", (function, name)


@each_release
def test_seeds_and_users_models_give_the_same_results(release):
    results = record.seeded_results(release)
    for name, values in promised(release, "results").items():
        # Networks run in single precision, whose rounding follows the processor.
        tolerance = 1e-3 if name.endswith(".npz") else 1e-6
        assert results[name] == pytest.approx(values, rel=tolerance, abs=1e-12), name


@each_release
def test_feature_set_1_never_changes(release):
    pattern = record.specimen()
    solute = pattern.positions[pattern.is_solute]
    (features,) = measure(pattern.positions, solute, *pattern.window.bounds, pattern.spacing)
    assert features == pytest.approx(promised(release, "features")["1"], rel=1e-4, abs=1e-4)
