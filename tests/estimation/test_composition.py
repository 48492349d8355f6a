"""Each element's share, on specimens that are drawn here and whose truth is written down."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree

import napari_ripley as nr
from napari_ripley.analysis.answer import answer_of
from napari_ripley.data.tally import Tally
from napari_ripley.estimation.composition import tally
from napari_ripley.estimation.composition.compose import compose
from napari_ripley.estimation.composition.mixing import feasible
from napari_ripley.estimation.composition.result import Composition
from napari_ripley.report.tables import report_tables, summary_row

NAMES = np.array(["Zn", "Mg", "Al", "Cr", "Cu"])
CLUSTER = np.array([0.35, 0.15, 0.44, 0.0, 0.06])
MATRIX = np.array([0.008, 0.012, 0.87, 0.1, 0.01])
SIDE, RADIUS = 54, 3.6
TRUE = {
    "cluster_concentration": (0.5, 0.5, 0.5),
    "background_concentration": (0.02, 0.02, 0.02),
    "weighted_radius": (RADIUS,) * 3,
}


@pytest.fixture(scope="module")
def sites():
    """Blurred positions, the true distance from a centre in radii, and that centre's number."""
    rng = np.random.default_rng(0)
    points = rng.random((SIDE**3, 3)) * SIDE
    centres = (np.indices((4, 4, 4)).reshape(3, -1).T + rng.uniform(0.35, 0.65, (64, 3))) * SIDE / 4
    distances, owners = KDTree(centres).query(points)
    return (
        abs(SIDE - abs(SIDE - abs(points + rng.normal(0, 0.7, points.shape)))),
        distances / RADIUS,
        owners,
    )


def draw(chances, seed=0):
    draws = np.random.default_rng(seed).random((len(chances), 1))
    return (draws > np.cumsum(chances, axis=1)[:, :-1]).sum(axis=1)


def two_phases(sites):
    return np.where(sites[1][:, None] < 1, CLUSTER, MATRIX)


def marked(positions, codes, names=NAMES):
    species = pd.Categorical.from_codes(codes, names)
    return nr.Pattern(positions, (codes == 0) | (codes == 1), nr.Box(0, SIDE), species=species)


def composed(positions, codes):
    found, notes = compose(marked(positions, codes), TRUE, 0.9)
    return found, found.table.set_index("element").loc[NAMES], notes


@pytest.fixture(scope="module")
def found(sites):
    return nr.estimate(marked(sites[0], draw(two_phases(sites))))


def test_enriched_and_depleted_elements_are_found_through_the_blur(found, sites):
    assert list(found.composition) == [
        *("element", "cluster", "cluster_low", "cluster_high"),
        *("matrix", "matrix_low", "matrix_high", "cluster_raw", "matrix_raw"),
    ]
    table = found.composition.set_index("element").loc[NAMES]
    assert table["cluster"].to_numpy() == pytest.approx(CLUSTER, abs=0.02)
    drawn = found.pattern.species.codes[sites[1] >= 1]
    assert table["matrix"].to_numpy() == pytest.approx(np.bincount(drawn) / len(drawn), abs=0.001)
    assert table.to_numpy().min() == table.loc["Cr", "cluster_low"] == 0
    assert found.layered == ()


def test_it_sums_to_one_and_obeys_the_concentrations_and_the_lever_rule(found):
    table = found.composition.set_index("element").loc[NAMES]
    rich, poor = found.cluster_concentration.value, found.background_concentration.value
    assert table[["cluster", "matrix"]].sum().tolist() == pytest.approx([1, 1])
    assert table[["cluster", "matrix"]][:2].sum().tolist() == pytest.approx([rich, poor])
    share = (found.pattern.solute_fraction - poor) / (rich - poor)
    mean = np.bincount(found.pattern.species.codes) / len(found.pattern)
    assert (share * table["cluster"] + (1 - share) * table["matrix"]).tolist() == pytest.approx(
        mean
    )


def test_intervals_are_as_wide_as_repeated_draws_scatter(sites):
    tables = [composed(sites[0], draw(two_phases(sites), seed)) for seed in range(12)]
    values, lows, highs = (
        np.array([table[f"cluster{end}"] for _, table, _ in tables])[:, [0, 2, 4]]
        for end in ("", "_low", "_high")
    )
    assert values.mean(axis=0) == pytest.approx(CLUSTER[[0, 2, 4]], abs=0.003)
    scores = (values - CLUSTER[[0, 2, 4]]) / ((highs - lows) / 2 / 1.645)
    assert 0.65 < np.sqrt((scores**2).mean()) < 1.35
    assert sum(bool(notes) for *_, notes in tables) <= 1


