"""Compositions of parts of a specimen, against the species that the ions really have."""

import json
import re

import numpy as np
import pytest

import napari_ripley as nr
from benchmarks import masses
from benchmarks.spectra import raw_needle
from napari_ripley.cli import run as command
from napari_ripley.data.corrected import corrected_tally, labels_near
from napari_ripley.io.pos import write_pos

QUICK = {"d_max": 0.5, "n_min": 20, "n_relabelings": 19}


@pytest.fixture(scope="module")
def needle():
    return raw_needle("Cu in steel", 500_000, 0)


@pytest.fixture(scope="module")
def run(needle, tmp_path_factory):
    path = tmp_path_factory.mktemp("raw") / "run.pos"
    write_pos(path, needle[0].positions, needle[0].mass_to_charge)
    return path


@pytest.fixture(scope="module")
def found(run):
    with pytest.warns(UserWarning, match="No range file"):
        return nr.analyze(run, leave_out="H", **QUICK)


def ionised(points, names, codes, rng):
    mass, noise = masses.measured(names, codes, "high field", rng)
    points = np.r_[points, rng.random((len(noise), 3)) * points.max(axis=0)]
    ions = nr.Ions(points, mass_to_charge=np.r_[mass, noise])
    return ions.with_ranges([r for r in nr.spectrum(ions).ranges if r.name != "H"])


@pytest.fixture(scope="module")
def boundary():
    """Iron with 0.1% Ni, which its 58Fe outnumbers, and a sheet of Ni and Mn."""
    rng = np.random.default_rng(0)
    points = rng.random((600_000, 3)) * (25, 25, 24)
    codes = rng.choice(3, len(points), p=[0.989, 0.01, 0.001])
    inside = abs(points[:, 2] - 12) < 0.6
    codes[inside] = rng.choice(3, inside.sum(), p=[0.7, 0.2, 0.1])
    return ionised(points, ["Fe", "Mn", "Ni"], codes, rng)


def by_element(table):
    return table.set_index("element")


def test_a_raw_file_gives_both_phases(needle, found):
    table = by_element(found.estimate.composition)
    truth = needle[1]
    for element in ("Fe", "Cu", "Mn", "Ni"):
        assert table["cluster"][element] == pytest.approx(truth["cluster"][element], abs=0.025)
    for element in ("Mn", "Ni", "Si"):
        assert table["matrix"][element] == pytest.approx(truth["matrix"][element], rel=0.08)
    copper = table.loc["Cu"]
    error = (copper["matrix_high"] - copper["matrix"]) / 1.645
    assert abs(copper["matrix"] - truth["matrix"]["Cu"]) < 3 * error
    assert copper["matrix_raw"] - truth["matrix"]["Cu"] > 3 * error
    assert table["matrix_raw"]["Ni"] > 1.2 * truth["matrix"]["Ni"]
    assert "H" not in table.index
    assert any("ranges were proposed" in note for note in found.notes)


def test_the_sentence_leads_with_corrected_values(found):
    table = by_element(found.estimate.composition)
    solute = table.loc[[name for name in table.index if name in found.pattern.solute]]
    said = re.search(r"hold ([\d.]+) at.% .* corrected by the spectrum", found.summary)[1]
    decimals = len(said.partition(".")[2])
    assert float(said) == round(100 * solute["cluster"].sum(), decimals)


def test_without_correction_the_values_are_the_raw_ones(found):
    pattern = found.ions.pattern(found.pattern.solute, correct=False)
    raw = nr.estimate(nr.survey(pattern).bulk)
    assert raw.table.equals(found.estimate.table)
    table = by_element(raw.composition).drop("H")
    corrected = by_element(found.estimate.composition).loc[table.index]
    for phase in ("cluster", "matrix"):
        assert list(table[phase]) == list(table[f"{phase}_raw"]) == list(corrected[f"{phase}_raw"])


def test_an_unranged_peak_of_the_solute_is_counted(needle, found):
    fewer = [item for item in found.ions.ranges if not item.low < 31.46 < item.high]
    estimate = nr.estimate(found.ions.with_ranges(fewer).pattern("Cu"))
    copper = by_element(estimate.composition).loc["Cu"]
    assert copper["cluster"] == pytest.approx(needle[1]["cluster"]["Cu"], abs=0.03)
    assert copper["cluster_raw"] < copper["cluster"] - 0.08


