"""The shipped general model, on specimens from simulators that did not train it."""

import json

import numpy as np
import pytest
from matplotlib.figure import Figure

import napari_ripley as nr
from benchmarks.cones import cone
from benchmarks.estimator import reference, score
from benchmarks.lookalikes import LOOKALIKES
from napari_ripley.estimation.general.descriptors import measure
from napari_ripley.simulation.population import POPULATION_VALUES


def needle(n_ions=400_000, **options):
    specimen = cone(n_ions, **options)
    return nr.Pattern(specimen.positions, specimen.is_solute), specimen.truth


@pytest.fixture(scope="module")
def found():
    return nr.estimate(needle(mean_radius=1.3)[0], detection_efficiency=0.57)


@pytest.mark.parametrize(
    "options",
    [
        {"mean_radius": 0.8, "efficiency": 0.37},
        {"mean_radius": 1.2, "lattice": "bcc", "cluster_concentration": 0.9},
        {"mean_radius": 1.3, "displacement": 0.35},
        {"mean_radius": 1.2, "cluster_concentration": 0.2, "volume_fraction": 0.1},
        {"mean_radius": 1.2, "aspect_ratio": 1.5},
        {"mean_radius": 1.0, "radius_distribution": "lognormal"},
    ],
)
def test_needles_are_measured_within_a_few_percent(options):
    pattern, truth = needle(700_000, **options)
    result = nr.estimate(pattern)
    assert result.verdict == "clustered"
    for name, tolerance in zip(POPULATION_VALUES[:3], (0.08, 0.05, 0.05), strict=True):
        assert getattr(result, name).value == pytest.approx(truth[name], rel=tolerance)
    if "aspect_ratio" in options:
        assert result.aspect_ratio.value == pytest.approx(1.5, rel=0.3)
        assert any("aspect ratio" in note for note in nr.estimate(pattern, "general-1").notes)


def test_the_authors_patterns(shared_data):
    table, refusals = score(reference, 208)
    assert (table.loc["RMSE", ["R_w", "rho1", "rho2"]] <= [0.40, 0.014, 0.00045]).all()
    assert (table.loc["coverage"] >= 0.85).all()
    assert refusals.total() < 0.05 * 208


def test_the_values_agree_with_one_another_and_with_the_solute_fraction(found):
    weighted, rich, poor, mean, blur, density, share = (
        getattr(found, n).value for n in POPULATION_VALUES
    )
    sd = blur * mean
    assert weighted == pytest.approx(
        (mean**4 + 6 * mean**2 * sd**2 + 3 * sd**4) / (mean**3 + 3 * mean * sd**2)
    )
    assert share == pytest.approx(density * 4 / 3 * np.pi * (mean**3 + 3 * mean * sd**2))
    assert share * rich + (1 - share) * poor == pytest.approx(found.pattern.solute_fraction)
    ions = share / density * found.pattern.intensity
    assert found.atoms_per_cluster.value == pytest.approx(ions / 0.57)


def test_intervals_widen_with_the_level_and_narrow_with_the_specimen(found):
    def widths(result):
        return np.array(
            [getattr(result, n).high - getattr(result, n).low for n in POPULATION_VALUES]
        )

    assert (widths(nr.estimate(found.pattern, level=0.5)) < widths(found)).all()
    assert (widths(nr.estimate(found.pattern, level=0.9999)) > widths(found)).all()
    assert (widths(nr.estimate(needle(2_000_000, mean_radius=1.3)[0])) < widths(found)).all()


def test_lengths_come_out_in_the_datas_unit(found):
    pattern = found.pattern
    in_metres = nr.estimate(nr.Pattern(pattern.positions.astype(float) * 1e-9, pattern.is_solute))
    assert in_metres.mean_radius.value * 1e9 == pytest.approx(found.mean_radius.value, rel=0.005)
    assert in_metres.number_density.low / 1e27 == pytest.approx(found.number_density.low, rel=0.02)


def test_a_specimen_measured_in_slabs_gives_the_same_answer(found, monkeypatch):
    monkeypatch.setattr(measure, "_MOST_VOXELS", 300_000)
    slabs = nr.estimate(found.pattern)
    assert slabs.weighted_radius != found.weighted_radius
    for name in POPULATION_VALUES[:3]:
        assert getattr(slabs, name).value == pytest.approx(getattr(found, name).value, rel=0.03)


@pytest.mark.parametrize("kind", LOOKALIKES)
def test_what_is_no_population_of_clusters_gets_no_numbers(kind):
    # That gradient passes for the faintest clusters.
    for case in [(seed, 200_000) for seed in range(4)] + [(35,)] * (kind == "gradient"):
        result = nr.estimate(nr.Pattern(*LOOKALIKES[kind](*case)))
        assert result.verdict in (
            ["no clusters"] if kind == "random" else ["no clusters", "outside model"]
        )
        assert result.notes
        assert all(getattr(result, name) is None for name in POPULATION_VALUES)


def test_refusals_give_their_reason():
    rng = np.random.default_rng(0)
    points = rng.random((100_000, 3)) * 15
    one_ball = (np.linalg.norm(points - 7, axis=1) < 2) | (rng.random(100_000) < 0.01)
    assert "too few clusters" in nr.estimate(nr.Pattern(points, one_ball)).notes[0]
    assert "no host ions" in nr.estimate(nr.Pattern(points, np.ones(100_000))).notes[0]
    assert "too few" in nr.estimate(nr.Pattern(points[:3000], one_ball[:3000])).notes[0]
    specks, _ = needle(200_000, mean_radius=0.36, radius_blur=0.1, cluster_concentration=0.9)
    assert "too small" in nr.estimate(specks).notes[0]
    rich, _ = needle(
        200_000, mean_radius=1, cluster_concentration=0.9, background_concentration=0.35
    )
    assert nr.estimate(rich).verdict == "outside model"


@pytest.mark.parametrize(
    ("name", "solute"),
    [
        ("measured/needle.pos", "Mn"),
        ("measured/needle.pos", "C"),
        ("measured/oled.csv.gz", "Ir(ppy)3"),
        ("measured/steel.pos", ["Mn", "Ni", "Si"]),
    ],
)
def test_measured_files_without_a_population_are_not_called_clustered(shared_data, name, solute):
    assert nr.estimate(nr.read(shared_data / name).pattern(solute)).verdict != "clustered"


def test_the_result_reads_as_json_as_a_table_and_as_a_plot(found):
    stored = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    assert stored["weighted_radius"]["low"] == found.weighted_radius.low == found.table.low[0]
    assert nr.estimate(found.pattern, **found.arguments).to_dict() == found.to_dict()
    assert len(found.plot(Figure().subplots()).get_yticklabels()) == len(found.table)


@pytest.mark.parametrize("options", [{"level": 90}, {"detection_efficiency": 0}, {"model": "best"}])
def test_bad_options_are_refused(found, options):
    with pytest.raises(nr.InputError, match=next(iter(options))):
        nr.estimate(found.pattern, **options)


@pytest.mark.parametrize(
    ("quantity", "numbers", "text"),
    [
        ("number_density", (7.6e-4, 5.82e-4, 1.2e-3), "5.82 to 12.0 × 10²³"),
        ("number_density", (9.996e-4, 9e-4, 1.1e-3), "0.900 to 1.10 × 10²⁴"),
        ("cluster_concentration", (0.5, 0.451, 0.55), "45.1 to 55.0"),
    ],
)
def test_an_intervals_ends_are_shown_in_the_unit_of_its_value(quantity, numbers, text):
    assert nr.Interval(*numbers)._range(quantity) == text
