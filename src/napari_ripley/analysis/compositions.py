"""The elements in the clusters and in the matrix, by the route that is to be believed."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from napari_ripley.analysis.findings import findings_of
from napari_ripley.base.quantities import Z90
from napari_ripley.base.results import Results
from napari_ripley.data.corrected import count_corrected, labels_near, whole_composition
from napari_ripley.data.pattern import Pattern
from napari_ripley.data.tally import Tally
from napari_ripley.fields.columns import atomic_shares, composition_columns, corrected_columns
from napari_ripley.running.beside import once_for

COLUMNS = ["phase", "element", "value", "low", "high"]


class _Counted(NamedTuple):
    table: pd.DataFrame
    gathered: tuple[float, ...]


def phase_compositions(results: Results) -> pd.DataFrame:
    """Return each ``element``'s share of a ``phase``, with a 90% interval. It may have no rows."""
    waves: Any = results.get("modulation")
    if waves is not None and waves.rich_share is not None:
        table = waves.phases.set_index("element")
        return _stacked({name: (table[name], table[f"{name}_error"]) for name in ("rich", "poor")})
    return _by_route(results).table.copy()


def gathered_peaks(results: Results) -> tuple[float, ...]:
    """Return the masses of the peaks that no ion explains, and that gather in the precipitates."""
    return _by_route(results).gathered


def _by_route(results: Results) -> _Counted:
    answer = findings_of(results)
    if answer.route is None:
        return _Counted(pd.DataFrame(columns=COLUMNS), ())
    if answer.route == "precipitates" and not answer.agree:
        fit = results["precipitates"]  # every summary asks, and counting takes a pass over all ions
        return once_for(fit, "phases", lambda: _count_phases(fit))
    estimate: Any = results["estimate"]
    stretch = Z90 / special.ndtri((1 + estimate.level) / 2)
    rows = []
    for phase in ("cluster", "matrix"):
        ends = estimate.composition[["element", phase, f"{phase}_low", f"{phase}_high"]]
        for element, value, *bounds in ends.itertuples(index=False):
            low, high = np.clip(value + stretch * (np.array(bounds) - value), 0, 1)
            rows.append((phase, element, value, low, high))
    return _Counted(pd.DataFrame(rows, columns=COLUMNS), estimate._composition.gathered)


def all_matrix(pattern: Pattern) -> pd.DataFrame:
    """Return the same for a pattern that holds no second phase."""
    table = whole_composition(pattern).set_index("element")
    return _stacked({"matrix": (table["fraction"], table["error"])})


def _count_phases(fit: Any) -> _Counted:
    pattern = fit._covered
    if pattern.species is None:
        return _Counted(pd.DataFrame(columns=COLUMNS), ())
    shares = atomic_shares(fit.table)
    weights = fit.table["n_ions"] / fit.table["n_ions"].sum()
    inside = weights @ shares
    rich = fit.cluster_concentration
    poor = fit.background_concentration
    # The labelled ions are the whole pattern's, of which the fit may cover only the bulk.
    near = labels_near(fit.pattern, (fit.labels > 0).astype(np.int8))
    tally = Tally(pattern)
    raw = composition_columns(
        pattern, tally, tally.count_all(lambda rows: near(pattern.positions[rows]), 2)[:1]
    )
    by_mass = count_corrected(pattern, near, 2)
    corrected = corrected_columns(pattern, raw, by_mass, slice(1))
    outside = pd.DataFrame(raw | corrected)
    # Blur carries some of the precipitates' ions outside them.
    strayed = max(raw["concentration"][0] - poor.value, 0) / (rich.value - poor.value)
    matrix = (atomic_shares(outside).iloc[0] - strayed * inside).clip(0) / (1 - strayed)
    counting = outside[[f"atomic_sd_{name}" for name in matrix.index]].to_numpy()[0]
    scatter = weights**2 @ (shares - inside) ** 2
    contrast = (inside - matrix).abs() / (rich.value - poor.value)
    table = _stacked(
        {
            "cluster": (inside, np.sqrt(scatter + (contrast * rich.error) ** 2)),
            "matrix": (matrix, np.hypot(counting, contrast[matrix.index] * poor.error)),
        }
    )
    return _Counted(table, () if by_mass is None else pattern._correction.gathered(by_mass[::-1]))


def _stacked(phases: dict[str, tuple[Any, Any]]) -> pd.DataFrame:
    rows = [
        (phase, element, value, max(value - Z90 * error, 0), min(value + Z90 * error, 1))
        for phase, (values, errors) in phases.items()
        for (element, value), error in zip(values.items(), errors[values.index], strict=True)
    ]
    return pd.DataFrame(rows, columns=COLUMNS)
