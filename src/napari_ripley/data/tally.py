"""Count a pattern's ions in bins, so that every element's atoms can be read from the counts."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from napari_ripley.base.errors import InputError
from napari_ripley.base.wording import joined
from napari_ripley.data.atoms import atom_matrix, atomic_fractions
from napari_ripley.data.pattern import Pattern
from napari_ripley.running.stopping import checkpoint

_CHUNK = 1 << 19


def chunks(count: int) -> Iterator[slice]:
    """Yield the rows of many ions in parts, between which the job can be cancelled."""
    for start in range(0, count, _CHUNK):
        checkpoint()
        yield slice(start, min(start + _CHUNK, count))


class Tally:
    """Sorts ions into kinds: the ions of one kind have the same atoms, and all or none is solute.

    Attributes
    ----------
    elements : list of str
        Those that occur. Without species they are "solute" and "host".
    atoms : (kinds, elements) array of int
    is_solute : (kinds,) array of bool
    species : list of str
        The name of each kind.
    """

    def __init__(self, pattern: Pattern) -> None:
        self._pattern = pattern
        if pattern.species is None:
            species = ["host", "solute"]
            elements, atoms = ["solute", "host"], np.array([[0, 1], [1, 0]])
        else:
            names = [str(name) for name in pattern.species.categories]
            elements, atoms = atom_matrix(["unranged", *names], [(), *pattern._atoms_of(names)])
            atoms = np.repeat(atoms, 2, axis=0)
            species = [name for name in ["unranged", *names] for _ in range(2)]
        totals = sum(
            np.bincount(self._codes(rows), minlength=len(atoms)) for rows in chunks(len(pattern))
        )
        used = np.flatnonzero(totals)
        self._kind_of = np.zeros(len(atoms), np.min_scalar_type(len(used)))
        self._kind_of[used] = np.arange(len(used))
        present = np.flatnonzero(atoms[used].any(axis=0))
        self.elements = [elements[column] for column in present]
        self.atoms: np.ndarray = atoms[used][:, present]
        self.species = [species[code] for code in used]
        self.is_solute: np.ndarray = used % 2 == 1
        self.totals: np.ndarray = np.asarray(totals)[used]

    def __len__(self) -> int:
        return len(self.atoms)

    def _codes(self, rows: slice | np.ndarray) -> np.ndarray:
        species, codes = self._pattern.species, self._pattern.is_solute[rows].astype(np.intp)
        return codes if species is None else codes + 2 * (species.codes[rows].astype(np.intp) + 1)

    def kinds(self, rows: slice | np.ndarray) -> np.ndarray:
        return self._kind_of[self._codes(rows)]

    @cached_property
    def solute_and_host(self) -> np.ndarray:
        """A matrix like `atoms` with two columns: the solute's atoms, and all others.

        If the solute is all ions with oxygen, then FeO has one solute atom. If it is FeO, two.
        """
        sizes = self.atoms.sum(axis=1)
        only_solute = ~self.atoms[~self.is_solute].any(axis=0)
        own = self.atoms @ only_solute.astype(int)
        solute = np.where(own > 0, own, sizes * self.is_solute)
        return np.column_stack([solute, sizes - solute])

    def count(self, bins: np.ndarray, kinds: np.ndarray, n_bins: int) -> np.ndarray:
        """Return the (n_bins, kinds) counts of ions."""
        cells = bins.astype(np.intp) * len(self) + kinds
        return np.bincount(cells, minlength=n_bins * len(self)).reshape(n_bins, len(self))

    def count_all(self, bins_of: Callable[[slice], np.ndarray], n_bins: int) -> np.ndarray:
        """Count all the pattern's ions, in the bins that a function gives to each chunk."""
        counts = np.zeros((n_bins, len(self)), np.int64)
        for rows in chunks(len(self._pattern)):
            counts += self.count(bins_of(rows), self.kinds(rows), n_bins)
        return counts

    def table(self, distances: np.ndarray, counts: np.ndarray) -> pd.DataFrame:
        """Return a row for each element and each bin that holds ions."""
        filled = counts.any(axis=1)
        fraction, error = atomic_fractions(counts[filled], self.atoms)
        return pd.DataFrame(
            {
                "distance": np.tile(distances[filled], len(self.elements)),
                "element": np.repeat(self.elements, filled.sum()),
                "count": (counts[filled] @ self.atoms).T.ravel(),
                "fraction": fraction.T.ravel(),
                "error": error.T.ravel(),
            }
        )


def place_of(element: object, elements: list[str]) -> int:
    """Return an element's place in the list, or raise an `InputError`."""
    if not isinstance(element, str) or element not in elements:
        raise InputError(f"There is no element {element!r} here. Choose from {joined(elements)}.")
    return elements.index(element)
