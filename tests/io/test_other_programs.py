"""Tables as other programs export them, and what is noted of any table."""

import csv

import numpy as np
import pandas as pd
import pytest
from sample_files import ATOMS, ELEMENTS, PROGRAM_TABLES, atom_rows

import napari_ripley as nr

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def table(header, row="{x},{y},{z}", positions=ATOMS):
    return f"{header}\n{atom_rows(row, positions)}"


def notes(ions):
    return " ".join(ions.notes)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
@pytest.mark.parametrize(
    ("program", "species", "note"),
    [
        ("imaris", None, "2 frames. The last (Time 2)"),
        ("trackmate", None, "2 frames. The last (Frame 10)"),
        ("nstorm", ["647"] * 4, "1 row(s) marked 'Z Rejected'"),
        ("elyra", ["1"] * 4, ""),
    ],
)
def test_exports(write, program, species, note, encoding):
    ions = nr.read(write("a.txt", PROGRAM_TABLES[program].encode(encoding)))
    np.testing.assert_array_equal(ions.positions, 1000 * ATOMS)
    assert species == (None if ions.species is None else list(ions.species))
    assert species is None or list(ions.species.categories) == species[:1]
    assert note in notes(ions)
    assert "assumed" not in notes(ions)


@pytest.mark.parametrize("program", ["imaris", "trackmate"])
def test_a_frame_is_a_time_in_order(write, program):
    ions = nr.read(write("a.csv", PROGRAM_TABLES[program]), frame=0)
    np.testing.assert_array_equal(ions.positions, 1000 * (ATOMS + 1))


def test_rejected_localisations_are_left_out_whatever_gives_the_species(write):
    path = write("a.txt", PROGRAM_TABLES["nstorm"].replace("Z Rejected", "Z rejected "))
    for source in (path, pd.read_csv(path, sep="\t")):
        assert list(nr.read(source, species_column="Height").species) == ["900"] * 4


@pytest.mark.parametrize(
    ("names", "cells", "shift"),
    [
        ("Xwc Ywc Zwc", "1{x} 1{y} 1{z}", (1, 1, 1)),
        ("Xwc Ywc", "1{x} 1{y}", (1, 1, 0)),
        ("Xwc Ywc Zwc", "0 0 0.0", (0, 0, 0)),
    ],
)
def test_n_storms_warped_coordinates_are_preferred(write, names, cells, shift):
    positions = ATOMS + 100
    rows = atom_rows("64{t} {x} {y} {z} " + cells, positions)
    ions = nr.read(write("a.txt", f"ChannelName Xc Yc Zc {names}\n{rows}"))
    np.testing.assert_array_equal(ions.positions, positions + 1000 * np.array(shift))
    assert list(ions.species) == ["641", "642", "641", "641"]


def test_accents_have_one_encoding(write):
    ions = nr.read(write("a.csv", "x,y,z,species\n1,2,3,\u00e9\n4,5,6,e\u0301\n"))
    assert list(ions.species) == ["\u00e9"] * 2


def test_times_that_may_not_be_snapshots_are_pooled(write):
    rows = atom_rows("{x},{y},{z},1,9") + atom_rows("{x},{y},{z},2,9", ATOMS + 1)
    path = write("a.csv", "x,y,z,frame,q\n" + rows)
    assert len(ions := nr.read(path)) == 8
    assert "'frame' has 2 values" in notes(ions)
    np.testing.assert_array_equal(nr.read(path, frame=-1).positions, ATOMS + 1)
    assert len(nr.read(write("b.csv", "x,y,z,timestep,q\n" + rows))) == 4
    blinks = nr.read(write("c.csv", "x [nm],y [nm],z [nm],frame,sigma [nm]\n" + rows))
    assert (len(blinks), blinks.notes) == (8, ())
    with pytest.raises(nr.InputError, match="one frame"):
        nr.read(write("d.csv", table("x,y,z")), frame=1)


def test_picasso_needs_its_pixel_size(write):
    path = write("locs.csv", table(",frame,x,y,lpx,lpy,z", "{i},{t},{x},{y},0.1,0.1,{z}"))
    with pytest.raises(nr.InputError, match="'x', 'y' are in pixels"):
        nr.read(path)
    np.testing.assert_allclose(nr.read(path, unit="0.1 µm").positions, ATOMS * [100, 100, 1])
    write("locs.yaml", "Frames: 9\n---\nPixelsize: 130\n")
    np.testing.assert_allclose(nr.read(path).positions, ATOMS * [130, 130, 1])


