"""What programs and files of each release rely on. These tests stay for good."""

import json
import math
from pathlib import Path

import pytest
from release import record

import napari_ripley as nr

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/names.json"))


def releases_with(file):
    folders = [folder for folder in RELEASES if (folder / file).exists()]
    assert folders
    return pytest.mark.parametrize("release", folders, ids=lambda folder: folder.name)


each_release = releases_with("names.json")
each_saved_file = releases_with("every-kind.ripley")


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
            if (function, name) == ("Analysis", "version"):
                default = repr(nr.__version__)  # the promise is the version that is running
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
        if name == "general.npz" and lacks_counting(release):
            filled = nr.estimate(record.specimen(), release / name).volume_fraction.value
            values = [*values[:3], *with_counting(values[3:], IONS_BEHIND["general"] * filled)]
        # Networks run in single precision, whose rounding follows the processor.
        tolerance = 1e-3 if name.endswith(".npz") else 1e-6
        assert results[name] == pytest.approx(values, rel=tolerance, abs=1e-12), name


IONS_BEHIND = {"general": 216_000, "general-1": 216_000, "two sizes": 343_000}


def lacks_counting(release):
    return release.name.startswith("0.1.")


def with_counting(released, n_inside):
    """The released interval of the clusters' concentration lacked the binomial error."""
    value, low, high = released
    counting = 1.6449 * (value * (1 - value) / n_inside) ** 0.5
    return [
        value,
        value - math.hypot(value - low, counting),
        value + math.hypot(high - value, counting),
    ]


def ions_in_the_smaller():
    larger, smaller = nr.estimate(record.two_sizes()).populations
    return (
        IONS_BEHIND["two sizes"]
        * (1 - larger.volume_fraction.value)
        * smaller.volume_fraction.value
    )


@releases_with("estimates.json")
def test_the_shipped_models_give_the_same_estimates(release):
    estimates = record.seeded_estimates()
    for name, values in promised(release, "estimates").items():
        model, quantity = name.split(": ")
        if lacks_counting(release) and quantity == "cluster_concentration" and model in IONS_BEHIND:
            values = with_counting(
                values, IONS_BEHIND[model] * estimates[f"{model}: volume_fraction"][0]
            )
        # This one is estimated by itself, among fewer ions.
        if lacks_counting(release) and name == "the smaller: cluster_concentration":
            values = with_counting(values, ions_in_the_smaller())
        assert estimates[name] == pytest.approx(values, rel=1e-3), name


@each_release
def test_feature_sets_never_change(release):
    features = record.feature_sets()
    for number, values in promised(release, "features").items():
        assert features[number] == pytest.approx(values, rel=1e-4, abs=1e-4), number


@pytest.mark.parametrize(
    "path",
    sorted(Path(__file__).parent.glob("*/*.ripley")),
    ids=lambda p: f"{p.parent.name} {p.stem}",
)
def test_a_saved_file_opens_whole_and_is_saved_again_whole(path, tmp_path):
    opened = nr.load(path)
    saved = promised(path.parent, "saved" if path.stem == "every-kind" else path.stem)
    for analysis in (opened, nr.load(opened.save(tmp_path / "again.ripley"))):
        contents = record.contents(analysis)
        assert {name: contents.get(name) for name in saved} == pytest.approx(saved, rel=1e-6)


@each_saved_file
def test_a_saved_file_gives_its_report_and_its_script(release, tmp_path):
    analysis = nr.load(release / "every-kind.ripley")
    page = analysis.write_report(tmp_path).read_text(encoding="utf-8")
    assert "decorated line" in page
    files = set(promised(release, "names")["files of a full batch"])
    assert files - {path.name for path in tmp_path.iterdir()} <= {"alloy.ripley", "summary.csv"}
    script = analysis.script()
    compile(script, "script.py", "exec")
    calls = "correlations survey envelope estimate check_model msa msa_sweep frequency_test"
    for function in (*calls.split(), "isosurface", "proxigram", "profile"):
        assert f"nr.{function}(" in script


@each_saved_file
@pytest.mark.parametrize(("number", "name"), [(1, "profile_2"), (2, "profile_3")])
def test_a_saved_boundary_and_line_can_be_profiled_again(release, number, name):
    analysis = nr.load(release / "every-kind.ripley")
    assert list(analysis.survey.table["kind"]) == ["boundary", "line"]
    saved = analysis.results[name].excess()
    assert saved.low < nr.profile(analysis.survey, number, 0.5).excess().value < saved.high


@each_saved_file
def test_a_saved_bulk_is_estimated_without_another_survey(release, monkeypatch):
    monkeypatch.setattr(
        "napari_ripley.estimation.estimator.features_of",
        lambda *_: pytest.fail("the bulk was surveyed"),
    )
    analysis = nr.load(release / "every-kind.ripley")
    again = nr.estimate(analysis.survey.bulk, detection_efficiency=0.5)
    assert again.verdict == "clustered"
    ends = ["value", "low", "high"]
    saved = analysis.estimate.table.set_index("quantity")[ends]
    if lacks_counting(release):
        inside = len(analysis.survey.bulk) * saved["value"]["volume_fraction"]
        name = "cluster_concentration"
        saved.loc[name] = with_counting(saved.loc[name], inside)
    assert again.table[ends].to_numpy() == pytest.approx(saved.to_numpy(), rel=1e-3)
