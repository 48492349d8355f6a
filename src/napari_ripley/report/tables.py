"""The tables of a report, and an analysis as one row of a batch's summary."""

from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from napari_ripley.analysis.analysis import Analysis
from napari_ripley.analysis.findings import findings_of
from napari_ripley.analysis.kinds import KINDS
from napari_ripley.analysis.morphology import morphology_of
from napari_ripley.base.quantities import IONIC, QUANTITIES
from napari_ripley.base.results import Result
from napari_ripley.clustering.clusters import Clusters
from napari_ripley.data.ions import Ions
from napari_ripley.modulations.result import lacks_sizes
from napari_ripley.report.contents import CONTENTS
from napari_ripley.spectra.result import Spectrum

_FITTED = {"peaks": "peaks", "ions": "ions", "atoms": "composition"}
"""The files of the spectrum's fit, with its tables."""

_BIN_DA = 0.02
_MOST_BINS = 20_000
_SAMPLE = 200_000


def usual_table_names() -> list[str]:
    """Return the names of all tables of the data, and of results that go by their kind's name."""
    return [
        "composition",
        "ranges",
        "spectrum",
        "findings",
        "index",
        *_FITTED,
        *(name for kind in KINDS for name in kind._tables),
    ]


def report_tables(analysis: Analysis) -> dict[str, pd.DataFrame]:
    ions = analysis.ions
    fit = analysis.pattern._spectrum
    tables = {}
    if ions is not None and ions.species is not None:
        tables["composition"] = ions.composition()
    if ions is not None and ions.ranges:
        rows = [(item.name, item.low, item.high) for item in ions.ranges]
        tables["ranges"] = pd.DataFrame(rows, columns=["species", "low", "high"])
    if ions is not None and ions.mass_to_charge is not None:
        tables["spectrum"] = spectrum_table(ions, fit)
    if fit is not None:
        tables |= {name: getattr(fit, source) for name, source in _FITTED.items()}
    if len(found := findings_of(analysis._usual).table):
        tables["findings"] = found
    for name, result in analysis.results.items():
        prefix = "" if name == result.kind else f"{name}-"
        tables |= {prefix + key: getattr(result, source) for key, source in result._tables.items()}
    return tables


def index_of(analysis: Analysis, files: dict[str, str]) -> pd.DataFrame:
    """Say what each file holds, given their names by those of the `report_tables`."""
    holds = CONTENTS.copy()
    for name, result in analysis.results.items():
        for key in result._tables:
            text = titled(CONTENTS.get(key, result._title), name, result)
            holds[key if name == result.kind else f"{name}-{key}"] = text
    return pd.DataFrame({"file": files.values(), "holds": [holds[table] for table in files]})


def shown_ions(
    composition: pd.DataFrame, titles: tuple[str, ...] = ("Species", "Ions", IONIC)
) -> pd.DataFrame:
    """Return a table of species with their counts as people read it."""
    shares = 100 * composition[["fraction", "error"]]
    return composition.assign(**shares).set_axis([*titles, "± error"], axis=1)


def summary_row(analysis: Analysis) -> dict[str, Any]:
    """Return the main numbers, with the same columns for every analysis."""
    pattern = analysis.pattern
    results = analysis._usual
    row: dict[str, Any] = {
        "solute": " ".join(analysis._solute_values["solute"]),
        "n_points": len(pattern),
        "n_solute": analysis._solute_values["n_solute"],
        "volume": pattern.window.volume,
    }
    for kind in KINDS:
        for column, path in kind._columns.items():
            row[column] = reduce(_attribute, path.split("."), results.get(kind.kind))
    if lacks_sizes(results):
        row |= {f"msa_{name}": None for name in QUANTITIES if f"msa_{name}" in row}
    return row | {
        "morphology": morphology_of(results),
        "summary": analysis.summary,
        "notes": " ".join(analysis.notes),
    }


def _attribute(owner: Any, name: str) -> Any:
    return None if owner is None else getattr(owner, name)


def comparison(analysis: Analysis) -> pd.DataFrame:
    """Set the results' values side by side, as text for people to read."""
    columns = {"Quantity": [each.label(analysis.pattern._percent) for each in QUANTITIES.values()]}
    for name, result in analysis.results.items():
        if isinstance(result, Clusters) and lacks_sizes(analysis.results):
            continue
        for title, cells in result._compared().items():
            columns[titled(title, name, result)] = [
                cells.get(quantity, "") for quantity in QUANTITIES
            ]
    table = pd.DataFrame(columns)
    return table[(table.iloc[:, 1:] != "").any(axis=1)]


def titled(title: str, name: str, result: Result) -> str:
    """Tell a result with a name of the user's own from the usual one of its kind."""
    return title if name == result.kind else f"{title} ({name})"


def spectrum_table(ions: Ions, fit: Spectrum | None = None) -> pd.DataFrame:
    """Count ions in bins of ``mass_to_charge``, over all ranges and all but the rarest masses."""
    mass = ions.mass_to_charge
    assert mass is not None
    sample = mass[:: len(mass) // _SAMPLE + 1].astype(float)
    sample = sample[np.abs(sample) < 1e12]
    ends = [0.0, *(np.quantile(sample, [0.001, 0.999]) if len(sample) else ())]
    ends += [bound for item in ions.ranges for bound in (item.low, item.high)]
    low, high = np.floor(min(ends)), np.ceil(1.03 * max(ends) + 1)
    bins = min(round((high - low) / _BIN_DA), _MOST_BINS)
    # Bins are centred on whole numbers, so that codes do not straddle an edge.
    half = (high - low) / bins / 2
    counts, edges = np.histogram(mass, bins, (np.float64(low - half), np.float64(high - half)))
    table = pd.DataFrame({"mass_to_charge": (edges[:-1] + half).round(6), "count": counts})
    for name in () if fit is None else ("fit", "background"):
        curve = fit.table["mass_to_charge"], fit.table[name] * 2 * half / _BIN_DA  # type: ignore[union-attr]
        table[name] = np.interp(table["mass_to_charge"], *curve, left=np.nan, right=np.nan)
    return table
