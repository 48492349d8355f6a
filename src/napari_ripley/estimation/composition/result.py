"""The composition of the clusters and of the matrix, as an estimate holds it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from napari_ripley.base.errors import InputError
from napari_ripley.base.interval import Interval
from napari_ripley.base.stored import stored
from napari_ripley.base.wording import joined, rounded
from napari_ripley.data.corrected import beside
from napari_ripley.data.formulas import as_symbol
from napari_ripley.data.species import listing

PHASES = ("cluster", "matrix")
COLUMNS = ["element", *(phase + end for phase in PHASES for end in ("", "_low", "_high"))]
COLUMNS += [f"{phase}_raw" for phase in PHASES]
PROFILE_COLUMNS = ["distance", "element", "count", "fraction", "error"]


@stored(
    "Composition",
    "table",
    "profile",
    "margins",
    "layered",
    "mixed",
    "elsewhere",
    "solute",
    "gathered",
)
@dataclass(frozen=True, eq=False)
class Composition:
    """Shares of atoms. With no arguments it is the empty one, of an estimate that has none."""

    table: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=COLUMNS))
    profile: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=PROFILE_COLUMNS))
    margins: np.ndarray = field(default_factory=lambda: np.empty((2, 0, 0)))
    """For each phase, the shares' covariance, scaled so that its roots are half an interval."""
    layered: tuple[str, ...] = ()
    """The elements that are distributed within the clusters otherwise than the solute is."""
    mixed: tuple[str, ...] = ()
    """The elements whose share differs from cluster to cluster."""
    elsewhere: tuple[str, ...] = ()
    """The elements that also gather away from the clusters."""
    solute: tuple[str, ...] = ()
    """The solute's elements, if the shares are corrected."""
    gathered: tuple[float, ...] = ()
    """The masses of the peaks that no ion explains, and that gather in the clusters."""

    def __post_init__(self) -> None:
        if "cluster_raw" not in self.table:  # saved before there were corrections
            vars(self)["table"] = beside(self.table, self.table, *PHASES)

    @cached_property
    def cluster_solute(self) -> Interval | None:
        return self._of_solute("cluster")

    @cached_property
    def matrix_solute(self) -> Interval | None:
        return self._of_solute("matrix")

    def _of_solute(self, phase: str) -> Interval | None:
        """Return the corrected share of all the solute's elements."""
        if not self.solute:
            return None
        rows = self.table[self.table["element"].isin(self.solute)]
        chosen = self._chosen(self.solute)
        margins = self.margins[PHASES.index(phase)]
        value, low, high = rows[[phase, f"{phase}_low", f"{phase}_high"]].sum()
        # The elements' own ends, drawn in as far as their errors cancel.
        part = np.sqrt(chosen @ margins @ chosen) / (chosen @ np.sqrt(margins.diagonal()) + 1e-30)
        return Interval(value, value + part * (low - value), min(value + part * (high - value), 1))

    def ratio(
        self, numerator: str | Sequence[str], denominator: str | Sequence[str], phase: str
    ) -> tuple[float, float, float]:
        """Return a ratio and its interval by Fieller's theorem, which may have no upper end."""
        if self.table.empty:
            raise InputError(
                "This estimate has no composition. That needs the verdict 'clustered', and a "
                "pattern whose ions have species."
            )
        if not isinstance(phase, str) or phase not in PHASES:
            raise InputError(f"phase is {phase!r}, but must be 'cluster' or 'matrix'.")
        chosen = np.array([self._chosen(numerator), self._chosen(denominator)], float)
        top, bottom = chosen @ self.table[phase].to_numpy()
        (tops, both), (_, bottoms) = chosen @ self.margins[PHASES.index(phase)] @ chosen.T
        if bottom == 0:
            raise InputError(f"No {denominator} was found in the {phase}. Turn the ratio over.")
        value = float(top / bottom)
        a, b, c = bottom**2 - bottoms, top * bottom - both, top**2 - tops
        root = np.sqrt(max(b**2 - a * c, 0))
        low = c / (b + root) if c > 0 and b + root > 0 else 0
        return value, min(float(low), value), max(float((b + root) / a), value) if a > 0 else np.inf

    def _chosen(self, names: str | Sequence[str]) -> np.ndarray:
        elements = list(self.table["element"])
        wanted = list(names) if isinstance(names, list | tuple) and names else [names]
        wanted = [name if name in elements else as_symbol(str(name)) for name in wanted]
        if unknown := [name for name in wanted if name not in elements]:
            raise InputError(f"There is no {unknown[0]!r}. The elements are: {listing(elements)}.")
        return np.isin(elements, wanted)

    def caveat(self) -> str:
        """Return what the summary must say of these shares, if anything."""
        uneven = joined(list(dict.fromkeys([*self.layered, *self.mixed])))
        return f"their shares of {uneven} are uneven, and given as averages" * bool(uneven)

    def methods(self) -> str:
        """Return its sentence of the methods, after a space."""
        text = (
            " Each element's share of the atoms was extrapolated to the clusters' solute "
            "concentration, from ions in rich and in poor surroundings, with errors by a jackknife."
        )
        return "" if self.table.empty else text

    @property
    def of_clusters(self) -> str:
        return self._listed("cluster")

    @property
    def of_matrix(self) -> str:
        return self._listed("matrix")

    def _listed(self, phase: str) -> str:
        pairs = zip(self.table["element"], self.table[phase], strict=True)
        return ", ".join(f"{element} {100 * share:.3g}" for element, share in pairs)

    def shown(self) -> pd.DataFrame:
        """Return the table as people read it."""
        columns = {"Element": self.table["element"]}
        raws = {}
        for phase, title in zip(PHASES, ("Clusters", "Matrix"), strict=True):
            rows = 100 * self.table.filter(like=phase).to_numpy(float)
            cells = [rounded((row[2] - row[1]) / 2, *row) for row in rows]
            columns[f"{title}, at.%"] = [
                f"{value} ({low} to {high})" for value, low, high, _ in cells
            ]
            if not self.table[phase].equals(self.table[f"{phase}_raw"]):
                raws[f"{title}, raw"] = [raw for *_, raw in cells]
        return pd.DataFrame(columns | raws)


def in_order(profile: pd.DataFrame, elements: Sequence[str]) -> pd.DataFrame:
    """Return a profile ring by ring, and in each ring with the elements in this order."""
    ranks = profile["element"].map({name: rank for rank, name in enumerate(elements)})
    return profile.iloc[np.lexsort((ranks, profile["distance"]))].reset_index(drop=True)
