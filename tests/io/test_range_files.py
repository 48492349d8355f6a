import configparser
import csv
import gzip
import re

import pytest
import sample_files as samples
from hypothesis import given
from hypothesis import strategies as st

import napari_ripley as nr

EXPECTED = [(26.8, 27.2, "Al"), (23.8, 24.2, "Mg"), (11.9, 12.1, "Mg"), (39.8, 40.2, "MgO")]
RESAVED = {
    "clean": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "cr": lambda text: text.replace("\n", "\r"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "decimal commas": lambda text: re.sub(r"(\d)\.(\d)", r"\1,\2", text),
    "blank lines and padding": lambda text: text.replace("\n", "  \n\n  "),
    "spaces round =": lambda text: text.replace("=", " = "),
    "title and comments": lambda text: "Alloy 7, second try\n" + text.replace("\n", " # ok\n"),
    "lower case": lambda text: re.sub(r"Mg(?!O)", "mg", text),
    "no final newline": str.rstrip,
}


def brief(ranges):
    return [(item.low, item.high, item.name) for item in ranges]


def rrng(*entries):
    return "[RANGES]\n" + "".join(f"Range1={entry}\n" for entry in entries)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("change", RESAVED)
@pytest.mark.parametrize("suffix", samples.RANGE_TEXTS)
def test_resaved_files_give_the_same_ranges(write, suffix, change):
    ranges = nr.read_ranges(write(f"a.{suffix}", RESAVED[change](samples.RANGE_TEXTS[suffix])))
    assert brief(ranges) == EXPECTED
    assert (ranges[3].atoms, ranges[3].color) == ((("Mg", 1), ("O", 1)), "#FF0000")
    assert ranges[0].volume == (None if suffix == "rng" else pytest.approx(0.01661))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("entry", "name", "atoms"),
    [
        ("1 2 vol:0 Fe:1.000 O:0 color:ff00aa", "Fe", {"Fe": 1}),
        ("1 2 Name:Fm", "Fm", {}),
        ("1 2 Name:52pt5 Color:FF0000", "52pt5", {}),
        ("1 2 Name: my peak Vol:0,1", "my peak", {}),
        ("1 2 Fe:1 O:2 Bi:2 Name:Fe(OD)2", "Fe(OD)2", {"Fe": 1, "O": 2, "D": 2}),
        ("1 2 Name:carbide Ti:1 C:1", "carbide", {"Ti": 1, "C": 1}),
        ("1 2 Name:mg mg:1", "Mg", {"Mg": 1}),
        ("1 2 TiO:1", "TiO", {"Ti": 1, "O": 1}),
        ("1 2 Uo1:1", "Uo1", {"Uo1": 1}),
        ("1;2;NI : 1", "Ni", {"Ni": 1}),
        ("1 2 Fe:0", "unnamed", {}),
    ],
)
def test_rrng_entries(write, entry, name, atoms):
    (item,) = nr.read_ranges(write("a.rrng", rrng(entry, entry)))
    assert (item.low, item.high, item.name, dict(item.atoms)) == (1, 2, name, atoms)


def test_rng_quirks(write):
    text = (
        "3 4\nunknown\nunknown 5.0 0 0\nQiP\nQiP 0 0 1 (PQi)\nIron\nFe 1 0 0\n------\n"
        "1 -0.5 0.5 1 0 0\n1.0e1 2.0e1 0 1 0\n3 30 31 0 0 2\n. 40 41 0 0 0\n"
    )
    with pytest.warns(UserWarning, match="no species.*40 to 41"):
        ranges = nr.read_ranges(write("a.rng", text))
    assert [item.name for item in ranges] == ["unknown", "QiP", "Fe2", "unnamed"]
    assert [item.low for item in ranges] == [-0.5, 10, 30, 40]
    assert dict(ranges[1].atoms) == {"P": 1, "Qi": 1}


@pytest.mark.parametrize("declared", ["2", "9"])
@pytest.mark.parametrize("suffix", samples.RANGE_TEXTS)
def test_a_wrong_count_loses_no_range(write, suffix, declared):
    text = re.sub("(?<=Number=)4|(?<=3 )4", declared, samples.RANGE_TEXTS[suffix], count=1)
    with pytest.warns(UserWarning, match=f"declares {declared} ranges and lists 4"):
        assert brief(nr.read_ranges(write(f"a.{suffix}", text))) == EXPECTED


