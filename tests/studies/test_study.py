import re
import shutil
import zipfile
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pytest

import napari_ripley as nr
from napari_ripley.cli import run
from napari_ripley.io.pos import write_pos
from napari_ripley.studies import analysing

HOSTILE = "=1+<b>&$_ 10 h"
RANGES = [nr.Range(m - 0.5, m + 0.5, name) for name, m in {"Mg": 24, "Al": 27, "Zn": 64}.items()]


def write_needle(path, radius, seed, masses=(24, 64)):
    made = nr.simulate(size=24, density=6, mean_radius=radius or 2, seed=seed, **_ALLOY)
    marks = made.pattern.is_solute
    marks = marks if radius else np.random.default_rng(seed).permutation(marks)
    mass = np.where(marks, np.resize(masses, len(marks)), 27)
    write_pos(path, made.pattern.positions, mass)
    nr.write_ranges(RANGES, path.with_suffix(".rrng"))
    return path


_ALLOY = {"cluster_concentration": 0.6, "background_concentration": 0.01, "solute_fraction": 0.04}
_ALLOY |= {"radius_blur": 0.05}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("needles")
    radii = {"as-quenched": 0, "1 h": 1.5, HOSTILE: 2.1}
    return {
        name: [write_needle(folder / f"n{k}{seed}.pos", radius, 2 * k + seed) for seed in (0, 1)]
        for k, (name, radius) in enumerate(radii.items())
    }


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return tmp_path_factory.mktemp("out")


@pytest.fixture(scope="module")
def found(files, out):
    # The study's own plots are drawn. The pages of single needles have tests of their own.
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("napari_ripley.report.page.picture", lambda *_: "")
        return nr.study(files, out=out)


@pytest.fixture
def analysed(monkeypatch, without_pictures):
    """The names of the needles that are read from now on."""
    names, opened = [], analysing._opened

    def recording(plan, job, progress):
        names.append(job[0].name)
        return opened(plan, job, progress)

    monkeypatch.setattr(analysing, "_opened", recording)
    return names


def test_the_values_are_the_simulated_ones(found):
    table = found.table.set_index(["condition", "quantity"])["value"]
    assert found.solute == ("Mg", "Zn")
    assert table["1 h", "weighted_radius"] == pytest.approx(1.5, rel=0.05)
    assert table[HOSTILE, "cluster_Zn"] == pytest.approx(0.3, rel=0.08)
    assert table["as-quenched", "matrix_Mg"] == pytest.approx(0.02, rel=0.05)
    change = found.differences.query("quantity == 'weighted_radius'").iloc[0]
    assert change["low"] < 1.4 < change["high"]
    assert found.needles["msa_d_max"].nunique() == 1
    sizes = found.size_distribution.groupby("condition")["number_density"].sum()
    assert sizes["1 h"] == pytest.approx(table["1 h", "number_density"], rel=0.03)


def test_a_quenched_condition_has_an_upper_limit_and_no_radius(found):
    rows = found.table.query("condition == 'as-quenched'").set_index("quantity")
    assert "weighted_radius" not in rows.index
    assert rows.loc["number_density", "value"] == 0
    assert rows.loc["number_density", "high"] == pytest.approx(3 / (2 * 24**3), rel=0.02)
    assert "no precipitates are found" in found.summary


def test_the_report_links_to_every_needle_and_keeps_text_as_text(found, out):
    page = (out / "study.html").read_text(encoding="utf-8")
    links = [unquote(link) for link in re.findall('href="([^"]+)"', page)]
    assert sum("needles/" in link for link in links) == 6
    assert [link for link in links if not (out / link).exists()] == []
    assert "<b>" not in page
    assert r"=1+$<$b$>$\&\$\_ 10 h" in (out / "study.table.tex").read_text(encoding="utf-8")
    table = pd.read_csv(out / "study.conditions.csv")
    assert table["condition"].iloc[2] == f"'{HOSTILE}"
    densities = found.table.query("quantity == 'number_density'")["value"]
    np.testing.assert_allclose(table["number_density (m⁻³)"], 1e27 * densities)
    assert (out / "figures" / "size-distribution.pdf").read_bytes().startswith(b"%PDF")
    sentences = re.split(r"(?<=\.) (?=[A-Z])", f"{found.summary} {found.methods}")
    assert max(len(each.split()) for each in sentences) <= 40


