"""LAMMPS dumps, XYZ and extended XYZ."""

import gzip
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sample_files import ATOMS, ELEMENTS, atom_rows, dump, xyz, yaml_dump

import napari_ripley as nr
from napari_ripley.io import text as text_module

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

TYPES = ["1", "2", "1", "1"]
SHIFTS = np.array([[1, 0, 0], [0, -2, 1], [0, 0, 0], [3, 1, -1]])
LATTICE = 'Lattice="40 0 0 0 40 0 0 0 40"'
SNAPSHOTS = {
    "custom": (dump(), TYPES),
    "other order": (dump("vx z type id y x c_pe[1]", "0.5 {z} {t} {i} {y} {x} -nan "), TYPES),
    "elements": (dump("id type element mass x y z", "{i} {t} {s} 55.8 {x} {y} {z}"), ELEMENTS),
    "image flags": (dump("id type x y z ix iy iz", "{i} {t} {x} {y} {z} 1 -1 0"), TYPES),
    "both kinds": (dump("type xu yu zu x y z", "{t} 99 99 99 {x} {y} {z}"), TYPES),
    "scaled": (
        dump("id type xs ys zs", positions=(ATOMS + 10) / 50, box="pp pp ff" + "\n-1e1 4e1" * 3),
        TYPES,
    ),
    "unwrapped": (dump("id type xu yu zu", positions=ATOMS + 40 * SHIFTS), TYPES),
    "scaled, unwrapped": (dump("id type xsu ysu zsu", positions=ATOMS / 40 + SHIFTS), TYPES),
    "no boundary flags": (dump(box="\n0 40\n0 40\n0 40"), TYPES),
    "xyz": (xyz(), ELEMENTS),
    "xyz with no comment": (xyz(""), ELEMENTS),
    "xyz with a row for a comment": (xyz("cell 40 40 40"), ELEMENTS),
    "xyz with a size in its comment": (xyz("a 3 nm particle, x y z"), ELEMENTS),
    "xyz in nm": (xyz("units=nm", positions=ATOMS / 10), ELEMENTS),
    "xyz of types": (xyz("Atoms. Timestep: 0", "{t} {x} {y} {z}"), TYPES),
    "xyz with velocities": (xyz(row=" {s}\t{x}  {y} {z} 0.1 0.2 0.3"), ELEMENTS),
    "xyz with ids": (xyz(row="{i} {t} {x} {y} {z}"), TYPES),
    "xyz with ids after labels": (xyz(row="{s} {i} {x} {y} {z}"), ELEMENTS),
    "xyz with ids before labels": (xyz(row="{i} {s} {x} {y} {z} 0.5"), ELEMENTS),
    "xyz with labels and types": (xyz(row="{s} {t} {x} {y} {z} 1.5"), ELEMENTS),
    "xyz with labels, ids and types": (xyz(row="{s} {i} {t} {x} {y} {z}"), ELEMENTS),
    "xyz with types before ids": (xyz(row="{t} {i} {x} {y} {z}"), TYPES),
    "yaml": (yaml_dump(), TYPES),
    "yaml of another creator": (yaml_dump().replace("creator: LAMMPS\n", ""), TYPES),
    "extended": (xyz(f'{LATTICE} Properties=species:S:1:pos:R:3 pbc="T T T"'), ELEMENTS),
    "extended, other order": (
        xyz(
            'properties="id:I:1:velo:R:3:pos:R:3:fixed:L:1:species:S:1"',
            "{i} 1 2 3 {x} {y} {z} T {s}",
        ),
        ELEMENTS,
    ),
    "extended, numbers": (xyz("Properties=pos:R:3:Z:I:1", "{x} {y} {z} {t}"), TYPES),
}
RESAVED = {
    "a.txt": str.encode,
    "dump.1000.gz": lambda text: gzip.compress(text.encode()),
    "windows.xyz": lambda text: text.replace("\n", " \r\n").rstrip().encode("utf-8-sig"),
}


@pytest.mark.parametrize("name", RESAVED)
@pytest.mark.parametrize("kind", SNAPSHOTS)
def test_snapshots_give_the_same_atoms_under_any_name(write, kind, name):
    text, species = SNAPSHOTS[kind]
    ions = nr.read(write(name, RESAVED[name](text)))
    np.testing.assert_allclose(ions.positions, ATOMS / 10, rtol=1e-12)
    assert list(ions.species) == species
    assert ions.mass_to_charge is None
    assert f"assumed to be {'nm' if 'in nm' in kind else 'Å'}" in ions.notes[-1]