def test_napari_points_over_an_image(write):
    ions = nr.read(write("a.csv", table("index,axis-0,axis-1,axis-2", "{i},{z},{y},{x}")))
    np.testing.assert_array_equal(ions.positions, ATOMS)
    assert "z, y and x" in notes(ions)
    assert "voxels" in notes(ions)


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("fourth", [None, "mass", "species"])
@pytest.mark.parametrize("separator", [",", "\t"])
def test_pandas_defaults(tmp_path, index, fourth, separator):
    frame = pd.DataFrame(ATOMS, index=[7, 2, 9, 4])
    if fourth == "mass":
        frame[3] = [26.9, 27.9, 28.1, 31.5]
    elif fourth:
        frame[fourth] = ELEMENTS
    frame.to_csv(path := tmp_path / "a.csv", index=index, sep=separator)
    for source in (path, frame, pd.read_csv(path, sep=separator)):
        ions = nr.read(source)
        np.testing.assert_array_equal(ions.positions, ATOMS)
        assert (ions.mass_to_charge is not None) == (fourth == "mass")
        assert (ions.species is not None) == (fourth == "species")
        assert "only numbers the columns" in notes(ions)


@pytest.mark.parametrize("text", ["0,1,2,Mg\n1.5,2,3,Al\n", "0 1 2\n0 1 3\n"])
def test_a_point_at_0_1_2_is_no_header(write, text):
    assert nr.read(write("a.txt", text)).positions[0].tolist() == [0, 1, 2]


@pytest.mark.parametrize("row", ["{t} {x} {y} {z}", "{i} {t} {x} {y} {z}", "{i} {x} {y} {z}"])
def test_leading_ids_and_types_are_not_coordinates(write, row):
    ions = nr.read(write("a.txt", atom_rows(row)))
    np.testing.assert_array_equal(ions.positions, ATOMS)
    assert (ions.species is not None) == ("{t}" in row)


def test_the_atom_probe_toolbox_names_ions_with_spaces(write):
    names = ["Fe", "Cr O", "<undefined>", "52Cr2 16O3 ++", "Cr rich"]
    text = "x,y,z,ion\n" + "".join(f"{i},{i % 2},{i % 3},{n}\n" for i, n in enumerate(names))
    ions = nr.read(write("a.csv", text))
    assert ions.species.isna().tolist() == [False, False, True, False, False]
    assert set(ions.pattern("Cr").solute) == {"Cr O", "52Cr2 16O3 ++"}
    assert dict(nr.Range(1, 2, names[3]).atoms) == {"Cr": 2, "O": 3}


def test_a_name_for_each_point_is_no_species(write):
    path = write("a.csv", "label,x,y,z\n" + "".join(f"p{i},{i},2,3\n" for i in range(9)))
    assert nr.read(path).species is None
    assert len(nr.read(path, species_column="label").species.categories) == 9


def test_data_frames_follow_the_rules_of_tables():
    frame = pd.DataFrame(ATOMS * 10, columns=["X (Å)", "Y (Å)", "Z (Å)"]).convert_dtypes()
    frame["Element"] = pd.array(["fe", None, "Cu", "Fe"], "string")
    before = frame.copy()
    ions = nr.read(frame.iloc[:, ::-1])
    np.testing.assert_array_equal(ions.positions, ATOMS)
    assert ions.composition()["count"].tolist() == [1, 2]
    pd.testing.assert_frame_equal(frame, before)
    for bad, cause in (
        (frame.iloc[:0], "empty"),
        (frame.set_axis(list("abcd"), axis=1), "does not name"),
        (frame.assign(**{"X (Å)": "left"}), "must hold numbers"),
        (frame.assign(**{"X (Å)": pd.Timestamp(0)}), "must hold numbers"),
        (frame.assign(**{"X (Å)": pd.array([1, None, 2, 3])}), "NaN"),
    ):
        with pytest.raises(nr.InputError, match=cause):
            nr.read(bad)


@pytest.mark.parametrize(("scale", "implausible"), [(1, 0), (10, 1), (1e-3, 1), (1e-9, 1)])
def test_an_assumed_unit_is_noted_and_checked(tmp_path, scale, implausible):
    rows = np.random.default_rng(0).uniform(0, 4, (2000, 4)) * [scale, scale, scale, 10]
    np.savetxt(path := tmp_path / "a.csv", rows, delimiter=",", header="x,y,z,mass")
    for source in (rows, path):
        assert "assumed to be nm" in notes(nr.read(source))
        assert notes(nr.read(source)).count("implausible") == implausible
        assert "assumed" not in notes(nr.read(source, unit="nm"))


def test_a_unit_above_the_table(write):
    ions = nr.read(write("a.csv", table("# units: um\nx,y,z")))
    np.testing.assert_array_equal(ions.positions, 1000 * ATOMS)


