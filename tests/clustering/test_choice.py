import numpy as np
import pytest

import napari_ripley as nr
from benchmarks.cones import cone
from napari_ripley.clustering.relabeling import relabeled
from napari_ripley.clustering.tuning import sample

TOLERANCES = {
    "weighted_radius": 0.04,
    "mean_radius": 0.08,
    "cluster_concentration": 0.06,
    "background_concentration": 0.06,
    "volume_fraction": 0.1,
    "number_density": 0.15,
}


@pytest.mark.parametrize("name", TOLERANCES)
def test_chosen_parameters_recover_the_truth(needle, chosen, name):
    assert getattr(chosen, name) == pytest.approx(needle.realised[name], rel=TOLERANCES[name])


def test_a_dilute_cluster_in_a_rich_matrix_is_still_sized():
    needle = cone(
        400_000,
        lattice="bcc",
        mean_radius=1.4,
        cluster_concentration=0.2,
        background_concentration=0.025,
    )
    found = nr.msa(nr.Pattern(needle.positions, needle.is_solute))
    assert found.weighted_radius == pytest.approx(needle.realised["weighted_radius"], rel=0.05)
    assert found.cluster_concentration == pytest.approx(0.2, rel=0.1)


@pytest.mark.parametrize(
    ("given", "reasoned"),
    [
        ({}, {"d_max", "order", "n_min", "envelope", "erosion"}),
        ({"d_max": 0.42}, {"n_min"}),
        ({"n_min": 15}, {"d_max", "order", "envelope", "erosion"}),
        ({"order": 1}, {"d_max", "n_min", "envelope", "erosion"}),
        ({"envelope": 0.6}, {"d_max", "order", "n_min", "erosion"}),
        ({"erosion": 0.3}, {"d_max", "order", "n_min", "envelope"}),
    ],
)
def test_what_is_given_is_kept_and_the_rest_has_reasons(needle, pattern, given, reasoned):
    found = nr.msa(pattern, **given)
    assert given.items() <= found.arguments.items()
    assert set(found.reasons) == reasoned
    assert found.weighted_radius == pytest.approx(needle.realised["weighted_radius"], rel=0.06)


@pytest.mark.parametrize("given", [{}, {"d_max": 1.5}, {"n_min": 10}])
def test_random_solute_has_no_clusters(given):
    rng, cube = np.random.default_rng(5), nr.Box([0] * 3, [25] * 3)
    with_clusters = 0
    for fraction in (0.01, 0.02, 0.03, 0.05, 0.05, 0.08, 0.1, 0.15, 0.2, 0.25):
        random = nr.Pattern(rng.uniform(0, 25, (8000, 3)), rng.random(8000) < fraction, cube)
        with_clusters += nr.msa(random, **given).n_clusters > 0
    assert with_clusters <= 1


def test_clusters_that_chance_explains_carry_a_note(in_cube):
    random = in_cube(lambda points: np.arange(len(points)) % 30 == 0)
    assert any("Chance" in note for note in nr.msa(random, 1.2, 5).notes)


def test_the_unit_of_length_does_not_matter(pattern, chosen):
    in_metres = nr.msa(nr.Pattern(pattern.positions.astype(float) * 1e-9, pattern.is_solute))
    assert in_metres.weighted_radius == pytest.approx(
        chosen.weighted_radius * 1e-9, rel=0.01, abs=0
    )


def test_a_large_specimen_is_tuned_on_a_part(needle, pattern, monkeypatch):
    monkeypatch.setattr(sample, "_MOST_SOLUTE", 3000)
    found = nr.msa(pattern)
    assert "of the specimen" in found.reasons["d_max"]
    assert found.weighted_radius == pytest.approx(needle.realised["weighted_radius"], rel=0.05)


def test_one_cluster_far_from_the_tuned_part_is_found(in_cube, monkeypatch):
    monkeypatch.setattr(sample, "_MOST_SOLUTE", 600)
    matrix = np.arange(150_000) % 40 == 0
    found = nr.msa(in_cube(lambda points: matrix | (np.linalg.norm(points - 4, axis=1) < 2)))
    np.testing.assert_allclose(found.table[["x", "y", "z", "radius"]], [[4, 4, 4, 2]], atol=0.2)


def test_without_hosts_clusters_are_found_and_concentrations_are_not(in_cube):
    centers = np.array([[x, y, z] for x in (8, 22) for y in (8, 22) for z in (8, 22)])
    matrix = np.arange(150_000) % 40 == 0
    full = in_cube(lambda p: matrix | (np.linalg.norm(p[:, None] - centers, axis=2) < 2).any(1))
    solute = full.positions[full.is_solute]
    found = nr.msa(nr.Pattern(solute, np.ones(len(solute), bool), full.window))
    assert found.n_clusters == 8
    assert found.weighted_radius == pytest.approx(2, rel=0.04)
    assert found.cluster_concentration is found.background_concentration is None
    assert any("no host" in note for note in found.notes)


def test_relabeling_draws_the_asked_number_of_real_ions_evenly(pattern):
    first, second = (relabeled(pattern, 20_000, 0, copy).points for copy in (0, 1))
    first, second, ions = ({*map(bytes, points)} for points in (first, second, pattern.positions))
    assert len(first) == 20_000
    assert first <= ions
    assert len(first & second) == pytest.approx(20_000**2 / len(pattern), rel=0.1)


def test_relabeled_neighbour_distances_follow_the_poisson_law(in_cube):
    random = in_cube(lambda points: np.arange(len(points)) % 10 == 0)
    shares = nr.msa(random, 0.5, 10).neighbour_distances
    ends = shares["distance"] + shares["distance"][0]
    law = 1 - np.exp(-15_000 / 30**3 * 4 / 3 * np.pi * ends**3)
    for column in ("observed", "relabeled"):
        np.testing.assert_allclose(shares[column].cumsum(), law, atol=0.025)


def test_size_distributions_account_for_all_solute(pattern):
    found = nr.msa(pattern, 0.45, 10)
    sizes = found.size_distribution
    for column in ("observed", "relabeled"):
        assert sizes["n_solute"] @ sizes[column] == pytest.approx(pattern.n_solute)
    assert sizes["observed"][sizes["n_solute"] >= 10].sum() == found.n_clusters
