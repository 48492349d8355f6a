"""How counts of ions by mass become counts of atoms, in any part of a specimen."""

from dataclasses import dataclass

import numpy as np

from napari_ripley.base.stored import stored
from napari_ripley.data.mass_search import search_masses

_LEAST_GATHERED = 0.02
"""An unexplained peak is named from this many ions to an atom of the clusters. By judgement."""


@stored("Correction", "edges", "classes", "elements", "atoms", "misfit", "rivals", "unexplained")
@dataclass(frozen=True, eq=False)
class Correction:
    """What an ion counts as, by the class of its mass: a peak's top, a tail or the background.

    The counts are linear, so they are unbiased however few the ions, and can be negative.
    """

    edges: np.ndarray
    """In Da."""
    classes: np.ndarray
    """Below, between and above the edges."""
    elements: tuple[str, ...]
    atoms: np.ndarray
    """By class and element."""
    misfit: np.ndarray
    """The relative error of each class's count beyond chance, from the fit."""
    rivals: np.ndarray
    """The `atoms` under each other reading of the peaks that cannot be ruled out."""
    unexplained: dict[float, np.ndarray]
    """For the mass of each peak that no ion explains, what each class adds to its count."""

    def classes_of(self, masses: np.ndarray) -> np.ndarray:
        return self.classes.take(search_masses(self.edges, masses))

    def gathered(self, phases: np.ndarray) -> tuple[float, ...]:
        """Return the unexplained peaks that are far richer in the first of two rows of counts."""
        atoms = (phases @ self.atoms).sum(axis=1)
        shares = {mass: phases @ weights / atoms for mass, weights in self.unexplained.items()}
        return tuple(mass for mass, (rich, poor) in shares.items() if rich - poor > _LEAST_GATHERED)

    def shifts(self, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return how the atoms' shares move with each class's misfit, and with each rival."""
        atoms = counts @ self.atoms
        moved = atoms + (self.misfit * counts)[:, None] * self.atoms, counts @ self.rivals
        own = atoms / atoms.sum()
        misfit, rivals = (each / each.sum(axis=1, keepdims=True) - own for each in moved)
        return misfit, rivals