def test_overlaps_between_species_are_reported(write):
    path = write("a.rrng", rrng("10 20 Fe:1", "11 12 Fe:1", "19 21 Ni:1", "21 22 Cu:1"))
    with pytest.warns(UserWarning, match=r"overlap: Fe and Ni from 19 to 20 Da\. .*narrower"):
        nr.read_ranges(path)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.rrng", rrng("2 1 Fe:1"), "Line 2.*lower bound first"),
        ("a.rrng", rrng("1 2"), "Line 2.*two bounds and a species"),
        ("a.rrng", rrng("1 2 Vol:0.1 Fe"), "'Fe' has no count"),
        ("a.rrng", rrng("1 2 Fe:1.5"), "whole number"),
        ("a.rrng", rrng("1 2 Fe:1") + "Rnage2=3 4 Ni:1", "Line 3"),
        ("a.rrng", rrng(), "no ranges"),
        ("a.rng", samples.RNG.replace("24.2000 0 1 0", "24.2000 0"), "Line 10.*each of the 3"),
        ("a.env", samples.ENV.replace("24.2", "24.2x"), "Line 8"),
        ("a.rrng", "#\n" * 300_000, "200,000 lines"),
    ],
    ids=range(9),
)
def test_slips_are_refused_with_their_line(write, name, text, cause):
    with pytest.raises(nr.InputError, match=cause):
        nr.read_ranges(write(name, text))


@pytest.mark.filterwarnings("ignore::UserWarning")
@given(
    low=st.floats(-10, 500),
    width=st.floats(1e-6, 10),
    name=st.from_regex(r"[A-Za-z0-9=<$(é][A-Za-z0-9+_)>$]{0,5}", fullmatch=True)
    | st.sampled_from(["TiO2", "OTi", "Fe(OD)2", "56Fe++", "my peak", "Cr O", "a_x20_b", "_x41 "]),
)
def test_written_ranges_read_back(tmp_path_factory, low, width, name):
    path = tmp_path_factory.getbasetemp() / "written.rrng"
    item = nr.Range(low, low + width, name, volume=0.02, color="#0A0B0C")
    nr.write_ranges([item], path)
    assert nr.read_ranges(path) == (item,)


@pytest.mark.parametrize("name", ["my peak", "Cr O", "a=b", "5% Cr", "1,5", "\u03b1'", "_x20 a"])
def test_written_names_suit_strict_readers(tmp_path, name):
    item = nr.Range(1, 2, name, volume=0.02, color="#0A0B0C")
    nr.write_ranges([item], path := tmp_path / "a.rrng")
    parser = configparser.ConfigParser()
    parser.read_string(path.read_text("ascii"))
    assert all(re.fullmatch(r"[^\s=,]+", ion) for ion in parser["Ions"].values())
    fields = parser["Ranges"]["Range1"].split()[2:]
    assert all(re.fullmatch("[^:=,]+:[^:=,]+", field) for field in fields)
    assert nr.read_ranges(path) == (item,)


@pytest.mark.parametrize("name", ["a\nRange2=1 2 Fe:1", "a Fe:1", "a #b"])
def test_a_name_cannot_forge_a_range(tmp_path, name):
    with pytest.raises(nr.InputError, match="cannot hold"):
        nr.write_ranges([nr.Range(1, 2, name)], tmp_path / "a.rrng")
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_public_range_files(shared_data, tmp_path):
    with (shared_data / "ranges/expected.csv").open() as stream:
        expected = {row["file"]: int(row["distinct_bounds"]) for row in csv.DictReader(stream)}
    found = {name: nr.read_ranges(shared_data / "ranges" / name) for name in expected}
    assert {name: len(ranges) for name, ranges in found.items()} == expected
    for ranges in found.values():
        nr.write_ranges(ranges, tmp_path / "again.rrng")
        assert brief(nr.read_ranges(tmp_path / "again.rrng")) == brief(ranges)