BAD_TABLES = [
    (table("ATOMS id type x y z vx vy", "{i} {t} {x} {y} {z} 1 2"), "names 8 columns .* have 7"),
    (table("x,y,z,mass,q", "{x},{y},{z},1"), "names 5 columns .* have 4"),
    (table("x,y,z,q", "{x},{y},{z},1").replace("22.5,", ""), "Line 3 has fewer"),
    (table("x,y,z", "{x},{x},{y},{z}"), "Line 2 has more"),
    (table("Location_Center_X,Location_Center_Y,Location_Center_Z"), "pixels"),
    (PROGRAM_TABLES["imaris"].replace("µm", "Pixel"), "pixels"),
    (PROGRAM_TABLES["imaris"].replace("µm", "ly"), "'ly' is not known"),
    (PROGRAM_TABLES["imaris"].replace("µm", "nm", 4), "different units"),
    (PROGRAM_TABLES["trackmate"].replace("micron", "pixel"), "pixels"),
    (PROGRAM_TABLES["elyra"] * 2, "second table"),
    (PROGRAM_TABLES["elyra"].replace("\0", "\0" * 9), "zero bytes"),
]


@pytest.mark.parametrize(("text", "cause"), BAD_TABLES, ids=[bad[1] for bad in BAD_TABLES])
def test_what_is_wrong_is_named(write, text, cause):
    with pytest.raises(nr.InputError, match=cause):
        nr.read(write("a.csv", text))


FIRST = np.array([12.5, 20.25, 3.75])
# The number of points, the first of them, the species and a part of the notes.
SAMPLES = {
    **dict.fromkeys(
        [
            "lammps-one-frame-velocities.dump",
            "lammps-one-frame.dump",
            "lammps-scaled.dump",
            "lammps-written.xyz",
        ],
        (6, FIRST / 10, ["1", "2"], "assumed to be Å"),
    ),
    **dict.fromkeys(
        ["elements-angstrom.xyz", "comment-numbers.xyz", "extended.xyz"],
        (6, FIRST / 10, ["Cu", "Fe"], "assumed to be Å"),
    ),
    "picasso-chimera.xyz": (6, FIRST * 10, ["1"], "assumed to be Å"),
    "imaris-unit-column.csv": (6, FIRST * 1000, None, ""),
    "imaris-three-times.csv": (6, FIRST, None, "3 frames"),
    "nstorm.txt": (4, FIRST * 100, ["561", "647"], "drift-corrected"),
    "napari-points.csv": (6, FIRST, None, "voxels"),
    "trackmate6.csv": (6, FIRST, None, "assumed to be nm"),
    "trackmate7.csv": (6, FIRST * 1000, None, ""),
    "in-metres.csv": (500, [1.9109e-8, 8.0936e-9, 1.2292e-9], ["Al", "Mg"], "implausible"),
    "pandas-noindex3.csv": (6, FIRST, None, "x, y, z."),
    "pandas-default.csv": (6, FIRST, None, "x, y, z, mass"),
    "elyra3d.txt": (6, FIRST * 100, ["1"], ""),
    "matlab-table.csv": (6, FIRST, ["Cr O", "Fe"], "2 row(s)"),
}
REFUSED = ["picasso-hdf2csv.csv", "cellprofiler.csv"]


@pytest.mark.parametrize("name", SAMPLES)
def test_sample_exports(shared_data, name):
    count, first, species, note = SAMPLES[name]
    ions = nr.read(shared_data / "inputs" / name)
    assert len(ions) == count
    np.testing.assert_allclose(ions.positions[0], first, rtol=1e-12)
    assert species == (None if ions.species is None else list(ions.species.categories))
    assert note in notes(ions)


def test_the_other_samples(shared_data):
    folder = shared_data / "inputs"
    with (folder / "expected.csv").open() as stream:
        read = {row["file"] for row in csv.DictReader(stream) if row["call"] == "nr.read(FILE)"}
    assert read <= {*SAMPLES, *REFUSED}
    for name in REFUSED:
        with pytest.raises(nr.InputError, match="in pixels"):
            nr.read(folder / name)
    chimera = nr.read(folder / "picasso-chimera.xyz", unit="nm")
    np.testing.assert_array_equal(chimera.positions[0], FIRST * 100)
    assert nr.read(folder / "matlab-table.csv").pattern("Cr").n_solute == 2
    cube, frame = nr.read(folder / "random-cube.csv"), pd.read_csv(folder / "random-cube.csv")
    np.testing.assert_array_equal(nr.read(frame).positions, cube.positions)
    assert nr.read(frame).species.equals(cube.species)
