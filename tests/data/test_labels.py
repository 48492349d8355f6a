"""Names are split into atoms only where they are ions."""

import numpy as np
import pytest

import napari_ripley as nr

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

POINTS = np.random.default_rng(0).random((60, 3))


def ions_named(names):
    return nr.Ions(POINTS, np.resize(names, len(POINTS)))


def atom_counts(ions):
    return ions.composition(atoms=True).set_index("element")["count"].to_dict()


@pytest.mark.parametrize(
    "text",
    [
        *("C1 C2", "C0 C2", "C01 C02", "CH1 CH2 CH3", "Fe1 Fe2 O1 O2", "S1 P1", "CF568 CF680"),
        *("AF647 CF680", "CD4 CD8", "CFP YFP", "FCC BCC HCP", "ON OFF", "PSD95 NUP96 Homer"),
    ],
)
def test_labels_stay_whole(text):
    names = text.split()
    ions = ions_named(names)
    assert atom_counts(ions) == dict.fromkeys(names, 60 // len(names))
    assert ions.notes == ()
    by_hand = nr.Pattern(POINTS, ions.species == names[0], nr.Box(0, 1), species=ions.species)
    for pattern in (ions.pattern(names[0], window=nr.Box(0, 1)), by_hand):
        assert pattern.n_solute == 60 // len(names)
        assert not any(pattern._atoms_of(names))
    with pytest.raises(nr.InputError, match="no species 'C'"):
        ions.pattern("C")


@pytest.mark.parametrize(
    ("text", "counts", "said"),
    [
        ("Fe TiO", {"Fe": 30, "Ti": 30, "O": 30}, "TiO as molecular ions"),
        ("TiO TiO2", {"Ti": 60, "O": 90}, "TiO and TiO2 as molecular ions"),
        ("C C2 C3", {"C": 120}, "C2 and C3 as molecular ions"),
        ("H2O CO2", {"H": 60, "O": 90, "C": 30}, "as molecular ions"),
        ("O1 O2 Si1O1", {"O": 80, "Si": 20}, "O1 as single atoms"),
        ("Fe1 C1", {"Fe": 30, "C": 30}, "as single atoms"),
        ("Fe56 Cu63", {"Fe": 30, "Cu": 30}, "Cu63 and Fe56 as single atoms"),
        ("Fe-54 56Fe O18 Ti48O16", {"Fe": 30, "O": 30, "Ti": 15}, "as single atoms"),
        ("Si C60 H2", {"Si": 20, "C": 1200, "H": 40}, "C60 and H2 as molecular ions"),
        ("Au CF680", {"Au": 30, "CF680": 30}, "CF680 as labels"),
        ("Fe C1 C2", {"Fe": 20, "C1": 20, "C2": 20}, "C1 and C2 as labels"),
    ],
)
def test_ions_are_split_and_a_note_says_so(text, counts, said):
    ions = ions_named(text.split())
    assert atom_counts(ions) == counts
    (note,) = ions.crop(nr.Box(0, 2)).notes
    assert said in note
    assert note in nr.Pattern(POINTS, POINTS[:, 0] < 0.5, species=ions.species).notes


def test_ranges_know_their_ions(tmp_path):
    path = tmp_path / "a.rrng"
    lines = ("1 2 Fe56:1", "3 4 C:12", "5 6 C:2", "7 8 C:1 Name:C1")
    path.write_text("[Ranges]\n" + "".join(f"Range1={line}\n" for line in lines))
    ranges = [*nr.read_ranges(path), nr.Range(9, 10, "Cu63"), nr.Range(11, 12, "CF680")]
    ions = nr.Ions(POINTS, mass_to_charge=np.resize(np.arange(1.5, 12, 2), 60), ranges=ranges)
    assert atom_counts(ions) == {"Fe": 10, "C": 150, "Cu": 10, "CF680": 10}
    assert ions.notes == ()


def test_saved_patterns_keep_their_atoms(tmp_path):
    pattern = ions_named(["C1", "C2"]).pattern("C2", window=nr.Box(0, 1))
    nr.Analysis(pattern).save(tmp_path / "new.ripley")
    assert nr.load(tmp_path / "new.ripley").pattern._atoms_of(["C1", "C2"]) == [(), ()]
    vars(pattern)["_atoms"] = {}  # as version 0.1 saved it, beside results about carbon
    nr.Analysis(pattern).save(tmp_path / "old.ripley")
    assert nr.load(tmp_path / "old.ripley").pattern._atoms_of(["C2"]) == [(("C", 2),)]


@pytest.mark.parametrize("labels", [("01", "1"), ("1e3", "1000"), ("TRUE", "True"), ("text", "2")])
def test_labels_in_a_file_are_text(tmp_path, labels):
    path = tmp_path / "a.csv"
    path.write_text("x,y,z,species\n" + "".join(f"1,2,{z},{s}\n" for z, s in enumerate(labels)))
    assert tuple(nr.read(path).species) == labels
