import numpy as np
import pytest
from scipy import stats

import napari_ripley as nr
from napari_ripley.statistics.frequencies import _compare, frequency_test

POINTS = np.random.default_rng(0).uniform(0, 12, (40_000, 3))
BOX = nr.Box(0, 12)


def test_the_figures_match_a_count_by_hand():
    rng = np.random.default_rng(1)
    thread = np.column_stack([rng.random((2, 10_000)).T, rng.permutation(10_000)])
    is_solute = rng.random(10_000) < 0.3 + 0.1 * np.sin(thread[:, 2] / 500)
    found = frequency_test(nr.Pattern(thread, is_solute, nr.Box(0, (1, 1, 10_000))), block=4)
    observed = np.bincount(is_solute[np.argsort(thread[:, 2])].reshape(-1, 4).sum(axis=1))
    expected = 2500 * stats.binom.pmf(range(5), 4, is_solute.mean())
    chi_squared = stats.chisquare(observed, expected).statistic
    assert found.table["observed"].tolist() == observed.tolist()
    assert found.table["expected"].to_numpy() == pytest.approx(expected)
    assert found.mu == pytest.approx(np.sqrt(chi_squared / (2500 + chi_squared)))
    assert stats.chi2.sf(chi_squared, 3) <= found.p_value <= stats.chi2.sf(chi_squared, 4)


@pytest.mark.parametrize("shares", [(0.998, 0.002), (0.95, 0.05), (0.98, 0.01, 0.01)])
def test_one_random_solution_in_twenty_is_rejected(shares):
    rng, p_values = np.random.default_rng(2), []
    for _ in range(600):
        ions = rng.multinomial(100, shares, 600)
        counts = ions @ np.arange(len(shares))
        p_values.append(_compare(counts, ions.sum(axis=0) / ions.sum(), 100)[1]["p_value"])
    assert 0.03 < np.mean(np.array(p_values) <= 0.05) < 0.075


def test_molecules_are_not_taken_for_clusters_and_clusters_are_found():
    rng = np.random.default_rng(3)
    species = rng.choice(["Fe", "O2", "FeO"], len(POINTS), p=[0.9, 0.05, 0.05]).astype(object)
    species[(np.sin(2 * POINTS).sum(axis=1) > 2) & (species == "Fe")] = "Cu"
    found = frequency_test(nr.Pattern(POINTS, species == "Cu", BOX, species=species))
    p_values = found.elements.set_index("element")["p_value"]
    assert p_values["O"] > 0.01
    assert p_values["Cu"] == found.p_value < 1e-9
    oxygen = found.table[found.table["element"] == "O"]
    assert np.average(oxygen["count"], weights=oxygen["observed"]) == pytest.approx(15, abs=0.5)


def test_a_lattice_that_is_listed_by_species_is_random():
    rng = np.random.default_rng(4)
    sites = rng.permutation(np.argwhere(np.ones((30, 30, 30)))) + 0.5
    pattern = nr.Pattern(sites, np.arange(len(sites)) < 8000, nr.Box(0, 30))
    assert frequency_test(pattern, block=30).p_value > 0.01


@pytest.mark.parametrize(
    ("n_solute", "block", "remedy"),
    [(2000, 5000, "smaller"), (5, 100, "larger"), (40_000, 100, "host"), (2000, 2.5, "whole")],
)
def test_what_cannot_be_tested_is_refused(n_solute, block, remedy):
    with pytest.raises(nr.InputError, match=remedy):
        frequency_test(nr.Pattern(POINTS, np.arange(len(POINTS)) < n_solute, BOX), block)
