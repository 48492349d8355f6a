"""What a study keeps of each needle."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from napari_ripley.analysis.analysis import Analysis
from napari_ripley.analysis.answer import warnings_of
from napari_ripley.analysis.choice import measured_part
from napari_ripley.analysis.compositions import all_matrix, phase_compositions
from napari_ripley.analysis.findings import findings_of
from napari_ripley.analysis.morphology import morphology_of
from napari_ripley.base.quantities import CORRECTED, Z90, quantity_named
from napari_ripley.base.stored import stored
from napari_ripley.data.corrected import corrected_tally
from napari_ripley.data.pattern import Pattern
from napari_ripley.modulations.result import lacks_sizes
from napari_ripley.studies.agreeing import Vote

VALUE_COLUMNS = ["quantity", "value", "low", "high", "shared"]
UNFINISHED = "It has not been analysed yet. Run the study again."

_LEAST_SHARED = {"weighted_radius": 0.015, "mean_radius": 0.02, "wavelength": 0.01}
_LEAST_SHARED |= {"number_density": 0.025, "volume_fraction": 0.025, "amplitude": 0.04}
_USUALLY_SHARED = 0.008
"""The relative errors that the methods make alike on every needle of an alloy."""


@stored(
    "StudyNeedle",
    *("name", "condition", "stage", "file", "key", "ranges", "vote", "error", "report", "facts"),
    *("values", "sizes", "correlation", "warnings", "notes"),
)
@dataclass(frozen=True, eq=False)
class Needle:
    name: str
    condition: str
    stage: str
    """Its time or dose, as text."""
    file: str
    key: str
    ranges: Any = None
    """Its own range file, if the sheet names one."""
    vote: Vote | None = None
    error: str | None = UNFINISHED
    report: str | None = None
    facts: dict[str, Any] = field(default_factory=dict)
    values: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=VALUE_COLUMNS))
    """With the 90% interval for the material, and the error that is ``shared`` by its fellows."""
    sizes: pd.DataFrame | None = None
    correlation: pd.DataFrame | None = None
    warnings: tuple[str, ...] = ()
    """Those of its own analysis."""
    notes: tuple[str, ...] = ()
    """Those that the study must repeat."""

    @property
    def is_empty(self) -> bool:
        """Whether it is known to hold no precipitates."""
        return not self.values["value"][self.values["quantity"] == "number_density"].all()


def kept_of(analysis: Analysis) -> dict[str, Any]:
    """Return the fields of a `Needle` that come from its analysis."""
    results = analysis._usual
    part = measured_part(analysis)
    answer = findings_of(results)
    morphology = morphology_of(results)
    fit: Any = results.get("precipitates")
    waves: Any = results.get("modulation")
    clusters = None if lacks_sizes(results) else analysis.clusters
    facts = {
        "morphology": morphology,
        "solute": " ".join(analysis._solute_values["solute"]),
        "n_ions": len(analysis.pattern),
        "volume": 0.0 if part is None else part.window.volume,
        "route": answer.route,
        "is_doubtful": answer.is_doubtful,
        "n_precipitates": len(fit.table) if fit and answer.route else None,
        "is_corrected": analysis.pattern._correction is not None,
        **{f"msa_{name}": getattr(clusters, name, None) for name in _OF_THE_MSA},
    }
    rows = [] if part is None else list(_values(analysis, part, morphology))
    return {
        "error": None,
        "facts": facts,
        "values": pd.DataFrame(rows, columns=VALUE_COLUMNS),
        "sizes": fit._sizes if fit and answer.route else None,
        "correlation": waves and waves.correlation,
        "warnings": tuple(warnings_of(analysis)),
        "notes": (f"Its values are in doubt. {answer.reason}",) * answer.is_doubtful,
    }


_OF_THE_MSA = ("n_clusters", "weighted_radius", "number_density")


def _values(analysis: Analysis, part: Pattern, morphology: str) -> Iterator[tuple[Any, ...]]:
    results = analysis._usual
    answer = findings_of(results)
    # The fit's errors and a composition's are mostly of counting. The estimator's are its model's.
    for row in answer.table.itertuples():
        is_counted = row.route == "precipitates" or row.quantity in CORRECTED
        of_model = 1 if answer.is_doubtful else 0.25 if is_counted else 0.5
        yield _row(row.quantity, row.value, row.low, row.high, of_model * row.error)
    shares = phase_compositions(results)
    if lacks_sizes(results):
        waves: Any = results["modulation"]
        for name in ("wavelength", "correlation_length", "amplitude"):
            if found := getattr(waves, name):
                yield _row(name, found.value, found.low, found.high)
        if (share := waves.rich_share) is not None:
            half = Z90 * waves._rich_share_error
            yield _row("rich_share", share, max(share - half, 0), min(share + half, 1))
    elif answer.route is None and _holds_none(analysis, morphology):
        yield "number_density", 0.0, 0.0, -np.log(0.05) / part.window.volume, 0.0
        yield "volume_fraction", 0.0, 0.0, 0.0, 0.0
        shares = shares if part.species is None else all_matrix(part)
        if not analysis._has_no_solute:
            yield from _solute_of_matrix(part, shares)
    for row in shares.itertuples() if part.solute else ():
        of_model = (row.high - row.low) / (8 * Z90)
        yield _row(f"{row.phase}_{row.element}", row.value, row.low, row.high, of_model)


def _holds_none(analysis: Analysis, morphology: str) -> bool:
    """The envelope test calls one random needle in twenty something else, which is not measured."""
    verdict = analysis.estimate and analysis.estimate.verdict
    return morphology in ("random", "order", "gradient") or verdict == "no clusters"


def _solute_of_matrix(part: Pattern, shares: pd.DataFrame) -> Iterator[tuple[Any, ...]]:
    raw = part.solute_fraction
    half = Z90 * np.sqrt(raw * (1 - raw) / len(part))
    yield _row("background_concentration", raw, max(raw - half, 0), raw + half)
    if (tally := corrected_tally(part)) is not None:
        own = shares[shares["element"].isin(np.array(tally.elements)[tally.solute_elements])]
        value = own["value"].sum()
        half = np.linalg.norm(own["high"] - own["value"])
        yield _row("matrix_solute", value, max(value - half, 0), value + half)


def _row(name: str, value: float, low: float, high: float, of_model: float = 0) -> tuple[Any, ...]:
    scale = min(value, 1 - value) if quantity_named(name).is_fraction else value
    return name, value, low, high, max(scale * _LEAST_SHARED.get(name, _USUALLY_SHARED), of_model)
