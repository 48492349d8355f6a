import numpy as np
import pytest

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
