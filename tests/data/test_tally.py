import numpy as np
import pandas as pd
import pytest

import napari_ripley as nr
from napari_ripley.data.tally import Tally

SHARES = {"Fm": {"Fe": 0.8, "Ni": 0.2}, "Cu": {"Cu": 0.6}, "H": {}}


def pattern_of(species, solute="Cu"):
    species = pd.Categorical(species)
    points = np.random.default_rng(0).random((len(species), 3))
    return nr.Pattern(points, np.asarray(species == solute), nr.Box(0, 1), species=species)


def whole(tally):
    return tally.table(np.zeros(1), tally.totals[None]).set_index("element")


@pytest.mark.parametrize("seed", range(5))
def test_counts_in_bins_equal_those_of_a_loop_over_the_ions(seed):
    rng = np.random.default_rng(seed)
    atoms = {"Fe": {"Fe": 1}, "Cu": {"Cu": 1}, "TiO2": {"Ti": 1, "O": 2}, "O": {"O": 1}}
    species = rng.choice(list(atoms), 300)
    pattern = nr.Ions(rng.random((300, 3)), species).pattern("Cu", window=nr.Box(0, 1))
    bins = rng.integers(0, 3, 300)
    tally = Tally(pattern)
    table = tally.table(np.arange(3), tally.count_all(lambda rows: bins[rows], 3))
    assert len(table) == 12
    assert table["count"].dtype.kind == "i"
    for row in table.itertuples():
        ions = species[bins == row.distance]
        assert row.count == sum(atoms[ion].get(row.element, 0) for ion in ions)


def test_a_shared_peak_scales_the_binomial_fraction_and_its_error():
    tally = Tally(pattern_of(["Fe"] * 700 + ["Fm"] * 300, "Fm"), shares=SHARES)
    found = whole(tally)
    np.testing.assert_allclose(found.loc[["Fe", "Ni"], "count"], [940, 60])
    np.testing.assert_allclose(found.loc[["Fe", "Ni"], "fraction"], [0.94, 0.06])
    np.testing.assert_allclose(found["error"], 0.2 * np.sqrt(0.3 * 0.7 / 1000))


def test_background_leaves_the_total_too():
    tally = Tally(pattern_of(["Fe"] * 900 + ["Cu"] * 100 + ["H"] * 50), shares=SHARES)
    copper = whole(tally).loc["Cu"]
    assert tally.elements == ["Cu", "Fe"]
    assert copper["fraction"] == pytest.approx(60 / 960)
    # f = w a / (w a + b), of Poisson counts a and b, has the variance w² a b (a + b) / (w a + b)⁴.
    assert copper["error"] == pytest.approx(0.6 * np.sqrt(100 * 900 * 1000) / 960**2)


def test_errors_of_fractional_rows_are_the_scatter_of_repeated_draws():
    tally = Tally(pattern_of(["Cu", "Fe", "Fm", "H", "Ni"]), shares=SHARES)
    draws = np.random.default_rng(0).multinomial(2000, [0.1, 0.5, 0.25, 0.1, 0.05], 4000)
    by_element = tally.table(np.arange(4000), draws).groupby("element")
    np.testing.assert_allclose(by_element["error"].mean(), by_element["fraction"].std(), rtol=0.04)


def test_a_bin_of_background_alone_has_no_row():
    tally = Tally(pattern_of(["Cu", "H"]), shares=SHARES)
    assert list(tally.table(np.arange(2), np.array([[0, 9], [5, 9]]))["distance"]) == [1]


def test_unranged_ions_and_points_without_species_have_names():
    tally = Tally(pattern_of(["Cu", None, None, "Fe"]), unranged="?")
    assert dict(zip(tally.elements, tally.totals @ tally.atoms, strict=True)) == {
        "?": 2,
        "Cu": 1,
        "Fe": 1,
    }
    assert list(tally.is_ranged) == [False, True, True]
    bare = Tally(nr.Pattern(np.eye(3), [True, False, False], nr.Box(0, 1)))
    assert bare.elements == ["solute", "host"]
    assert list(bare.totals @ bare.atoms) == [1, 2]