@given(tilts=st.tuples(*[st.floats(-10, 10)] * 3), general=st.booleans())
def test_tilted_cells(tmp_path_factory, tilts, general):
    xy, xz, yz = tilts
    origin, cell = np.array([-3, 2, 5]), np.array([[30, 0, 0], [xy, 25, 0], [xz, yz, 20]])
    if general:
        cell = cell @ [[0.6, 0.8, 0], [-0.8, 0.6, 0], [0, 0, 1]]
        title, numbers = "abc origin pp pp pp", np.column_stack([cell, origin])
    else:
        corners = origin + np.array(list(np.ndindex(2, 2, 2))) @ cell
        title = "xy xz yz pp pp pp"
        numbers = np.column_stack([corners.min(axis=0), corners.max(axis=0), tilts])
    box = title + "".join("\n" + " ".join(map(str, row)) for row in numbers)
    fractions = ATOMS / 40
    true = origin + fractions @ cell
    path = tmp_path_factory.getbasetemp() / "tilted.dump"
    for names, values in (("xs ys zs", fractions), ("xu yu zu", true + SHIFTS @ cell)):
        path.write_text(dump(f"id type {names}", positions=values, box=box))
        np.testing.assert_allclose(nr.read(path).positions, true / 10, atol=1e-12)


def test_only_periodic_axes_are_wrapped(write):
    text = dump("id type xu yu zu", positions=ATOMS + 40, box="pp ss pp" + "\n0 40" * 3)
    ions = nr.read(write("a.dump", text))
    np.testing.assert_allclose(ions.positions * 10, np.add(ATOMS, [0, 40, 0]))
    assert "4 atom(s) with unwrapped coordinates" in ions.notes[0]


@pytest.mark.parametrize(
    ("style", "size"),
    [("metal", 0.1), ("nano", 1), ("si", 1e9), ("cgs", 1e7), ("electron", 0.05291772)],
)
def test_the_units_of_the_first_frame_hold_for_all(write, style, size):
    frames = (f"ITEM: TIME\n{step}.5\n{dump(step=step)}" for step in (0, 1))
    path = write("a.dump", f"ITEM: UNITS\n{style}\n{''.join(frames)}")
    ions = nr.read(path)
    np.testing.assert_allclose(ions.positions, ATOMS * size)
    assert not any("assumed" in note for note in ions.notes)
    with pytest.raises(nr.InputError, match=f"units are {style}"):
        nr.read(path, unit="pm")


def test_reduced_units_take_the_length_of_sigma(write):
    path = write("a.dump", "ITEM: UNITS\nlj\n" + dump())
    assert "reduced units" in nr.read(path).notes[-1]
    np.testing.assert_allclose(nr.read(path, unit="3.4 Å").positions, ATOMS * 0.34)


TRAJECTORIES = {
    "dump": "".join(dump(positions=ATOMS + n, step=100 * n) for n in range(5)),
    "xyz": "\n".join(xyz(f"Å Timestep: {100 * n}", positions=ATOMS + n) for n in range(5)),
}


@pytest.mark.parametrize("block", [25, 100, 10_000])
@pytest.mark.parametrize("suffix", TRAJECTORIES)
def test_frames(write, monkeypatch, suffix, block):
    monkeypatch.setattr(text_module, "_BLOCK", block)
    monkeypatch.setattr("napari_ripley.io.frames._SAMPLE_ROWS", 2)
    path = write(f"a.{suffix}", TRAJECTORIES[suffix])
    for frame, index in ((None, 4), (0, 0), (3, 3), (-4, 1)):
        ions = nr.read(path, frame=frame)
        np.testing.assert_allclose(ions.positions * 10, ATOMS + index)
        assert re.search(rf"5 frames.*\(timestep {100 * index}\)", ions.notes[0])
        assert ions._read_options.get("frame") == frame
    for frame, cause in ((5, "no frame 5. It has 5"), (-6, "no frame"), (0.5, "whole number")):
        with pytest.raises(nr.InputError, match=cause):
            nr.read(path, frame=frame)


@pytest.mark.parametrize("suffix", TRAJECTORIES)
def test_a_run_that_was_cut_short_keeps_its_whole_frames(write, suffix):
    path = write(f"a.{suffix}", TRAJECTORIES[suffix][:-30])
    with pytest.raises(nr.InputError, match=r"declares 4 atoms.*from 0 to 3"):
        nr.read(path)
    ions = nr.read(path, frame=3)
    np.testing.assert_allclose(ions.positions * 10, ATOMS + 3)
    assert "truncated after its frame 3" in ions.notes[0]


