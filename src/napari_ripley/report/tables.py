"""The tables of a report, and an analysis as one row of a batch's summary."""

from typing import Any

import pandas as pd

from napari_ripley.analysis.analysis import Analysis
from napari_ripley.base.quantities import LABELS
from napari_ripley.report.plots import spectrum_table

TABLE_NAMES = (
    *("composition", "ranges", "spectrum", "envelope", "estimate", "model-check", "clusters"),
    *("matrix", "neighbours", "sizes"),
)


def report_tables(analysis: Analysis) -> dict[str, pd.DataFrame]:
    """Return those of `TABLE_NAMES` that the analysis has."""
    ions, clusters = analysis.ions, analysis.clusters
    tables = {}
    if ions is not None and ions.species is not None:
        tables["composition"] = ions.composition()
    if ions is not None and ions.ranges:
        rows = [(item.name, item.low, item.high) for item in ions.ranges]
        tables["ranges"] = pd.DataFrame(rows, columns=["species", "low", "high"])
    if ions is not None and ions.mass_to_charge is not None:
        tables["spectrum"] = spectrum_table(ions)
    for name, result in {
        "envelope": analysis.envelope,
        "estimate": analysis.estimate,
        "model-check": analysis.model_check,
        "clusters": clusters,
    }.items():
        if result is not None:
            tables[name] = result.table
    if clusters is not None:
        tables["matrix"] = clusters.matrix_composition
        tables["neighbours"] = clusters.neighbour_distances
        tables["sizes"] = clusters.size_distribution
    return tables


def summary_row(analysis: Analysis) -> dict[str, Any]:
    """Return the main numbers, with the same columns for every analysis."""
    pattern = analysis.pattern
    envelope, estimate, clusters = analysis.envelope, analysis.estimate, analysis.clusters
    row: dict[str, Any] = {
        "solute": " ".join(pattern.solute),
        "n_points": len(pattern),
        "n_solute": pattern.n_solute,
        "volume": pattern.window.volume,
        **{name: getattr(envelope, name, None) for name in ("p_value", "explained_by_drift")},
        **{name: getattr(estimate, name, None) for name in ("verdict", "level")},
    }
    for name in LABELS:
        interval = getattr(estimate, name, None)
        for end, suffix in (("value", ""), ("low", "_low"), ("high", "_high")):
            row[name + suffix] = getattr(interval, end, None)
    row["model_check_p_value"] = getattr(analysis.model_check, "p_value", None)
    for name in ("d_max", "n_min", "order", "envelope", "erosion", "n_clusters", *LABELS):
        if name != "radius_blur":
            row[f"msa_{name}"] = getattr(clusters, name, None)
    return row | {"summary": analysis.summary, "notes": " ".join(analysis.notes)}


def comparison(analysis: Analysis) -> pd.DataFrame:
    """Set the estimate beside the MSA's values and any truth, as text for people to read."""
    estimate, clusters, simulation = analysis.estimate, analysis.clusters, analysis.simulation
    columns = {"Quantity": list(LABELS.values())}
    if simulation is not None:
        columns["Truth"] = [figure(simulation.truth.get(name)) for name in LABELS]
    if estimate is not None and estimate.verdict == "clustered":
        intervals = [getattr(estimate, name) for name in LABELS]
        columns["Estimate"] = [figure(getattr(found, "value", None)) for found in intervals]
        columns[f"{100 * estimate.level:g}% interval"] = [
            "" if found is None else f"{figure(found.low)} to {figure(found.high)}"
            for found in intervals
        ]
    if clusters is not None:
        columns["MSA"] = [figure(getattr(clusters, name, None)) for name in LABELS]
    table = pd.DataFrame(columns)
    return table[(table.iloc[:, 1:] != "").any(axis=1)]


def figure(value: Any) -> str:
    """Return a cell as people read it: counts whole, other numbers to three digits."""
    if pd.isna(value):
        return ""
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    if pd.api.types.is_integer(value):
        return f"{value:,}"
    if pd.api.types.is_float(value):
        return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:#.3g}".removesuffix(".")
    return str(value)