def test_an_unexplained_peak_that_gathers_is_in_the_sentence(found):
    ions = found.ions
    mass = ions.mass_to_charge.copy()
    rng = np.random.default_rng(0)
    chosen = (ions.species == "Cu") & (rng.random(len(ions)) < 0.3)
    mass[chosen] = rng.normal(41.37, 0.02, chosen.sum())
    pattern = nr.Ions(ions.positions, mass_to_charge=mass, ranges=ions.ranges).pattern("Cu")
    for route in (nr.estimate, nr.precipitates):
        result = route(pattern)
        assert "Unidentified ions at 41.3" in nr.Analysis(pattern, **{result.kind: result}).summary
    assert "Unidentified" not in nr.Analysis(found.pattern, precipitates=found.precipitates).summary


def test_the_msa_and_the_proxigram_are_corrected(needle, found):
    true = needle[1]["matrix"]["Ni"]
    nickel = by_element(found.clusters.composition).loc["Ni"]
    assert nickel["matrix"] == pytest.approx(true, rel=0.1)
    assert nickel["matrix_raw"] > 1.2 * true
    assert {"atomic_share_Ni", "atomic_raw_Ni"} <= set(found.clusters.table)
    proxigram = nr.proxigram(nr.isosurface(found.pattern), 0.25)
    nickel = by_element(proxigram.plateaus).loc["Ni"]
    assert nickel["outside"] == pytest.approx(true, rel=0.1)
    assert nickel["outside_raw"] > 1.2 * true
    far = proxigram.table.query("element == 'Ni' and distance < -1.5")
    assert far["fraction"].mean() == pytest.approx(true, rel=0.1)
    assert far["raw"].mean() > 1.2 * true


@pytest.mark.parametrize("bins", [{"bin_width": 0.5}, {"ions_per_bin": 10_000}])
def test_a_profile_and_its_excess_are_corrected(boundary, bins):
    profile = nr.profile(boundary.pattern("Mn"), nr.Slab(12, (0, 0, 1), 22), **bins)
    far = profile.table.query("element == 'Ni' and abs(distance) > 2")
    assert far["fraction"].mean() == pytest.approx(0.001, rel=0.2)
    assert far["fraction"].std() == pytest.approx(far["error"].mean(), rel=0.4)
    # The ranges give the peak at 29 Da to iron or to nickel, and either is wrong.
    assert abs(np.log(far["raw"].mean() / 0.001)) > 0.4
    assert profile.excess("Ni").value == pytest.approx(40 * 1.2 * 0.099, rel=0.08)
    assert "excess_raw" in profile.excesses


def test_a_feature_and_the_bulk_are_corrected(boundary):
    survey = nr.survey(boundary.pattern("Mn"))
    (feature,) = survey.table.itertuples()
    assert feature.atomic_share_Ni / feature.atomic_share_Mn == pytest.approx(0.5, rel=0.1)
    assert feature.atomic_raw_Ni != feature.atomic_share_Ni
    assert by_element(survey.composition)["fraction"]["Ni"] == pytest.approx(0.001, rel=0.2)


def test_the_parts_add_up_to_the_whole_spectrum(boundary):
    tally = corrected_tally(boundary.pattern("Mn", window=nr.Box(0, (25, 25, 24))))
    halves = tally.count_all(lambda rows: tally.positions[rows, 2] > 9, 2) @ tally.atoms
    whole = by_element(nr.spectrum(boundary).composition)["fraction"][tally.elements]
    assert list(halves.sum(axis=0) / halves.sum()) == pytest.approx(list(whole), abs=1e-5)


def test_points_take_the_label_of_the_nearest():
    rng = np.random.default_rng(0)
    points = rng.random((5000, 3)) * 10
    labels = (np.linalg.norm(points - 4, axis=1) < 2) * 1 + (points[:, 0] > 9) * 2
    others = rng.random((500, 3)) * 10
    nearest = np.linalg.norm(others[:, None] - points, axis=2).argmin(axis=1)
    found = labels_near(nr.Pattern(points, labels > 0, nr.Box(0, 10)), labels)(others)
    np.testing.assert_array_equal(found, labels[nearest])