@pytest.mark.parametrize(
    "text",
    [
        dump("id phase type x y z", "{i} {t} 1 {x} {y} {z}"),
        xyz("Properties=species:S:1:pos:R:3:phase:I:1", "{s} {x} {y} {z} {t}"),
    ],
)
def test_another_column_can_give_the_species(write, text):
    assert list(nr.read(write("a.txt", text), species_column="phase").species) == TYPES


CUBE = np.indices((10, 10, 10)).reshape(3, -1).T * 4.0


def snapshot(positions, flags="pp pp pp", n_types=2):
    rows = (f"{1 + n % n_types} {x} {y} {z}\n" for n, (x, y, z) in enumerate(positions))
    head = dump("type x y z", box=flags + "\n0 40" * 3).split("ITEM: ATOMS")[0]
    head = head.replace("ATOMS\n4", f"ATOMS\n{len(positions)}")
    return f"{head}ITEM: ATOMS type x y z\n{''.join(rows)}"


@pytest.mark.parametrize(
    ("kept", "n_types", "volume", "said"),
    [
        (CUBE[:, 0] >= 0, 2, 64, None),
        (CUBE[:, 2] < 20, 2, 32, "the box from (0, 0, 0) to (4, 4, 4) nm"),
        (CUBE.max(axis=1) < 20, 1, 64, "the whole cell is the window"),
    ],
)
def test_the_cell_is_the_window_unless_a_host_leaves_vacuum(write, kept, n_types, volume, said):
    ions = nr.read(write("a.dump", snapshot(CUBE[kept], n_types=n_types)), unit="Å")
    assert ions.pattern("1").window.volume == pytest.approx(volume)
    assert ions.notes == () if said is None else said in ions.notes[0]


def test_a_warm_crystal_keeps_the_planes_on_its_faces_whole(write):
    warm = CUBE + np.random.default_rng(0).normal(0, 0.1, CUBE.shape)
    ions = nr.read(write("a.dump", snapshot(warm)), unit="Å")
    np.testing.assert_allclose(ions.positions * 10, warm)
    assert (ions.pattern("1").window.volume, ions.notes) == (pytest.approx(64), ())


def test_shrink_wrapped_faces_are_no_window(write):
    text = snapshot(CUBE, "ss ss ss").replace("0 40", "-0.001 36.001")
    assert nr.read(write("a.dump", text)).pattern("1").window.volume == pytest.approx(64)


@pytest.mark.parametrize("wrapped", [False, True])
def test_a_particle_in_vacuum_stays_in_one_piece(write, wrapped):
    particle = CUBE[CUBE.max(axis=1) < 20] - 9
    ions = nr.read(write("a.dump", snapshot(particle % 40 if wrapped else particle)))
    assert np.ptp(ions.positions * 10 - particle, axis=0).max() < 1e-9
    assert wrapped or np.allclose(ions.positions * 10, particle)


@pytest.mark.parametrize(
    ("pbc", "periodic"),
    [
        ("", (1, 1, 1)),
        ('pbc="T F T"', (1, 0, 1)),
        ("pbc=[False, True, False]", (0, 1, 0)),
        ('PBC="0 0 0"', (0, 0, 0)),
    ],
)
def test_extended_xyz_says_which_axes_are_periodic(write, pbc, periodic):
    text = xyz(f"{pbc} {LATTICE}", positions=ATOMS + 40 * SHIFTS)
    expected = ATOMS + 40 * SHIFTS * np.logical_not(periodic)
    np.testing.assert_allclose(nr.read(write("a.xyz", text)).positions * 10, expected)


@pytest.mark.parametrize(
    ("comment", "unit"),
    [
        *((text, "nm") for text in ("in nm", "(nm)", "Fe-Cu, coordinates in nm", "x y z [nm]")),
        *((text, "nm") for text in ("t = 5; all lengths are in nm", "a steel in nm")),
        *((text, "Å") for text in ("radius in nm = 2", "box size in nm", "2 4 6 (nm)")),
        *((text, "Å") for text in ("bond lengths in nm", "centre positions in nm: 1 2 3")),
        ("positions in Angstrom, radius in nm", "Angstrom"),
        ("time in ps, atoms in a box", "Å"),
    ],
)
def test_a_comment_gives_the_unit_only_of_the_coordinates(write, comment, unit):
    ions = nr.read(write("a.xyz", xyz(comment, positions=ATOMS * 10)))
    np.testing.assert_allclose(ions.positions, ATOMS * (10 if unit == "nm" else 1))
    assert f"assumed to be {unit}" in ions.notes[-1]


def test_a_damaged_lattice_is_not_passed_over_in_silence(write):
    assert "no periodic cell" in nr.read(write("a.xyz", xyz('Lattice="40 0 0"'))).notes[0]


