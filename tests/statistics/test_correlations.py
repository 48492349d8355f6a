import numpy as np
import pytest
from scipy.spatial import cKDTree

import napari_ripley as nr
from benchmarks.correlations import MIXED, box, draw, random_alloy


@pytest.fixture(scope="module")
def small():
    rng = np.random.default_rng(0)
    points, species = rng.uniform(0, 6, (4000, 3)), rng.choice(["Fe", "Fe", "Cr", "TiO"], 4000)
    pattern = nr.Ions(points, species).pattern("all", window=nr.Box(0, 6))
    return points, species, nr.correlations(pattern, 1.5, 0.25)


@pytest.fixture(scope="module")
def two_kinds():
    rng, (matrix, populations, _) = np.random.default_rng(0), MIXED["two kinds"]
    points = box(250_000, rng)
    species = draw(matrix, len(points), rng)
    for composition, radius, share in populations:
        centres = points[: round(share * points.max() ** 3 / (4.19 * radius**3))]
        inside = cKDTree(rng.permuted(centres, axis=0)).query(points)[0] < radius
        species[inside] = draw(composition, inside.sum(), rng)
    return nr.Ions(points, species)


def rows(table, center, neighbour):
    return table[(table["center"] == center) & (table["neighbour"] == neighbour)]


@pytest.mark.parametrize(
    ("pair", "ions"), [("Fe Cr", "Fe Cr"), ("Cr Cr",) * 2, ("Ti O", "TiO TiO")]
)
def test_pairs_equal_a_brute_force_count_in_which_no_ion_pairs_with_itself(small, pair, ions):
    points, species, found = small
    first, second = (points[species == name] for name in ions.split())
    distances = np.linalg.norm(first[:, None] - second, axis=2)
    expected = np.histogram(distances[distances > 0], np.arange(0, 1.6, 0.25))[0]
    np.testing.assert_array_equal(rows(found.table, *pair.split())["count"], expected)


def test_cross_k_follows_the_definition_with_translation_weights(small):
    points, species, found = small
    steps = np.abs(points[species == "Fe"][:, None] - points[species == "Cr"])
    distances, overlaps = np.linalg.norm(steps, axis=2), (6 - steps).prod(axis=2)
    curve = rows(found.cross_k, "Fe", "Cr")
    expected = [216**2 * (1 / overlaps[distances <= r]).sum() / distances.size for r in curve["r"]]
    np.testing.assert_allclose(curve["k"], expected, rtol=0.01)
    np.testing.assert_allclose(curve["k_random"][1:], 4.189 * curve["r"][1:] ** 3, rtol=0.03)


@pytest.mark.parametrize("kind", ["dilute", "molecules", "multiple hits", "drift"])
def test_a_random_alloy_of_uneven_density_has_no_group(kind):
    found = nr.correlations(random_alloy(kind, 150_000, np.random.default_rng(1)))
    assert found.groups == ()
    assert any("multiple hits" in note for note in found.notes) == (kind == "multiple hits")
    if kind == "dilute":
        table = found.table.dropna()
        assert 0.92 < table["ratio"].between(table["low"], table["high"]).mean() < 0.99


def test_two_kinds_of_precipitate_are_two_groups_and_the_stronger_is_analysed(two_kinds):
    analysis = nr.analyze(two_kinds, n_relabelings=19)
    first, second = analysis.correlations.groups
    assert {first, second} == {("Cr",), ("Ni", "Si")}
    assert set(analysis.pattern.solute) == set(first)
    assert "chosen from the data" in analysis.summary
    assert any(f"--solute {','.join(second)}" in note for note in analysis.notes)
    assert analysis.envelope.p_value >= analysis.correlations.to_dict()["group_p_values"][0]


def test_with_nothing_clustered_no_solute_is_named(tmp_path):
    analysis = nr.analyze(random_alloy("dilute", 100_000, np.random.default_rng(2)))
    assert "no element clusters" in analysis.summary
    assert analysis.estimate is None
    assert analysis.to_dict()["solute"] == []
    assert nr.load(analysis.save(tmp_path / "run.ripley")).summary == analysis.summary
    assert "no element clusters" in analysis.write_report(tmp_path).read_text(encoding="utf-8")


def test_ions_of_one_species_cannot_be_correlated():
    points = np.random.default_rng(0).random((500, 3))
    with pytest.raises(nr.InputError, match="one species"):
        nr.correlations(nr.Ions(points, ["Fe"] * 500))
    with pytest.raises(nr.InputError, match="range file"):
        nr.correlations(nr.Ions(points))
