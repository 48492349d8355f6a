"""The elements of the clusters that were found, with molecular ions split into atoms."""

import numpy as np
import pandas as pd

from napari_ripley.base.wording import rounded
from napari_ripley.data.atoms import split_ions
from napari_ripley.data.pattern import Pattern

_MOST_SIZES = 10
_SIZE_COLUMNS = ["radius", "n_clusters", "element", "count", "fraction", "error"]


def overall(pattern: Pattern, table: pd.DataFrame, matrix: pd.DataFrame) -> pd.DataFrame:
    """Return each element's share of all clusters together and of the matrix, richest first."""
    names = list(matrix["species"])
    counts = np.array([_ion_counts(table, names).sum(axis=0), matrix["count"]])
    atoms = split_ions(counts, names, pattern._atoms_of(names))
    columns = {"element": atoms.elements}
    for row, phase in enumerate(("cluster", "matrix")):
        columns |= {phase: atoms.fractions[row], f"{phase}_error": atoms.errors[row]}
    found = pd.DataFrame(columns)[atoms.counts.any(axis=0)]
    return found.sort_values("cluster", ascending=False, kind="stable", ignore_index=True)


def by_size(pattern: Pattern, table: pd.DataFrame, matrix: pd.DataFrame) -> pd.DataFrame:
    """Pool clusters of like radius, in classes of equal number. Cut ones are left out if few."""
    if table.empty:
        return pd.DataFrame(columns=_SIZE_COLUMNS)
    names = list(matrix["species"])
    whole = table[~table["on_edge"]]
    table = (whole if 2 * len(whole) >= len(table) else table).sort_values("radius", kind="stable")
    n_classes = min(int(np.ceil(np.sqrt(len(table)))), _MOST_SIZES)
    radii = np.array_split(table["radius"].to_numpy(), n_classes)
    counts = [part.sum(axis=0) for part in np.array_split(_ion_counts(table, names), n_classes)]
    atoms = split_ions(np.array(counts), names, pattern._atoms_of(names))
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
