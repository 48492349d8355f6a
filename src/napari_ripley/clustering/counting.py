"""What the clusters' counts of ions say of their size, which no sideways distortion changes."""

import numpy as np
import pandas as pd

_FEWEST_SOLUTE = 10
"""The axes of fewer ions than this are too uncertain to give a volume."""


def count_radius(table: pd.DataFrame) -> float | None:
    """Return the weighted radius by count, with lobes and cut clusters taken as in the census."""
    if not np.any(table.get("count_radius", np.nan) > 0):  # older tables lack the column
        return None
    parts = (table["share_inside"] * table["n_lobes"]).clip(lower=0.05)
    return float(np.average(table["count_radius"] / np.cbrt(parts), weights=table["n_total"]))


def density_ratio(table: pd.DataFrame) -> float | None:
    """Return how dense the ions are in the clusters' ellipsoids, over the specimen's mean."""
    is_counted = (table.get("count_radius", np.nan) > 0) & (table["n_solute"] >= _FEWEST_SOLUTE)
    if (whole := table[is_counted & ~table["on_edge"] & (table["n_lobes"] == 1)]).empty:
        return None
    # Derived: the determinant of a sample's covariance is too small by this factor.
    shrinking = np.sqrt(np.prod([1 - k / whole["n_solute"] for k in (1, 2, 3)], axis=0))
    imaged = whole[["major_axis", "middle_axis", "minor_axis"]].prod(axis=1) / shrinking
    return float((whole["count_radius"] ** 3).sum() / imaged.sum()) if imaged.any() else None