def test_a_saved_study_is_small_and_whole(found, tmp_path):
    again = nr.load(path := found.save(tmp_path / "shared.ripley"))
    assert path.stat().st_size < 200_000
    for name in ("needles", "table", "differences", "size_distribution", "pair_correlation"):
        pd.testing.assert_frame_equal(getattr(again, name), getattr(found, name))
    assert (again.summary, again.notes) == (found.summary, found.notes)
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "new.ripley", "w") as new:
        new.writestr("study.json", old.read("study.json").replace(b'sion": 1,', b'sion": 9,'))
    with pytest.raises(nr.InputError, match="Upgrade"):
        nr.load(tmp_path / "new.ripley")


def test_the_first_format_still_opens():
    old = nr.load(Path(__file__).with_name("format-1.ripley"))
    radii = old.table.query("quantity == 'weighted_radius'")["value"]
    np.testing.assert_allclose(radii, [1.5, 2.1], rtol=0.05)


def test_only_a_new_needle_is_analysed_and_a_bad_one_is_listed(
    found, files, out, tmp_path, analysed
):
    shutil.copy(out / "study.ripley", tmp_path)
    (tmp_path / "bad.pos").write_bytes(b"\0\1\2")
    more = [write_needle(tmp_path / "odd.pos", 2.6, 9), tmp_path / "bad.pos"]
    grown = nr.study(files | {"1 h": files["1 h"] + more}, out=tmp_path)
    assert set(analysed) == {"odd", "bad"}
    needles = grown.needles.set_index("needle")
    assert list(needles.index[needles["error"].notna()]) == ["bad"]
    assert list(needles.index[needles["disagrees"] != ""]) == ["odd"]
    assert set(grown.table.query("condition == '1 h'")["n_needles"]) == {3}
    assert "bad (1 h) is left out" in " ".join(grown.notes)


def test_a_stopped_run_resumes(files, tmp_path, analysed):
    some = {"1 h": files["1 h"]}
    with pytest.raises(nr.Cancelled):
        nr.study(some, out=tmp_path, progress=lambda *_: len(analysed) < 4)
    assert "has not been analysed yet" in " ".join(nr.load(tmp_path / "study.ripley").notes)
    analysed.clear()
    assert nr.study(some, out=tmp_path).needles["error"].isna().all()
    assert len(analysed) == 1


def test_saved_and_live_analyses_get_the_studys_solute(found, files, tmp_path):
    first, second = files["1 h"]
    saved = nr.analyze(first, "Mg").save(tmp_path / "saved.ripley")
    mixed = nr.study({"1 h": [saved], "again": [nr.analyze(second)]})
    assert list(mixed.needles["solute"]) == ["Mg Zn"] * 2
    expected = found.needles.query("condition == '1 h'")["weighted_radius"]
    np.testing.assert_allclose(mixed.needles["weighted_radius"], expected, rtol=1e-6)
    assert "saved: It was analysed again" in " ".join(mixed.notes)
    assert "1 h has one needle" in " ".join(mixed.notes)
    with pytest.raises(nr.InputError, match="would be lost"):
        mixed.save(saved)


def test_the_command_reads_a_saved_study(found, out, tmp_path, capsys, without_pictures):
    assert run(["study", str(out / "study.ripley"), "--out", str(tmp_path)]) == 0
    assert found.summary in capsys.readouterr().out
    assert (tmp_path / "study.html").exists()


def test_a_plain_batch_warns_when_its_solutes_differ(files, tmp_path, capsys):
    other = write_needle(tmp_path / "zinc.pos", 1.5, 0, masses=[64])
    assert run(["analyze", str(files["1 h"][0]), str(other)]) == 0
    assert "The solutes differ" in capsys.readouterr().err
