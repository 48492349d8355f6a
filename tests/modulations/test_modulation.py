import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import KDTree

import napari_ripley as nr
from benchmarks import lattices, needles

QUICK = {"d_max": 0.4, "n_min": 20, "n_relabelings": 39}


def alloy(points, is_solute, names=("Fe", "Cr")):
    return nr.Ions(points, pd.Categorical.from_codes(is_solute * 1, names))


def grown(fraction, temperature, sweeps, lattice="bcc", n_sites=150_000):
    return next(lattices.anneal(lattice, fraction, temperature, [sweeps], n_sites, seed=900))


@pytest.fixture(scope="module")
def network():
    return grown(0.4, 0.6, 1500)


@pytest.fixture(scope="module")
def analysed_network(network):
    return nr.analyze(alloy(*network), **QUICK)


@settings(max_examples=5)
@given(st.floats(3, 6), st.floats(0.04, 0.09), st.sampled_from([0, 0.3]), st.booleans())
def test_three_cosines_have_their_wavelength_and_amplitude(wavelength, height, blur, is_round):
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 24, (400_000, 3))
    if is_round:
        points = points[np.linalg.norm(points - 12, axis=1) < 12]
    chance = 0.4 + height * np.cos(2 * np.pi * points / wavelength).sum(axis=1)
    points += rng.normal(0, [blur, blur, blur / 3], points.shape)
    found = nr.modulation(nr.Pattern(points, rng.random(len(points)) < chance))
    assert found.wavelength.value == pytest.approx(wavelength, rel=0.05)
    assert found.amplitude.value == pytest.approx(height * 1.5**0.5, rel=0.12)
    assert found.rich_share is None


def test_the_pair_correlation_is_that_of_the_waves():
    points, is_solute, chance = lattices.waves(4, 400_000, seed=900)
    curve = nr.modulation(nr.Pattern(points, is_solute)).correlation.query("r < 3")
    due = 1 + chance.var() / chance.mean() ** 2 * np.sinc(2 * curve["r"] / 4)
    assert list(curve["g"]) == pytest.approx(list(due), abs=0.25 * (due.max() - 1))


def test_random_solute_with_a_drift_has_no_modulation():
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 15, (150_000, 3))
    found = nr.modulation(nr.Pattern(points, rng.random(150_000) < 0.2 + points[:, 2] / 100))
    assert (found.wavelength, found.correlation_length) == (None, None)
    assert found.amplitude.low < 0.01
    assert np.average(found.table["structure_factor"], weights=found.table["error"] ** -2) < 1.2