def test_a_ratio_is_free_of_the_error_that_both_elements_share(found):
    pattern, wide = found.pattern, TRUE | {"cluster_concentration": (0.5, 0.4, 0.6)}
    value, low, high = compose(pattern, wide, 0.9)[0].ratio("zn", "Mg", "cluster")
    assert 2.1 < low < value < high < 2.6
    assert found.ratio(["Zn", "Mg"], "Cr", "matrix").value == pytest.approx(0.2, rel=0.05)
    for arguments, cause in ((("Zn", "Xx"), "no 'Xx'"), (("Zn", "Mg", "core"), "phase")):
        with pytest.raises(nr.InputError, match=cause):
            found.ratio(*arguments)


def test_fiellers_interval_has_its_closed_form_and_no_end_over_nothing():
    table = pd.DataFrame(
        {"element": ["A", "B", "C"], "cluster": [0.6, 0.399, 0.001], "matrix": 1 / 3}
    )
    known = Composition(table, margins=np.array([np.diag([0, 0.1**2, 0.002**2])] * 2))
    assert known.ratio("A", "B", "cluster") == pytest.approx(
        (0.6 / 0.399, 0.6 / 0.499, 0.6 / 0.299)
    )
    assert known.ratio("A", "C", "cluster") == pytest.approx((600, 200, np.inf))


def test_a_shell_is_named_and_shows_in_the_profile(sites):
    chances = two_phases(sites)
    chances[(sites[1] > 0.85) & (sites[1] < 1.25)] += [0, 0, -0.15, 0, 0.15]
    shelled, _, notes = composed(sites[0], draw(chances))
    assert "Cu" in shelled.layered
    assert "Cu further out" in notes[0]
    copper = shelled.profile.query("element == 'Cu'").set_index("distance")["fraction"]
    assert copper.idxmax() == pytest.approx(RADIUS, rel=0.15)


def test_the_profile_is_flat_where_centres_are_only_chance_peaks(sites):
    codes = draw(np.tile([0.005, 0.005, 0.89, 0.05, 0.05], (len(sites[0]), 1)))
    pattern, phases = marked(sites[0], codes), tally.Phases(0.5, 0.0001, 2.5, 1)
    rings = tally.count_by_surroundings(pattern, Tally(pattern), phases, None).rings[:6].sum(axis=0)
    assert rings.sum() > 200
    assert rings[:2].sum() / rings.sum() < 0.025


