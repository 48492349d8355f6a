"""From counts of ions to counts of atoms, with molecular ions split into their elements."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_ripley.data.formulas import Atoms, parse_formula


def atom_matrix(
    species: Sequence[str], atoms: Sequence[Atoms] | None = None
) -> tuple[list[str], np.ndarray]:
    """Return the elements, and how many atoms of each (columns) one ion of a species (rows) has.

    The `atoms` of each species are by default those of its name. A name that is no formula, such
    as "63" or "dye", counts as one atom of itself.
    """
    known = [parse_formula(name) for name in species] if atoms is None else atoms
    ions = [dict(found or ((name, 1),)) for name, found in zip(species, known, strict=True)]
    elements = list(dict.fromkeys(element for ion in ions for element in ion))
    column = {element: index for index, element in enumerate(elements)}
    matrix = np.zeros((len(ions), len(elements)), np.int64)
    for row, ion in zip(matrix, ions, strict=True):
        row[[column[element] for element in ion]] = list(ion.values())
    return elements, matrix


class AtomCounts(NamedTuple):
    """The elements lie along the last axis of each array."""

    elements: list[str]
    counts: np.ndarray
    fractions: np.ndarray
    errors: np.ndarray


def split_ions(counts: np.ndarray, species: list[str], atoms: Sequence[Atoms]) -> AtomCounts:
    """Count the atoms in ions whose `counts` lie along the last axis."""
    if all(ion in ((), ((name, 1),)) for name, ion in zip(species, atoms, strict=True)):
        # Thousands of labels would make a vast matrix.
        total = counts.sum(axis=-1, keepdims=True)
        with np.errstate(invalid="ignore"):
            fractions = counts / total
        return AtomCounts(species, counts, fractions, np.sqrt(fractions * (1 - fractions) / total))
    elements, matrix = atom_matrix(species, atoms)
    return AtomCounts(elements, counts @ matrix, *atomic_fractions(counts, matrix))


def atomic_fractions(counts: np.ndarray, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each element's fraction and counting error, from ion `counts` along the last axis.

    Ions arrive independently and their atoms do not, so each ion is one draw. Where there are no
    ions, both are NaN.
    """
    sizes = matrix.sum(axis=1, keepdims=True)
    with np.errstate(invalid="ignore", divide="ignore"):
        total = counts @ sizes
        fraction = counts @ matrix / total
        squares = (
            counts @ matrix**2
            - 2 * fraction * (counts @ (matrix * sizes))
            + fraction**2 * (counts @ sizes**2)
        )
        return fraction, np.sqrt(np.maximum(squares, 0)) / total
