import json

import numpy as np
import pandas as pd
import pytest

import napari_ripley as nr
from benchmarks.interfaces import DENSITY, cone, with_boundary
from napari_ripley.cli import run


@pytest.fixture(scope="module")
def flat():
    return with_boundary(400_000, np.random.default_rng(5), curved=False)


def test_bins_hold_the_atoms_that_a_plain_count_gives():
    rng = np.random.default_rng(0)
    points, species = rng.uniform(0, 10, (20_000, 3)), rng.choice(["Fe", "TiO2", "O"], 20_000)
    pattern, axis = nr.Ions(points, species).pattern("Ti"), np.array([1, 2, 2]) / 3
    table = nr.profile(pattern, nr.Cylinder((5, 5, 5), 2, 6, axis), 0.5).table
    along = (points - 5) @ axis
    inside = (abs(along) <= 3) & (((points - 5) ** 2).sum(axis=1) - along**2 <= 4)
    oxygen = 2 * (species == "TiO2") + (species == "O")
    expected = np.histogram(along[inside], np.arange(-3, 3.1, 0.5), weights=oxygen[inside])[0]
    np.testing.assert_array_equal(table["count"][table["element"] == "O"], expected)
    np.testing.assert_allclose(table.groupby("distance")["fraction"].sum(), 1)


def test_bins_of_a_fixed_count(flat):
    table = nr.profile(*flat[:2], ions_per_bin=5000).table
    assert set(table.groupby("distance")["count"].sum().iloc[:-1]) == {5000}


def test_the_excess_of_a_tilted_boundary_in_any_region(flat):
    pattern, slab, truth = flat
    for region in (slab, nr.Cylinder(slab.center, 7, 14, slab.normal)):
        found = nr.profile(pattern, region)
        excess = found.excess("P")
        assert excess.value == pytest.approx(truth, rel=0.05)
        assert excess.low < truth < excess.high
        assert found.excess("Fe").value == pytest.approx(-excess.value)
        assert found.excess("P", 0.5).value == pytest.approx(2 * excess.value)


def test_a_curved_boundary_is_followed():
    pattern, _, truth = with_boundary(400_000, np.random.default_rng(6), curved=True)
    assert nr.profile(nr.survey(pattern), 1).excess("P").value == pytest.approx(truth, rel=0.05)


def test_a_line_has_an_excess_per_length():
    rng = np.random.default_rng(1)
    points, radius = cone(600_000, rng)
    x, y, z = points.T
    gaps = np.hypot(y - 1.5 * np.sin(x / 6), z - 2 * radius)
    chance = 0.01 + 0.35 * np.exp(-0.5 * (gaps / 0.8) ** 2)
    survey = nr.survey(nr.Pattern(points, rng.random(len(points)) < chance))
    assert survey.table["kind"].tolist() == ["line"]
    found = nr.profile(survey, 1)
    assert found.excess().value == pytest.approx(DENSITY * 0.35 * 2 * np.pi * 0.64, rel=0.1)
    assert "per nm (" in repr(found)


def test_a_sphere_has_no_direction(flat):
    with pytest.raises(nr.InputError, match="needs a direction"):
        nr.profile(flat[0], nr.Sphere((0, 0, 20), 5))
    with pytest.raises(nr.InputError, match="no ions in the region"):
        nr.profile(flat[0], nr.Slab((0, 0, -50), (0, 0, 1), 2))


def test_the_command_adds_them_all_and_they_are_saved_and_scripted(flat, tmp_path, capsys):
    pattern, slab, truth = flat
    path = tmp_path / "run.csv"
    table = pd.DataFrame(pattern.positions, columns=list("xyz")).assign(species=pattern.species)
    table.to_csv(path, index=False)
    numbers = ",".join(map(str, [*slab.center, *slab.normal, 16]))
    options = f"--solute P --proxigram --profile features --profile slab:{numbers} --frequency-test"
    more = ["--relabelings", "19", "--d-max", "0.4", "--n-min", "20", "--json", "--save"]
    assert run(["analyze", str(path), *options.split(), *more, "--out", str(tmp_path)]) == 0
    values = json.loads(capsys.readouterr().out)
    for profile in (values["profile"], values["more"]["profile_2"]):
        assert profile["excesses"][0]["excess"] == pytest.approx(truth, rel=0.05)
    page = (tmp_path / "run.html").read_text(encoding="utf-8")
    for title in ("Isosurface", "Proxigram", "Profile", "Frequency distribution"):
        assert f"<h2>{title}</h2>" in page
    assert len(pd.read_csv(tmp_path / "run.proxigram.csv")) == len(values["proxigram"]["table"])
    saved, names = nr.load(tmp_path / "run.ripley"), {}
    exec(saved.script(), names)
    for name in ("isosurface", "proxigram", "profile", "profile_2", "frequency_test"):
        assert names["analysis"].results[name].table.equals(saved.results[name].table)
    assert names["analysis"].summary == saved.summary == values["summary"]
    assert run(["analyze", str(path), "--profile", "sphere:1,2,3,4"]) == 1
    assert "--profile takes" in capsys.readouterr().err