def test_the_counts_do_not_depend_on_how_many_ions_are_taken_at_once(sites, monkeypatch):
    order = np.argsort(sites[0][:, 2] // 2, kind="stable")  # so that some follow closely
    pattern = marked(sites[0][order], draw(two_phases(sites))[order])
    found = []
    for size in (10**6, 999):
        monkeypatch.setattr(tally, "_IONS_AT_ONCE", size)
        phases = tally.Phases(0.5, 0.02, RADIUS, 1)
        found.append(vars(tally.count_by_surroundings(pattern, Tally(pattern), phases, None)))
    assert found[0]["levels"].sum() == len(pattern)
    np.testing.assert_equal(*found)


def test_tiles_give_the_same_counts_on_any_number_of_threads(sites, monkeypatch):
    monkeypatch.setattr(tally, "_TILE_SIDE", SIDE / 2)
    pattern, phases = marked(sites[0], draw(two_phases(sites))), tally.Phases(0.5, 0.02, RADIUS, 1)
    one, three = (
        vars(tally.count_by_surroundings(pattern, Tally(pattern), phases, None, n)) for n in (1, 3)
    )
    assert (len(one["clusters"]), one["levels"].sum()) == (8, len(pattern))
    np.testing.assert_equal(one, three)


def test_a_gradient_beside_unevenly_spread_clusters_is_no_bias(sites):
    inside = (sites[1] < 1) & (sites[2] % 4 >= 2)
    chances = np.where(inside[:, None], CLUSTER, MATRIX)
    chances[~inside] += np.outer(sites[0][~inside, 2] / SIDE - 0.5, [0, 0, -0.2, 0.2, 0])
    chances[inside] += [0, 0, -0.05, 0.05, 0]
    _, table, notes = composed(sites[0], draw(chances))
    assert table.loc["Cr", "cluster"] == pytest.approx(0.05, abs=0.008)
    assert notes == []


def test_double_hits_are_no_bias(sites):
    codes, rng = draw(two_phases(sites)), np.random.default_rng(1)
    extra = np.repeat(sites[0][rng.choice(np.flatnonzero(sites[1] > 1.5), 2500)], 2, axis=0)
    extra = np.clip(extra + rng.normal(0, 0.6, extra.shape), 0, SIDE)
    # They pair Mg with Cu, and so would put Cu into the clusters.
    order = np.argsort(np.r_[rng.random(len(codes)), np.repeat(rng.random(2500), 2)], kind="stable")
    pattern = marked(np.r_[sites[0], extra][order], np.r_[codes, np.tile([1, 4], 2500)][order])
    values = TRUE | {"background_concentration": (0.036,) * 3}
    table = compose(pattern, values, 0.9)[0].table.set_index("element")
    assert table.loc["Cu", "cluster"] == pytest.approx(0.06, abs=0.007)


def test_precipitates_of_another_element_are_named_and_kept_out(sites):
    chances = two_phases(sites)
    chances[(sites[1] < 1) & (sites[2] % 3 == 0)] = [0.002, 0.002, 0.186, 0.8, 0.01]
    other, table, notes = composed(sites[0], draw(chances))
    assert (other.elsewhere, other.layered) == (("Cr",), ())
    assert "patchy in Cr" in notes[0]
    assert table["cluster"].to_numpy() == pytest.approx(CLUSTER, abs=0.015)


def test_clusters_of_two_kinds_are_said_to_be_averaged(sites):
    chances = two_phases(sites)
    chances[(sites[1] < 1) & (sites[2] % 2 == 0)] += [-0.3, 0.3, 0, 0, 0]
    both, table, _ = composed(sites[0], draw(chances))
    assert (set(both.mixed), both.layered) == ({"Zn", "Mg"}, ())
    assert table.loc["Zn", "cluster"] == pytest.approx(0.2, abs=0.015)
    assert "given as averages" in both.caveat()


def test_tiles_and_the_order_of_the_ions_hardly_matter(sites, monkeypatch):
    codes = draw(two_phases(sites))
    whole = composed(sites[0], codes)[1].to_numpy()
    order = np.lexsort((*(sites[0] // 3).T, codes))
    assert composed(sites[0][order], codes[order])[1].to_numpy() == pytest.approx(whole, abs=0.001)
    monkeypatch.setattr(tally, "_TILE_SIDE", 25)
    assert composed(sites[0], codes)[1].to_numpy() == pytest.approx(whole, abs=0.005)


def test_molecules_are_split_and_unranged_ions_stand_apart(sites):
    codes = draw(two_phases(sites))
    pattern = marked(sites[0], np.where(codes == 4, -1, codes), ["TiO2", "O", "Fe", "Cr"])
    split, notes = compose(pattern, TRUE, 0.9)
    expected = {"O": 0.85, "Fe": 0.44, "Ti": 0.35, "(unranged)": 0.06, "Cr": 0}
    table = split.table.set_index("element")
    assert (1.7 * table["cluster"]).to_dict() == pytest.approx(expected, abs=0.015)
    assert "molecular ions split" in notes[0]


@given(st.lists(st.tuples(st.floats(-0.2, 1), st.floats(0.01, 1)), min_size=4, max_size=8))
def test_shares_are_made_feasible_without_changing_their_sums(entries):
    wanted, room = np.array(entries).T
    is_solute = np.arange(len(wanted)) < 2
    for part in (is_solute, ~is_solute):
        wanted[part] += (0.5 - wanted[part].sum()) / part.sum()
        room[part] *= 0.6 / room[part].sum()
    result = feasible(wanted, room, is_solute)
    assert (result >= 0).all()
    assert (result <= room + 1e-12).all()
    assert [result[is_solute].sum(), result.sum()] == pytest.approx([0.5, 1])


def test_without_species_or_values_the_table_is_empty(found):
    bare = nr.Pattern(found.pattern.positions, found.pattern.is_solute)
    for pattern, values in ((bare, TRUE), (found.pattern, {})):
        assert compose(pattern, values, 0.9)[0].table.shape == (0, 9)
    with pytest.raises(nr.InputError, match="no composition"):
        nr.Estimate(bare, "general", 0.9, None, "no clusters", ()).ratio("Zn", "Mg")


def test_it_reaches_the_sentence_the_tables_and_the_saved_file(found, tmp_path):
    analysis = nr.Analysis(found.pattern, estimate=found)
    aluminium, zinc = 100 * found.composition["cluster"][:2]
    shown = answer_of(analysis).table.set_index("Quantity")["Value"]
    assert float(shown["Al in clusters (at.%)"]) == pytest.approx(aluminium, abs=0.5)
    assert float(shown["Zn in clusters (at.%)"]) == pytest.approx(zinc, abs=0.5)
    assert summary_row(analysis)["cluster_composition"].startswith(f"Al {aluminium:.3g}, Zn ")
    assert report_tables(analysis)["phases"].equals(found.composition)
    analysis.save(tmp_path / "a.ripley")
    again = nr.load(tmp_path / "a.ripley").estimate
    assert json.dumps(again.to_dict(), allow_nan=False) == json.dumps(found.to_dict())
    assert again.ratio("Zn", "Mg") == found.ratio("Zn", "Mg")
    labels = again.plot_composition().get_legend_handles_labels()[1]
    assert set(labels) == {"Zn", "Mg", "Cr", "Cu"}
