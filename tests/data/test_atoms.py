import numpy as np
import pytest

import napari_ripley as nr
from napari_ripley.data.atoms import atom_matrix, atomic_fractions


def test_molecules_are_split_and_labels_are_not():
    elements, matrix = atom_matrix(["Fe", "TiO2", "O", "dye"])
    assert elements == ["Fe", "Ti", "O", "dye"]
    assert matrix.tolist() == [[1, 0, 0, 0], [0, 1, 2, 0], [0, 0, 1, 0], [0, 0, 0, 1]]


def test_errors_are_those_of_repeated_draws():
    _, matrix = atom_matrix(["Fe", "TiO2", "O", "C3"])
    chances = np.array([0.6, 0.2, 0.1, 0.1])
    draws = np.random.default_rng(0).multinomial(2000, chances, 20_000)
    fractions, errors = atomic_fractions(draws, matrix)
    assert fractions.mean(axis=0) == pytest.approx(np.array([6, 2, 5, 3]) / 16, rel=0.01)
    assert errors.mean(axis=0) == pytest.approx(fractions.std(axis=0), rel=0.03)


def test_ions_are_split_as_their_ranges_say_and_patterns_remember_it(tmp_path):
    ranges = [
        nr.Range(0.5, 1.5, "Fe"),
        nr.Range(1.5, 2.5, "oxide", atoms={"Ti": 1, "O": 2}),
        nr.Range(2.5, 3.5, "FeO"),
    ]
    masses = np.resize([1, 1, 1, 2, 3, 9], 600)
    ions = nr.Ions(np.random.default_rng(0).random((600, 3)), mass_to_charge=masses, ranges=ranges)
    table = ions.composition(atoms=True).set_index("element")
    assert table["count"].to_dict() == {"Fe": 400, "Ti": 100, "O": 300}
    assert table["fraction"].tolist() == [0.5, 0.125, 0.375]
    assert ions.composition()["count"].tolist() == [300, 100, 100]
    nr.Analysis(ions.pattern("Ti", window=nr.Box(0, 1))).save(tmp_path / "a.ripley")
    pattern = nr.load(tmp_path / "a.ripley").pattern
    assert pattern._atoms_of(["oxide", "Fe"]) == [(("Ti", 1), ("O", 2)), (("Fe", 1),)]
    assert nr.Ions(np.eye(3)).composition(atoms=True).empty
