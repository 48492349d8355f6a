"""Rods, plates, two sizes and the instrument's effects, from simulators that trained no model."""

import numpy as np
import pytest
from scipy.spatial import cKDTree

import napari_ripley as nr
from benchmarks.alloys import judged
from benchmarks.needles import needle
from benchmarks.survey import as_pattern
from benchmarks.tips import marked_tip


def estimated(alloy, seed, n_ions=800_000):
    specimen = needle(alloy, (), n_ions, seed)
    return nr.estimate(as_pattern(specimen, species=False)), specimen


def test_large_precipitates_in_a_rich_matrix_get_their_concentration():
    found, specimen = estimated("Ni superalloy", 6057, 1_000_000)
    rich = specimen.truth["cluster_concentration"]
    assert found.cluster_concentration.value == pytest.approx(rich, rel=0.02)


@pytest.fixture(scope="module")
def two_sizes():
    return estimated("two sizes", 112, 2_000_000)


# The smaller needle of Fe-Cr holds 29% more precipitates than its population has, by chance.
@pytest.mark.parametrize(
    ("alloy", "n_ions"),
    [("Al-Mg-Si rods", 800_000), ("Fe-Cr", 2_000_000), ("GP zones, touching", 800_000)],
)
def test_common_alloys_are_measured_and_their_shape_is_named(alloy, n_ions):
    found, specimen = estimated(alloy, 1, n_ions)
    row = judged(found, specimen.truth, specimen.populations)
    assert (row["outcome"], row["shape"], row["one is split"]) == ("right", True, False)
    if found.shape == "rods":
        assert found.length.value / found.thickness.value == pytest.approx(found.aspect_ratio.value)


def test_each_of_two_populations_gets_its_own_radius(two_sizes):
    found, specimen = two_sizes
    radii = [each.weighted_radius.value for each in found.populations]
    assert radii == pytest.approx([each["weighted_radius"] for each in specimen.populations], 0.12)
    small, true = found.populations[1], specimen.populations[1]
    assert small.cluster_concentration.value == pytest.approx(true["cluster_concentration"], 0.08)


def test_faint_small_clusters_are_found_beside_large_ones():
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 34, (1_400_000, 3))
    sites = np.stack(np.meshgrid(*[[5.5, 17, 28.5]] * 3), -1).reshape(-1, 3)
    large = rng.permutation(sites)[:14] + rng.uniform(-1.5, 1.5, (14, 3))
    chances = np.full(len(points), 0.02)
    for centres, radius, rich in ((rng.uniform(0, 34, (70, 3)), 1, 0.25), (large, 3.5, 0.7)):
        chances[cKDTree(centres).query(points, distance_upper_bound=radius)[0] < radius] = rich
    found = nr.estimate(nr.Pattern(points, rng.random(len(points)) < chances, nr.Box(0, 34)))
    radii = [each.weighted_radius.value for each in found.populations]
    assert radii == pytest.approx([3.5, 1], rel=0.15)


def test_two_populations_add_up_and_obey_the_lever_rule(two_sizes):
    found, _ = two_sizes
    shares, riches, densities = (
        np.array([getattr(each, name).value for each in found.populations])
        for name in ("volume_fraction", "cluster_concentration", "number_density")
    )
    assert densities.sum() == pytest.approx(found.number_density.value)
    solute = shares @ riches + (1 - shares.sum()) * found.background_concentration.value
    assert solute == pytest.approx(found.pattern.solute_fraction, rel=1e-3)


def test_two_populations_are_saved_described_and_imitated(two_sizes, tmp_path):
    found, _ = two_sizes
    analysis = nr.Analysis(found.pattern, estimate=found)
    assert "two populations" in analysis.summary
    analysis.save(tmp_path / "two.ripley")
    assert nr.load(tmp_path / "two.ripley").estimate.to_dict() == found.to_dict()
    large, small = (each.mean_radius.value for each in found.populations)
    radii = found.twin().radii
    is_large = radii > np.sqrt(large * small)
    assert [radii[is_large].mean(), radii[~is_large].mean()] == pytest.approx([large, small], 0.2)


@pytest.mark.parametrize("field", ["0.7", "1.15"])
def test_an_evaporated_tip_is_measured_and_passes_the_model_check(shared_data, field):
    pattern, truth = marked_tip(shared_data, field, 0.5, 0.02, seed=0)
    found = nr.analyze(pattern, n_relabelings=19)
    assert found.estimate.shape == "spheres"
    assert found.estimate.weighted_radius.value == pytest.approx(truth, rel=0.08)
    assert found.estimate.cluster_concentration.value == pytest.approx(0.5, rel=0.1)
    assert nr.check_model(found.estimate, 39).p_value > 0.05
    assert any("as dense" in note for note in found.clusters.notes)


def test_the_first_model_refuses_a_density_beyond_its_training(shared_data):
    bulk = nr.survey(marked_tip(shared_data, "0.7", 0.5, 0.02, seed=0)[0]).bulk
    found = nr.estimate(bulk, "general-1")
    assert found.verdict == "outside model"
    assert "density" in found.notes[0]
