"""The viewer, the terminal and the report open with one short answer."""

import html
import re
from dataclasses import replace

import pytest

import napari_ripley as nr
from napari_ripley.analysis.answer import answer_of
from napari_ripley.analysis.compositions import phase_compositions
from napari_ripley.base.quantities import QUANTITIES
from napari_ripley.cli.terminal import show_outcome
from napari_ripley.report.batch import Outcome
from napari_ripley.report.methods import methods_paragraph, references, settings_table
from napari_ripley.simulation.presets import NEEDLE


@pytest.fixture(scope="module")
def whole():
    found = nr.analyze(nr.simulate(**NEEDLE))
    surface = nr.isosurface(found.pattern)
    more = {"proxigram": nr.proxigram(surface), "frequency_test": nr.frequency_test(found.pattern)}
    return replace(found, isosurface=surface, **more)


def test_no_sentence_has_over_forty_words(whole):
    text = " ".join([whole.summary, methods_paragraph(whole), *whole.notes])
    sentences = re.split(r"(?<=\.) (?=[A-Z])", text)
    assert "weighted radius" in sentences[0]
    assert [each for each in sentences if len(each.split()) > 40] == []


def test_the_table_has_one_radius_which_is_that_of_the_findings(whole):
    rows = answer_of(whole).table.set_index("Quantity").filter(like="radius", axis=0)
    (shown,) = rows["Value"]
    assert float(shown) == pytest.approx(whole.findings["value"][0], abs=0.006)
    assert f"radius of {shown} nm" in whole.summary


def test_the_terminal_and_the_report_open_alike(whole, tmp_path, capsys):
    _, table, warnings = answer_of(whole)
    show_outcome(Outcome.of("needle", whole))
    page = whole.write_report(tmp_path, check=False).read_text(encoding="utf-8")
    for text in (capsys.readouterr().out, html.unescape(page[: page.index("<img")])):
        places = [text.index(part) for part in (whole.summary, table["Quantity"][0], *warnings)]
        assert places == sorted(places)
        assert "MSA" not in text


def test_the_methods_are_prose_and_the_settings_a_table(whole):
    words = methods_paragraph(whole)
    assert not re.search(r"\w_\w| = ", words)
    assert "weighted by its volume" in words
    assert "corrected for background" in words
    sources = " ".join(references(whole))
    assert all(name in words and name in sources for name in ("Hellman", "Moody", "Myllymäki"))
    settings = settings_table(whole).set_index("Setting")["Value"]
    assert float(settings["d_max"]) == whole.clusters.d_max


def test_the_fit_alone_gives_the_true_compositions(whole):
    table = phase_compositions({"precipitates": whole.precipitates})
    shares = table.set_index(["phase", "element"])["value"]
    assert shares["cluster", "Ni"] == pytest.approx(0.5 * 0.4, abs=0.015)
    assert shares["matrix", "Ni"] == pytest.approx(0.005 * 0.4, rel=0.12)
    assert shares["matrix", "Mo"] == pytest.approx(0.003, rel=0.12)


@pytest.mark.parametrize(
    ("name", "numbers", "cells"),
    [
        ("weighted_radius", (1.23456, 1.2, 1.27), ("1.23", "1.20 to 1.27")),
        ("weighted_radius", (12.3456, 8.1, 17.2), ("12", "8 to 17")),
        ("volume_fraction", (0.000412, 0.00039, 0.00043), ("0.0412", "0.0390 to 0.0430")),
        ("number_density", (4.213e-3, 3.41e-3, 5.32e-3), ("4.2 × 10²⁴", "3.4 to 5.3 × 10²⁴")),
    ],
)
def test_values_keep_the_digits_that_their_interval_supports(name, numbers, cells):
    assert QUANTITIES[name].cells(*numbers) == cells