def test_a_vague_comment_yields_to_the_density_of_a_solid(write):
    rows = "".join(f"Fe {x} {y} {z}\n" for x, y, z in CUBE)
    assert nr.read(write("a.xyz", f"1000\nprecipitates in nm\n{rows}")).positions.max() == 3.6


def test_an_element_column_that_was_never_set_yields_to_the_types(write):
    names = "type element x y z"
    unset = nr.read(write("a.dump", dump(names, "{t} C {x} {y} {z}")))
    assert list(unset.species) == TYPES
    assert "dump_modify" in unset.notes[0]
    assert set(nr.read(write("b.dump", dump(names, "1 C {x} {y} {z}"))).species) == {"C"}


def test_yaml_dumps_have_frames_units_and_tilted_cells(write):
    cell = np.array([[40, 0, 0], [5, 40, 0], [0, -3, 40]])
    box = "  - [ 0, 45 ]\n  - [ -3, 40 ]\n  - [ 0, 40 ]\n  - [ 5, 0, -3 ]\n"
    frames = (yaml_dump("xs, ys, zs", ATOMS / 40 / n, box) for n in (1, 2))
    path = write("a.yaml", "".join(frames).replace("natoms", "units: nano\nnatoms", 1))
    np.testing.assert_allclose(nr.read(path).positions, ATOMS / 80 @ cell)
    np.testing.assert_allclose(nr.read(path, frame=0).positions, ATOMS / 40 @ cell)


def test_xyz_without_a_count_is_in_angstrom_too(write):
    text = "Molecule export\n" + atom_rows("1\t{x}\t{y}\t{z}")
    np.testing.assert_allclose(nr.read(write("a.xyz", text)).positions, ATOMS / 10)
    np.testing.assert_array_equal(nr.read(write("a.xyz", text), unit="nm").positions, ATOMS)
    bare = write("b.xyz", atom_rows("{x} {y} {z}"))
    np.testing.assert_array_equal(nr.read(bare).positions, ATOMS)


@pytest.mark.parametrize(
    "text", [xyz(row="{t} 0 {y} {z} 0.5"), xyz(row="{s} 0 {y} {z} 0.5"), atom_rows("0 {y} {z} 9.5")]
)
def test_a_lattice_plane_at_zero_is_no_column_of_types(write, text):
    ions = nr.read(write("a.txt", text), unit="nm")
    np.testing.assert_array_equal(ions.positions, ATOMS * [0, 1, 1])


BAD_SNAPSHOTS = [
    (dump("id type x y z vx"), "names 6 columns .* have 5"),
    (dump("type x y z"), "names 4 columns .* have 5"),
    (dump("id type x y z q", "{i} {t} {x} {y} {z} 0").replace(" 22.5", ""), "Line 11 has fewer"),
    (dump().replace("22.5", "22.5 1"), "Line 11 has more"),
    (dump().replace("22.5", "-nan"), "Line 11 .*NaN"),
    (dump("id type x y vz"), "no three coordinates"),
    (dump().replace("ATOMS\n4", "ATOMS\n3"), "declares 3 atoms, but line 13"),
    (dump().replace("ATOMS\n4", "ATOMS\n5") + dump(), "declares 5 atoms"),
    (dump().replace("ATOMS", "ENTRIES"), "style atom or custom"),
    (dump("id type xs ys zs", box="pp pp pp\n0 40\n0 40"), "Three lines of 2"),
    (dump("id type xs ys zs", box="pp pp pp\n0 40\n0 40\n0 0"), "no volume"),
    (xyz(f'{LATTICE} pbc="yes no"'), "Its pbc is"),
    (yaml_dump().replace("natoms", "atoms"), "lacks natoms"),
    ("ITEM:\n", "no whole frame"),
    (dump()[:40], "truncated within the header"),
    (xyz().replace("4\n", "5\n", 1), "declares 5 atoms, but the file ends after 4"),
    (xyz().replace("4\n", "3\n", 1), "declares 3 atoms, but line 6"),
    (xyz("Properties=species:S:1:pos:R:3:q:R:1"), "names 5 columns .* have 4"),
    (xyz("Properties=species:S:1:velo:R:3"), "must have pos"),
    (xyz("Properties=species:S:pos:R:3"), "is not like"),
    ("LAMMPS data\n\n4 atoms\n0 40 xlo xhi\n\nAtoms\n\n1 1 2.5 2.5 2.5\n", "write_dump"),
]


@pytest.mark.parametrize(("text", "cause"), BAD_SNAPSHOTS, ids=[bad[1] for bad in BAD_SNAPSHOTS])
def test_what_is_wrong_is_named(write, text, cause):
    with pytest.raises(nr.InputError, match=cause):
        nr.read(write("a.txt", text))
