"""An output folder's summary loses no row, whatever happens to it between runs."""

import csv
import io
import os
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_ripley.report.summary import Entry, Summary


def result(name, **more):
    row = {"file": f"{name}.pos", "report": f"{name}.html", "error": None, "solute": "01"}
    row |= {"n_points": 13824, "p_value": 0.005, "slope": -1.5e-07, "notes": "Größe; 1,5 µm"}
    return row | {"path": f"/data/{name}.pos"} | more


def run(folder, *rows, replaced_page=None):
    warnings = []
    summary = Summary(folder, warnings.append)
    for row in rows:
        summary.add(Entry(row, replaced_page))
    return warnings


def table(folder, name="summary.csv"):
    with (folder / name).open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


def column(folder, name):
    return [row[name] for row in table(folder)]


def test_later_runs_give_the_table_of_one_run(tmp_path):
    for name in ("one", "many"):
        (tmp_path / name).mkdir()
    run(tmp_path / "one", result("a"), result("=b"), result("c"))
    run(tmp_path / "many", result("a", p_value=1), result("=b"))
    assert run(tmp_path / "many", result("c"), result("a")) == []
    assert table(tmp_path / "many") == table(tmp_path / "one")
    assert column(tmp_path / "many", "file") == ["a.pos", "'=b.pos", "c.pos"]


@given(st.text(st.characters(codec="utf-8")))
def test_any_text_stays_as_it_was_first_written(text):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run(folder, result("a", notes=text, solute=text))
        (first,) = table(folder)
        assert run(folder, result("b")) == []
        assert table(folder)[0] == first


def test_a_failed_rerun_keeps_the_numbers_and_says_whose_they_are(tmp_path):
    run(tmp_path, result("a"))
    run(tmp_path, {"file": "a.pos", "report": None, "error": "No Zn.", "path": "/data/a.pos"})
    (row,) = table(tmp_path)
    assert (row["report"], row["p_value"]) == ("a.html", "0.005")
    assert row["error"] == "These results are of an earlier run. The last one failed: No Zn."
    run(tmp_path, result("a"))
    assert column(tmp_path, "error") == [""]


def test_a_row_never_points_to_the_report_of_another_input(tmp_path):
    run(tmp_path, result("a"))
    run(tmp_path, result("a", path="/elsewhere/a.pos"))
    assert column(tmp_path, "report") == ["", "a.html"]


def test_rows_without_a_path_and_columns_of_ones_own_are_kept(tmp_path):
    (tmp_path / "summary.csv").write_text(
        "aged,file,report,n_points\n1 h,old/a.pos,a.html,5\n9 h,a.pos,a-2.html,6\n,bad.pos,,\n"
    )
    run(tmp_path, result("a"), replaced_page="a.html")
    run(tmp_path, result("bad"))
    assert column(tmp_path, "aged") == ["1 h", "9 h", ""]
    assert column(tmp_path, "n_points") == ["13824", "6", "13824"]


@pytest.mark.parametrize(
    ("separator", "point", "encoding", "lead"),
    [
        (",", ".", "cp1252", ""),
        (",", ",", "utf-8", ""),
        (";", ",", "cp1252", ""),
        (";", ".", "utf-8-sig", "sep=;\r\n"),
        ("\t", ",", "utf-16", ""),
    ],
)
def test_a_summary_that_a_spreadsheet_saved_again(tmp_path, separator, point, encoding, lead):
    run(tmp_path, result("a"), result("b"))
    before = table(tmp_path)
    text = io.StringIO()
    writer = csv.DictWriter(text, list(before[0])[::-1], delimiter=separator)
    writer.writeheader()
    for row in before:
        writer.writerow(
            row | {name: row[name].replace(".", point) for name in ("p_value", "slope")}
        )
    writer.writerow({})
    (tmp_path / "summary.csv").write_bytes((lead + text.getvalue()).encode(encoding))
    run(tmp_path, result("b"), result("c"))
    assert table(tmp_path)[:2] == before
    assert column(tmp_path, "file") == ["a.pos", "b.pos", "c.pos"]


def test_thousands_are_not_taken_for_decimals(tmp_path):
    (tmp_path / "summary.csv").write_text('file,n_points,p_value\na.pos,"13,824",0.005\n')
    run(tmp_path, result("b"))
    assert column(tmp_path, "n_points") == ["13,824", "13824"]


@pytest.mark.parametrize(
    ("damage", "kept"),
    [
        (lambda content: content[: content.rindex(b"0.005") + 3], ["a.pos"]),
        (lambda content: content.replace(b"a.html", b'"a".html'), ["b.pos"]),
        (lambda content: content.replace(b"a.html", b"a,html"), ["b.pos"]),
        (lambda content: bytes(range(256)), []),
        (lambda content: b"sample,hardness\r\nA,3\r\n", []),
    ],
)
def test_a_damaged_summary_is_kept_whole_beside_its_sound_rows(tmp_path, damage, kept):
    run(tmp_path, result("a"), result("b"))
    damaged = damage((tmp_path / "summary.csv").read_bytes())
    (tmp_path / "summary.csv").write_bytes(damaged)
    (warning,) = run(tmp_path, result("c"), result("d"))
    assert "summary-original-1.csv" in warning
    assert (tmp_path / "summary-original-1.csv").read_bytes() == damaged
    assert column(tmp_path, "file") == [*kept, "c.pos", "d.pos"]


def test_rows_that_waited_while_it_was_open_join_it_later(tmp_path, monkeypatch):
    replace = Path.replace

    def refusing(self, target):
        if target.name == "summary.csv":
            raise PermissionError(13, "Access is denied")
        return replace(self, target)

    run(tmp_path, result("a"))
    os.utime(tmp_path / "summary.csv", (1e9, 1e9))
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", refusing)
        (warning,) = run(tmp_path, result("b"), result("c"))
    assert "summary-2.csv" in warning
    assert [row["file"] for row in table(tmp_path, "summary-2.csv")] == ["a.pos", "b.pos", "c.pos"]
    run(tmp_path, result("b", p_value=1))
    assert column(tmp_path, "p_value") == ["0.005", "1", "0.005"]


def test_a_run_that_is_stopped_as_it_writes_leaves_the_summary_whole(tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    run(tmp_path, result("a"))
    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, result("b"))
    assert column(tmp_path, "file") == ["a.pos"]


@pytest.mark.skipif(os.name == "nt", reason="a folder cannot be locked")
def test_runs_side_by_side_keep_each_others_rows(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda number: run(tmp_path, result(number)), range(20)))
    assert sorted(column(tmp_path, "file")) == sorted(f"{number}.pos" for number in range(20))
