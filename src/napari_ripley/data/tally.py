"""The table of a pattern's kinds of ion by their elements, and counts of those kinds in bins."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from napari_ripley.base.errors import InputError
from napari_ripley.base.wording import joined
from napari_ripley.data.atoms import atomic_fractions
from napari_ripley.data.pattern import Pattern
from napari_ripley.running.stopping import slices


def chunks(count: int) -> Iterator[slice]:
    """Yield the rows of many ions in parts, between which the job can be cancelled."""
    return slices(count, 1 << 19)


class Tally:
    """Sorts ions into kinds: the ions of one kind have the same atoms, and all or none is solute.

    Parameters
    ----------
    pattern : Pattern
    unranged : str
        The species, and the element, that unranged ions count as.

    Attributes
    ----------
    species : list of str
        The name of each kind that occurs. Without species they are "host" and "solute".
    is_solute, is_ranged : (kinds,) arrays of bool
    totals : (kinds,) array of int
    elements : list of str
    atoms : (kinds, elements) array
    positions : (n, 3) array
        Of the ions that it counts.
    inside : (n,) array of bool, or None for all
        Which of those lie in the window.
    """

    def __init__(
        self,
        pattern: Pattern,
        *,
        unranged: str = "unranged",
    ) -> None:
        self._pattern = pattern
        self.positions = pattern.positions
        if pattern.species is None:
            names = ["host", "solute"]
        else:
            names = [str(name) for name in [unranged, *pattern.species.categories] for _ in (0, 1)]
        totals = np.array([len(pattern) - pattern.n_solute, pattern.n_solute])
        if pattern.species is not None:
            every, solute = pattern._species_counts
            ranged = np.c_[every - solute, solute]
            totals = np.r_[totals - ranged.sum(axis=0), ranged.ravel()]
        used = np.flatnonzero(totals)
        self._kind_of = np.zeros(len(names), np.min_scalar_type(len(used)))
        self._kind_of[used] = np.arange(len(used))
        self.species = [names[code] for code in used]
        self.is_solute: np.ndarray = used % 2 == 1
        self.is_ranged: np.ndarray = (used > 1) | (pattern.species is None)
        self.totals: np.ndarray = totals[used]

    def __len__(self) -> int:
        return len(self.totals)

    @property
    def inside(self) -> np.ndarray | None:
        return self._pattern._inside

    def atoms_of(self, kinds: Iterable[int]) -> tuple[list[str], np.ndarray]:
        """Return the elements of some kinds, and their rows. A label is one atom of itself."""
        names = [self.species[kind] for kind in kinds]
        rows = [
            dict(atoms or [(name, 1)])
            for name, atoms in zip(names, self._pattern._atoms_of(names), strict=True)
        ]
        elements = list(dict.fromkeys(element for row in rows for element in row))
        if self._pattern.species is None:
            elements.reverse()  # the solute first
        matrix = np.array([[row.get(element, 0) for element in elements] for row in rows])
        return elements, matrix.reshape(len(rows), len(elements))

    @cached_property
    def _table(self) -> tuple[list[str], np.ndarray]:
        # On demand, since thousands of labels would make a vast matrix.
        return self.atoms_of(range(len(self)))

    @property
    def elements(self) -> list[str]:
        return self._table[0]

    @property
    def atoms(self) -> np.ndarray:
        return self._table[1]

    def _codes(self, rows: slice | np.ndarray) -> np.ndarray:
        species = self._pattern.species
        is_solute = self._pattern.is_solute[rows].view(np.uint8)
        return (
            is_solute
            if species is None
            else (2 * species.codes[rows].astype(np.int32) + 2) | is_solute
        )

    def kinds(self, rows: slice | np.ndarray) -> np.ndarray:
        return self._kind_of.take(self._codes(rows))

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
        for rows in chunks(len(self.positions)):
            counts += self.count(bins_of(rows), self.kinds(rows), n_bins)
        return counts

    def table(self, distances: np.ndarray, counts: np.ndarray) -> pd.DataFrame:
        """Return a row for each element and each bin that holds atoms."""
        filled = counts @ self.atoms.sum(axis=1) > 0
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