def test_a_field_with_no_peak_gets_its_correlation_length():
    rng = np.random.default_rng(0)
    k = 2 * np.pi * np.array(np.meshgrid(*[np.fft.fftfreq(96, 0.25)] * 3))
    field = np.fft.ifftn(
        np.fft.fftn(rng.normal(size=k.shape[1:])) / np.sqrt(1 + 0.6**2 * (k**2).sum(axis=0))
    ).real
    points = rng.uniform(0, 24, (600_000, 3))
    chance = 0.5 + 0.16 * (field / field.std())[tuple((points // 0.25).astype(int).T)]
    found = nr.modulation(nr.Pattern(points, rng.random(len(points)) < chance))
    assert found.wavelength is None
    assert found.correlation_length.value == pytest.approx(0.6, rel=0.25)


def test_the_two_phases_of_a_network_are_measured():
    points, is_solute, chance = lattices.waves(7, 500_000, seed=901, sharp=True)
    found = nr.modulation(alloy(points, is_solute).pattern("Cr"))
    chromium = found.phases.set_index("element").loc["Cr"]
    assert (chromium["rich"], chromium["poor"]) == pytest.approx(
        (chance.max(), chance.min()), abs=0.02
    )
    assert found.rich_share == pytest.approx(np.mean(chance > chance.mean()), abs=0.03)
    assert abs(found.rich_share - np.mean(chance > chance.mean())) < 2 * found._rich_share_error
    assert found._rich_share_error < 0.02


def test_a_network_gets_a_wavelength_and_no_particles(analysed_network, tmp_path):
    found = analysed_network
    assert found.morphology == found.to_dict()["morphology"] == "network"
    assert found.estimate.number_density is None
    assert "connected network" in found.summary
    assert "wavelength" in found.summary
    assert not any(words in found.summary for words in ("radius", "density", "clusters"))
    page = found.write_report(tmp_path).read_text(encoding="utf-8")
    assert "One region holds" in page
    assert "Number density" not in page
    assert nr.load(found.save(tmp_path / "a.ripley")).summary == found.summary


def test_a_network_is_one_through_the_instrument_too(network):
    measured = lattices.as_measured(*network, np.random.default_rng(0))
    assert nr.analyze(alloy(*measured), **QUICK).morphology == "network"


@pytest.mark.parametrize(("fraction", "temperature"), [(0.05, 0.9), (0.4, 1.3)])
def test_a_solid_solution_is_refused_by_the_estimator(fraction, temperature):
    found = nr.analyze(alloy(*grown(fraction, temperature, 100)), "Cr", **QUICK)
    assert found.morphology == "fluctuations"
    assert found.estimate.number_density is None


def test_grown_precipitates_and_those_of_a_dozen_ions_are_precipitates():
    assert nr.analyze(alloy(*grown(0.08, 0.5, 1500)), **QUICK).morphology == "precipitates"
    made = needles.needle("Al-Mg-Si, naturally aged", n_ions=400_000, seed=900)
    assert (
        nr.analyze(nr.Pattern(made.positions, made.is_solute), **QUICK).morphology == "precipitates"
    )


@pytest.mark.parametrize("solute", [None, "Al"])
def test_a_perfect_superlattice_is_order(solute):
    cells = np.array(list(np.ndindex(20, 20, 20)))
    points = (cells[:, None] + np.r_[[[0, 0, 0]], 0.5 - np.eye(3) / 2]).reshape(-1, 3) * 0.357
    found = nr.analyze(
        nr.Ions(points, np.resize(["Al", "Ni", "Ni", "Ni"], len(points))), solute, **QUICK
    )
    assert found.morphology == "order"
    assert found.modulation is None or found.modulation.wavelength is None
    own = found.correlations.order.query("center == neighbour == 'Al'")
    assert list(own["alpha"]) == pytest.approx([1, -3, 1], abs=0.01)


def test_warren_cowley_parameters_equal_a_count_of_neighbours():
    points, is_solute = grown(0.3, -1.5, 20, "fcc", 8000)
    order = nr.correlations(alloy(points, is_solute)).order
    pairs = KDTree(points).query_pairs(0.3, output_type="ndarray")
    first, second = is_solute[np.r_[pairs, pairs[:, ::-1]]].T
    row = order.query("center == 'Cr' and neighbour == 'Fe' and shell == 1").squeeze()
    assert row["alpha"] == pytest.approx(
        1 - np.mean(~second[first]) / np.mean(~is_solute), abs=1e-3
    )
    assert row["high"] < 0


def test_measured_order_is_said_to_be_weakened():
    points, is_solute = grown(0.5, -0.5, 200, n_sites=400_000)
    points = points + np.random.default_rng(0).normal(0, 0.06, points.shape)
    pairs = nr.correlations(alloy(points, is_solute))
    assert any("weaken" in note for note in pairs.notes)


def test_random_lattices_cover_zero_and_are_random():
    covered = []
    for seed in range(6):
        points, _ = grown(0.5, 1, 0, "fcc", 8000)
        species = np.random.default_rng(seed).choice(["Co", "Cr", "Ni"], len(points))
        found = nr.analyze(nr.Ions(points, species))
        assert found.morphology == "random"
        covered += list(found.correlations.order.eval("low < 0 < high"))
    assert 0.8 < np.mean(covered) < 0.98


@pytest.mark.parametrize(
    ("file", "values"),
    [
        (
            "short-range-order.dump",
            {"11": 0.336, "12": -0.241, "13": -0.095, "22": 0.066, "23": 0.175, "33": -0.08},
        ),
        ("five-elements.dump", {"35": -1.04, "14": -0.30, "15": 0.66, "25": 0.20}),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_first_shells_equal_their_authors_values(shared_data, file, values):
    order = nr.correlations(nr.read(shared_data / "third-party" / file)).order.query("shell == 1")
    found = dict(zip(order["center"] + order["neighbour"], order["alpha"], strict=True))
    assert {pair: found[pair] for pair in values} == pytest.approx(values, abs=0.01)


def test_a_result_of_the_users_may_still_be_called_modulation(analysed_network):
    clusters = analysed_network.clusters
    named = nr.Analysis(clusters.pattern, modulation=clusters, morphology=clusters)
    assert named.modulation is named.morphology is clusters
    assert named.to_dict()["modulation"] is None


def test_points_that_are_all_solute_are_refused():
    with pytest.raises(nr.InputError, match="Every point is solute"):
        nr.modulation(nr.Pattern(np.random.default_rng(0).random((100, 3)), np.ones(100, bool)))


@pytest.mark.parametrize(("fall", "kind"), [(1.15, "random"), (3, "gradient")])
def test_a_dilute_solute_that_falls_with_depth_is_a_gradient_beyond_the_usual_drift(fall, kind):
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 20, (200_000, 3))
    is_solute = rng.random(len(points)) < 0.005 * fall ** -(points[:, 2] / 20)
    found = nr.analyze(nr.Pattern(points, is_solute), **QUICK)
    assert (found.morphology, found.findings.empty) == (kind, True)
