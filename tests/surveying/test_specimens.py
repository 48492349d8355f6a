"""Specimens from other simulators, and measured ones."""

import numpy as np
import pytest

import napari_ripley as nr
from benchmarks.needles import ALLOYS, FEATURES, needle
from benchmarks.populations import population
from benchmarks.survey import as_pattern, kinds_given, outcome
from napari_ripley.surveying.detection import bulk_of, find_features


@pytest.mark.parametrize("alloy", ALLOYS)
def test_a_population_is_no_feature(alloy):
    # This superalloy's precipitates are 14 nm across, and a smaller needle holds no population.
    n_ions = 1_000_000 if alloy == "Ni superalloy" else 300_000
    assert find_features(as_pattern(needle(alloy, n_ions=n_ions))).table.empty


@pytest.mark.parametrize(
    ("alloy", "n_ions", "seed"),
    [
        ("Al-Mg-Si rods", 235_292, 113),
        ("Al-Mg-Si rods", 484_558, 129),
        ("two sizes", 249_384, 3005),
    ],
)
def test_a_few_precipitates_that_touch_are_no_line(alloy, n_ions, seed):
    assert find_features(as_pattern(needle(alloy, (), n_ions, seed))).table.empty


def test_a_row_of_precipitates_that_are_imaged_thin_is_no_pole():
    assert find_features(population("imaged thin", 500_000, 3010)).table.empty


def test_the_bulk_between_several_features_gives_the_population():
    names = ["cap", "curved boundary", "pole"]
    specimen = needle("GP zones", names, 1_000_000)
    pattern = as_pattern(specimen)
    found = find_features(pattern)
    assert kinds_given(specimen, found) == [FEATURES[name] for name in names]
    assert outcome(bulk_of(pattern, found, found.table.feature), specimen.truth) == "right"


@pytest.mark.parametrize(("added", "kinds"), [([], []), (["pole"], ["pole"])])
def test_the_thin_space_beside_dense_precipitates_is_no_pole(added, kinds):
    specimen = needle("Fe-Cu", added, seed=502)
    assert specimen.populations[0]["density_ratio"] > 2.5
    assert find_features(as_pattern(specimen)).table.kind.tolist() == kinds


def test_few_large_clusters_in_a_small_box_are_kept(shared_data):
    points = np.load(shared_data / "reference" / "points.npy")
    solutes = np.load(shared_data / "reference" / "solutes.npz")
    for name in solutes.files[::12]:
        is_solute = np.unpackbits(solutes[name])[: len(points)]
        assert find_features(nr.Pattern(points, is_solute, nr.Box(0, 60))).table.empty, name


@pytest.mark.parametrize("field", ["0.7", "1.15"])
@pytest.mark.parametrize("in_precipitates", [0.02, 0.5])
def test_an_evaporated_tip_has_one_pole(shared_data, field, in_precipitates):
    tip = np.load(shared_data / "evaporated" / f"field-{field}.npz")
    chance = np.where(tip["precipitate"] > 0, in_precipitates, 0.02)
    pattern = nr.Pattern(tip["positions"], np.random.default_rng(0).random(len(chance)) < chance)
    found = nr.survey(pattern)
    (row,) = found.table.itertuples()
    assert row.kind == "pole"
    assert np.hypot(row.x, row.y) < 0.5
    verdict = nr.estimate(found.bulk, workers=1).verdict
    assert verdict == ("clustered" if in_precipitates > 0.02 else "no clusters")


def measured(shared_data, name, solute):
    folder = shared_data / "measured"
    ions = nr.read(folder / f"{name}.pos", folder / f"{name}.rrng")
    return find_features(ions.pattern(solute=solute)).table


def test_the_steel_has_its_line_with_the_solute_that_is_chosen_too(shared_data):
    assert nr.analyze(shared_data / "measured" / "steel.pos").survey.table.kind.tolist() == ["line"]


def test_the_steel_has_one_line(shared_data):
    (row,) = measured(shared_data, "steel", ["Mn", "Ni", "Si"]).itertuples()
    assert row.kind == "line"
    assert (row.x, row.y, row.z) == pytest.approx((-7, 5, -2.5), abs=1.5)
    assert {"Mn", "Ni", "Si"} <= set(row.rich_in.split(", "))


def test_the_needles_carbon_lies_in_features_and_its_manganese_does_not(shared_data):
    carbon = measured(shared_data, "needle", ["C"])
    assert carbon.share[carbon.solute_fraction > 0.007].sum() > 0.2
    assert measured(shared_data, "needle", ["Mn"]).empty
