"""The compositions of a network's two phases, from the ions deep within each."""

import numpy as np
import pandas as pd

from napari_ripley.data.atoms import atomic_fractions
from napari_ripley.data.corrected import beside, corrected_tally
from napari_ripley.data.tally import Tally
from napari_ripley.fields.concentration import Field
from napari_ripley.modulations.structure import Structure
from napari_ripley.spatial.hashing import uniform_hashes

COLUMNS = ["element", "rich", "rich_error", "poor", "poor_error"]
_CORE = 0.25
"""The part of each phase that counts as deep within it."""
_AGREEMENT = 0.8
"""The least correlation of the two halves' maps. With less, noise would mix the phases."""
_TWO_LEVELS = (0.8, 1.6)
"""Two phases of these compositions would give this many times the variance that is found. Far
more means a wave with no plateaus, and less means cores that the blur has reached."""


def two_phases(structure: Structure, variance: float) -> tuple[pd.DataFrame, float | None, float]:
    """Return their table, the rich one's share of the ions and its error, if there are two levels.

    Half of the ions are placed by the other half, so that choosing them biases no share.
    """
    pattern = structure.pattern
    grid = structure.grid

    def in_first(points: np.ndarray) -> np.ndarray:
        return uniform_hashes(points, np.uint64(0)) < 0.5

    first = in_first(pattern.positions)
    zones = []
    fields = []
    for half in (first, ~first):
        solute, ions = (
            grid.count(pattern.positions[rows]) for rows in (half & pattern.is_solute, half)
        )
        field = Field(solute, ions, max(structure.reach / structure.voxel, 0.5))
        inside = field.ions > 0.6 * np.average(field.ions, weights=structure.ions)
        fields.append(field.values[structure.ions > 0])
        share = np.mean(field.values[inside] > structure.mean)
        low, high = np.quantile(field.values[inside], [_CORE * (1 - share), 1 - _CORE * share])
        zones.append(
            (inside * (1 * (field.values >= high) + 2 * (field.values <= low)) % 3).ravel()
        )

    def counted(tally: Tally) -> np.ndarray:
        def zones_of(rows: slice) -> np.ndarray:
            points = tally.positions[rows]
            return np.where(in_first(points), *(each[grid.index(points)] for each in zones[::-1]))

        return tally.count_all(zones_of, 3)[1:]

    def table(tally: Tally, counts: np.ndarray) -> pd.DataFrame:
        (rich, poor), errors = atomic_fractions(counts, tally.atoms)
        values = (tally.elements, rich.clip(0, 1), errors[0], poor.clip(0, 1), errors[1])
        return pd.DataFrame(dict(zip(COLUMNS, values, strict=True)))

    tally = Tally(pattern)
    counts = counted(tally)
    rich, poor = counts @ tally.is_solute / counts.sum(axis=1).clip(1)
    ratio = (rich - structure.mean) * (structure.mean - poor) / variance
    share = (structure.mean - poor) / (rich - poor + 1e-12)
    half_width = 4 * structure.reach * min(share, 1 - share)
    is_clear = half_width > 2 * np.sqrt(structure.blur) and np.corrcoef(fields)[0, 1] > _AGREEMENT
    if not (is_clear and _TWO_LEVELS[0] < ratio < _TWO_LEVELS[1]):
        return pd.DataFrame(columns=COLUMNS), None, 0.0
    found = table(tally, counts)
    if (corrected := corrected_tally(pattern)) is not None:
        found = beside(table(corrected, counted(corrected)), found, "rich", "poor")
    # The longest waves tell how the mean would differ in another needle.
    longest = np.average(structure.excess[:3], weights=structure.modes[:3] + 1e-30)
    of_mean = structure.mean * (1 - structure.mean) * (1 + max(longest, 0)) / len(pattern)
    of_levels = np.array([rich * (1 - rich), poor * (1 - poor)]) / counts.sum(axis=1)
    error = np.sqrt(of_mean + of_levels @ [share**2, (1 - share) ** 2]) / (rich - poor)
    return found, float(share), float(error)
