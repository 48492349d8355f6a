"""The elements of the clusters that were found, with molecular ions split into atoms."""

import numpy as np
import pandas as pd

from napari_ripley.base.wording import rounded
from napari_ripley.data.atoms import AtomCounts, atomic_fractions, split_ions
from napari_ripley.data.corrected import beside, corrected_tally, labels_near
from napari_ripley.data.pattern import Pattern

_MOST_SIZES = 10
_SIZE_COLUMNS = ["radius", "n_clusters", "element", "count", "fraction", "error"]


def count_by_mass(
    pattern: Pattern, labels: np.ndarray, n_clusters: int
) -> tuple[np.ndarray | None, pd.DataFrame | None]:
    """Return each label's counts by class of mass, and the spectra of clusters and matrix.

    An unranged ion goes with the nearest ranged one.
    """
    if (tally := corrected_tally(pattern)) is None:
        return None, None
    labels_at = labels_near(pattern, labels)
    masses = pattern._spectrum.table["mass_to_charge"].to_numpy()
    step = masses[1] - masses[0]
    bins = len(masses), (masses[0] - step / 2, masses[-1] + step / 2)
    spectra = {phase: np.zeros(len(masses), np.int64) for phase in ("cluster", "matrix")}

    def labels_of(rows: slice) -> np.ndarray:
        found = labels_at(tally.positions[rows])
        for counts, own in zip(spectra.values(), (found > 0, found == 0), strict=True):
            counts += np.histogram(
                pattern._ions.mass_to_charge[rows][own & tally.inside[rows]], *bins
            )[0]
        return found

    counts = tally.by_class(tally.count_all(labels_of, n_clusters + 1))
    return counts, pd.DataFrame({"mass_to_charge": masses, **spectra})


def overall(
    pattern: Pattern, table: pd.DataFrame, matrix: pd.DataFrame, by_mass: np.ndarray | None
) -> pd.DataFrame:
    """Return each element's share of all clusters together and of the matrix, richest first."""
    names = list(matrix["species"])
    counts = np.array([_ion_counts(table, names).sum(axis=0), matrix["count"]])
    atoms = split_ions(counts, names, pattern._atoms_of(names))
    found = _by_phase(atoms)
    if by_mass is not None:
        corrected = _corrected(pattern, np.array([by_mass[1:].sum(axis=0), by_mass[0]]))
        found = beside(_by_phase(corrected), found, "cluster", "matrix")
    return found.sort_values("cluster", ascending=False, kind="stable", ignore_index=True)


def _by_phase(atoms: AtomCounts) -> pd.DataFrame:
    columns = {"element": atoms.elements}
    for row, phase in enumerate(("cluster", "matrix")):
        columns |= {phase: atoms.fractions[row], f"{phase}_error": atoms.errors[row]}
    return pd.DataFrame(columns)[atoms.counts.any(axis=0)]


def _corrected(pattern: Pattern, counts: np.ndarray) -> AtomCounts:
    correction = pattern._correction
    assert correction is not None
    fractions, errors = atomic_fractions(counts, correction.atoms)
    return AtomCounts(
        [*correction.elements], counts @ correction.atoms, fractions.clip(0, 1), errors
    )


def by_size(
    pattern: Pattern, table: pd.DataFrame, matrix: pd.DataFrame, by_mass: np.ndarray | None
) -> pd.DataFrame:
    """Pool clusters of like radius, in classes of equal number. Cut ones are left out if few."""
    if table.empty:
        return pd.DataFrame(columns=_SIZE_COLUMNS)
    names = list(matrix["species"])
    whole = table[~table["on_edge"]]
    table = (whole if 2 * len(whole) >= len(table) else table).sort_values("radius", kind="stable")
    n_classes = min(int(np.ceil(np.sqrt(len(table)))), _MOST_SIZES)
    radii = np.array_split(table["radius"].to_numpy(), n_classes)
    each = _ion_counts(table, names) if by_mass is None else by_mass[table["cluster"]]
    counts = np.array([part.sum(axis=0) for part in np.array_split(each, n_classes)])
    atoms = (
        split_ions(counts, names, pattern._atoms_of(names))
        if by_mass is None
        else _corrected(pattern, counts)
    )
    columns = (
        np.repeat([part.mean() for part in radii], len(atoms.elements)),
        np.repeat([len(part) for part in radii], len(atoms.elements)),
        atoms.elements * n_classes,
        *(values.ravel() for values in atoms[1:]),
    )
    found = pd.DataFrame(dict(zip(_SIZE_COLUMNS, columns, strict=True)))
    return found[np.tile(atoms.counts.any(axis=0), n_classes)].reset_index(drop=True)


def shown(composition: pd.DataFrame) -> pd.DataFrame:
    """Return the table of `overall` as people read it."""
    columns = {"Element": composition["element"]}
    for phase, title in (("cluster", "Clusters"), ("matrix", "Matrix")):
        pairs = 100 * composition[[phase, f"{phase}_error"]].to_numpy(float)
        columns[f"{title}, at.%"] = [
            "–" if np.isnan(share) else " ± ".join(rounded(error, share, error))
            for share, error in pairs
        ]
    return pd.DataFrame(columns)


def _ion_counts(table: pd.DataFrame, names: list[str]) -> np.ndarray:
    return table[[f"count_{name}" for name in names]].to_numpy(np.int64)
