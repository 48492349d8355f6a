import hashlib
import os
import shutil
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
import sample_files as samples

import napari_ripley as nr
from napari_ripley.report.tables import spectrum_table


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.text, self.tags, self.addresses = "", set(), []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.addresses += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def report(analysis, tmp_path_factory):
    return analysis.write_report(tmp_path_factory.mktemp("report") / "new folder")


def small_analysis(path, seed=0):
    ions = nr.read(samples.write_specimen(path, samples.records(2000, seed)))
    return nr.Analysis(ions.pattern("Mg"), ions=ions)


def test_the_report_is_whole_and_self_contained(report, specimen, analysis):
    page = Page(report.read_text(encoding="utf-8"))
    assert len(page.addresses) == 10
    assert all(address.startswith("data:image/") for address in page.addresses)
    checksum = hashlib.sha256(specimen.read_bytes()).hexdigest()
    for words in (
        analysis.summary,
        checksum,
        nr.__version__,
        "Vincent",
    ):
        assert words in page.text
    for name, value in (("seed", 3), ("n_twins", 19)):
        assert f"<td>{name}</td><td>{value}</td>" in report.read_text(encoding="utf-8")
    table = pd.read_csv(report.with_name("run.clusters.csv"))
    np.testing.assert_allclose(table["radius"], analysis.clusters.table["radius"])


@pytest.mark.skipif(shutil.which("chromium") is None, reason="needs Chromium")
def test_a_browser_decodes_every_picture(report, tmp_path):
    probe = tmp_path / "probe.html"
    html = report.read_text(encoding="utf-8").replace("Content-Security-Policy", "off")
    count = "[...document.images].filter(image => image.naturalWidth > 100).length"
    probe.write_text(f"{html}<script>onload = () => document.title = {count}</script>", "utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync dump-dom"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " no-sandbox"
    command = [
        "chromium",
        *(f"--{flag}" for flag in flags.split()),
        f"--user-data-dir={tmp_path}/p",
    ]
    shown = subprocess.run([*command, probe.as_uri()], capture_output=True, timeout=300, check=True)
    assert b"<title>10</title>" in shown.stdout


@pytest.mark.skipif(sys.platform == "win32", reason="the file's name is not allowed there")
def test_names_stay_text(tmp_path):
    names = ["=1+1", "$a_$", "<script>alert(1)</script>"]
    path = samples.write_specimen(tmp_path / "<img src=x>.pos", samples.records(4000))
    ranges = [nr.Range(m - 1, m + 1, name) for m, name in zip((24, 27, 40), names, strict=True)]
    report = nr.analyze(path, names[:2], ranges=ranges, n_relabelings=19).write_report(tmp_path)
    page = Page(report.read_text(encoding="utf-8"))
    assert "script" not in page.tags
    assert "x" not in page.addresses
    assert all(name in page.text for name in [*names, path.name])
    composition = pd.read_csv(report.with_suffix(".composition.csv"))
    assert composition["species"].tolist() == ["'=1+1", *names[1:]]


def test_a_report_replaces_only_its_own_inputs(tmp_path):
    first, second = (small_analysis(tmp_path / name / "run.pos") for name in "ab")
    out = tmp_path / "out"
    assert first.write_report(out).name == "run.html"
    assert second.write_report(out).name == "run-2.html"
    (out / "run.envelope.csv").write_text("from an earlier run")
    assert first.write_report(out).name == "run.html"
    assert not (out / "run.envelope.csv").exists()


def test_a_file_in_the_way_is_kept(tmp_path):
    (tmp_path / "run.clusters.csv").write_text("mine")
    assert small_analysis(tmp_path / "run.pos").write_report(tmp_path).name == "run-2.html"
    assert (tmp_path / "run.clusters.csv").read_text() == "mine"


def test_the_spectrum_counts_each_peak():
    masses = np.repeat([24.0, 27.0, np.nan], [30, 60, 10])
    table = spectrum_table(nr.Ions(np.zeros((100, 3)), mass_to_charge=masses))
    assert table[table["count"] > 0].to_numpy().tolist() == [[24, 30], [27, 60]]
