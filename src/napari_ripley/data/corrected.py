"""Counts of all ions in a pattern's window by their masses, for corrected compositions."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd

from napari_ripley.data.correction import Correction
from napari_ripley.data.pattern import Pattern
from napari_ripley.data.tally import Tally, chunks
from napari_ripley.running.beside import once_for
from napari_ripley.spatial.nearest_label import nearest_labels

_UNRANGED, _HOST, _SOLUTE = range(3)


class CorrectedTally(Tally):
    """Takes in the unranged ions too. A kind is a class of masses with one part in the pattern.

    Attributes
    ----------
    in_pattern : (kinds,) array of bool
    classes : (kinds,) array of int
    solute_elements : (elements,) array of bool
        Those that only the solute's species hold.
    """

    def __init__(self, pattern: Pattern, correction: Correction) -> None:
        ions = pattern._ions
        raw = Tally(pattern)
        roles = np.where(ions.species.categories.isin(pattern.solute), _SOLUTE, _HOST)
        roles = np.r_[roles, _UNRANGED if raw.is_ranged.all() else _HOST]
        self.correction = correction
        self.positions = ions._rows
        codes = np.empty(len(ions), np.uint16)
        self._inside = np.empty(len(ions), bool)
        totals = np.zeros(3 * len(correction.atoms), np.int64)
        for rows in chunks(len(ions)):
            self._inside[rows] = pattern.window.contains(self.positions[rows])
            own = (
                3 * correction.classes_of(ions.mass_to_charge[rows])
                + roles[ions.species.codes[rows]]
            )
            # Masses beyond the fit count as nothing, and so do the ions outside.
            codes[rows] = np.where(self._inside[rows], own, 3 * correction.classes[0])
            totals += np.bincount(codes[rows], minlength=len(totals))
        used = np.flatnonzero(totals)
        self._kinds = (np.cumsum(totals > 0) - 1).astype(np.min_scalar_type(len(used)))[codes]
        self.totals = totals[used]
        self.classes = used // 3
        self.is_solute = used % 3 == _SOLUTE
        self.in_pattern = used % 3 != _UNRANGED
        self._table = list(correction.elements), correction.atoms[self.classes]
        of_solute = np.array(raw.elements)[~raw.atoms[~raw.is_solute].any(axis=0)]
        self.solute_elements = np.isin(self.elements, of_solute)

    @property
    def inside(self) -> np.ndarray:
        return self._inside

    def kinds(self, rows: slice | np.ndarray) -> np.ndarray:
        return self._kinds[rows]

    @cached_property
    def solute_and_host(self) -> np.ndarray:
        return self.atoms @ np.c_[self.solute_elements, ~self.solute_elements]

    def by_class(self, counts: np.ndarray) -> np.ndarray:
        return counts @ np.eye(len(self.correction.atoms), dtype=counts.dtype)[self.classes]

    def table_beside(
        self, raw: pd.DataFrame, distances: np.ndarray, counts: np.ndarray
    ) -> pd.DataFrame:
        """Return the `table` of the bins that a raw one has, with that one's fractions."""
        table = self.table(distances, counts * np.isin(distances, raw["distance"])[:, None])
        before = raw.groupby(["distance", "element"])["fraction"].mean()
        found = before.reindex(
            pd.MultiIndex.from_frame(table[["distance", "element"]]), fill_value=0
        )
        return table.assign(fraction=table["fraction"].clip(0, 1), raw=found.to_numpy())


def corrected_tally(pattern: Pattern) -> CorrectedTally | None:
    """Return the pattern's, which is made once, or None if its compositions are raw."""
    if (correction := pattern._correction) is None:
        return None
    return once_for(pattern, "corrected tally", lambda: CorrectedTally(pattern, correction))


def count_corrected(
    pattern: Pattern, bins_at: Callable[[np.ndarray], np.ndarray], n_bins: int
) -> np.ndarray | None:
    """Return the counts by bin and class of mass, in the bins that a function gives to points."""
    if (tally := corrected_tally(pattern)) is None:
        return None
    return tally.by_class(tally.count_all(lambda rows: bins_at(tally.positions[rows]), n_bins))


def beside(corrected: pd.DataFrame, raw: pd.DataFrame, *columns: str) -> pd.DataFrame:
    """Add the raw values of these columns to a table with a row for each element."""
    found = raw.set_index("element")[list(columns)].reindex(corrected["element"], fill_value=0)
    return corrected.assign(**{f"{name}_raw": found[name].to_numpy(float) for name in columns})


def whole_composition(pattern: Pattern) -> pd.DataFrame:
    def table(tally: Tally) -> pd.DataFrame:
        found = tally.table(np.zeros(1), tally.totals[None])[["element", "fraction", "error"]]
        return found.assign(fraction=found["fraction"].clip(0, 1))

    raw = table(Tally(pattern))
    tally = corrected_tally(pattern)
    return raw if tally is None else beside(table(tally), raw, "fraction")


def labels_near(pattern: Pattern, labels: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Return what gives points the label of the pattern's nearest, where most labels are 0."""
    return nearest_labels(pattern.positions, labels, pattern.window.bounds, 2 * pattern.spacing)