@pytest.mark.parametrize(("clustered", "solute"), [(["Ga", "Cu"], ("Cu",)), (["Ga"], ("Ga",))])
def test_gallium_is_the_solute_only_if_nothing_else_clusters(clustered, solute):
    rng = np.random.default_rng(0)
    points = rng.random((60_000, 3)) * 12
    species = rng.choice(["Fe", "Cu", "Ga"], len(points), p=[0.98, 0.01, 0.01])
    for name, centre, radius in zip(clustered, (1, 3), (0.9, 0.6), strict=False):
        inside = np.linalg.norm(points % 4 - centre, axis=1) < radius
        species[inside & (rng.random(len(points)) < 0.6)] = name
    assert nr.analyze(nr.Ions(points, species), survey=False, **QUICK).pattern.solute == solute


def test_a_saved_file_keeps_its_fit_and_its_script_repeats_it(found, tmp_path, monkeypatch):
    names = {}
    exec(found.script(), names)
    assert names["analysis"].summary == found.summary
    monkeypatch.setattr("napari_ripley.spectra.fitting._fit", lambda *_: pytest.fail("fitted"))
    opened = nr.load(found.save(tmp_path / "run.ripley"))
    assert opened.summary == found.summary
    assert opened.spectrum.composition.equals(found.spectrum.composition)
    assert opened.clusters.composition.equals(found.clusters.composition)
    assert nr.estimate(opened.survey.bulk).composition.equals(found.estimate.composition)


def test_the_report_has_the_fit(found, tmp_path):
    page = found.write_report(tmp_path, check=False).read_text(encoding="utf-8")
    for words in (
        "ranges proposed from the spectrum",
        "Raw, at.%",
        "Solute in clusters, corrected",
    ):
        assert words in page
    assert "Ni2+" in (tmp_path / "run.peaks.csv").read_text()


def test_a_result_of_the_users_may_still_be_called_spectrum(found):
    assert nr.Analysis(
        found.pattern, survey=found.survey, spectrum=found.clusters
    ).spectrum.n_clusters


def test_the_command_needs_no_range_file(run, capsys):
    options = "--elements Fe,Cu --leave-out H --no-correct --d-max 0.5 --n-min 20 --relabelings 19"
    assert command(["analyze", str(run), "--json", *options.split()]) == 0
    out, err = capsys.readouterr()
    values = json.loads(out)
    assert "Cu" in values["solute"]
    assert values["spectrum"]["elements"] == ["Cu", "Fe"]
    assert all(row["matrix"] == row["matrix_raw"] for row in values["estimate"]["composition"])
    assert "ranges were proposed" in err


def test_ions_with_no_peaks_and_no_ranges_get_both_causes():
    rng = np.random.default_rng(0)
    ions = nr.Ions(rng.random((5000, 3)) * 10, mass_to_charge=rng.uniform(1, 99, 5000))
    with pytest.raises(nr.InputError, match=r"no peaks.*Give a range file"):
        nr.analyze(ions)
    assert nr.analyze(ions, "all", **QUICK).spectrum is None


def test_a_simulation_with_masses_is_analysed_from_them_beside_its_truth(tmp_path):
    arguments = {"size": 45, "mean_radius": 2.5, "cluster_concentration": 0.6}
    arguments |= {"solute_elements": "Cu", "host_elements": "Fe 99, Ni 1"}
    made = nr.simulate(**arguments, masses=True)
    assert np.array_equal(made.pattern.positions, nr.simulate(**arguments).pattern.positions)
    found = nr.analyze(made, n_relabelings=19, leave_out="H")
    assert found.simulation is made
    table = by_element(found.estimate.composition)
    assert table["matrix"]["Ni"] == pytest.approx(0.0097, rel=0.2)
    names = {}
    exec(found.script(), names)
    assert names["analysis"].summary == nr.load(found.save(tmp_path / "a.ripley")).summary
    with pytest.raises(nr.InputError, match="needs natural elements"):
        nr.simulate(size=20, mean_radius=2.5, masses=True)
