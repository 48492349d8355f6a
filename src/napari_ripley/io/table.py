"""Tables of points, as text or as a DataFrame."""

from contextlib import closing
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from napari_ripley.base.errors import InputError
from napari_ripley.data.species import as_species, listing
from napari_ripley.io.source import Columns, Source
from napari_ripley.io.table_columns import ColumnChoice, interpret_columns, unnamed_headings
from napari_ripley.io.table_header import AXES, heading, names_axes, numbered_columns, unit_size
from napari_ripley.io.table_layout import SAMPLE_LINES, find_layout
from napari_ripley.io.table_rows import TEXT_ROLES, Rows, as_columns
from napari_ripley.io.text import text_blocks
from napari_ripley.io.units import assumed_unit_note, folded, to_nanometres


def read_table(source: Source) -> Columns:
    """Read a text table, whose layout is worked out from its first lines."""
    with closing(text_blocks(source.path, source.notes, source.progress)) as blocks:
        first = next(blocks, "")
        layout, choice = find_layout(first, source)
        rows = Rows(layout)
        for block in chain([first.split("\n", layout.first_row)[-1]], blocks):
            rows.add(block)
    return _finish(rows.values(source.notes), choice, source)


def data_frame_columns(table: pd.DataFrame, source: Source) -> Columns:
    """Read a DataFrame by the rules of a text table."""
    if table.empty:
        raise InputError("The DataFrame is empty. Give a row of x, y and z for each point.")
    names = [" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in table.columns]
    sample = [
        ["" if cell is None or cell is pd.NA else str(cell) for cell in row]
        for row in table.head(SAMPLE_LINES).itertuples(index=False, name=None)
    ]
    if names_axes(names):
        headings = [heading(name) for name in names]
    elif numbered_columns(names):
        headings = unnamed_headings(names, sample, source.notes)
    else:
        raise InputError(
            f"The DataFrame does not name the columns x, y and z. It has: {listing(names, 12)}. "
            "Rename them."
        )
    choice = interpret_columns(headings, sample, source)
    values = {role: _values(table.iloc[:, place], role) for role, place in choice.places.items()}
    values["positions"] = np.column_stack([values.pop(axis) for axis in AXES])
    return _finish(values, choice, source)


def _values(column: pd.Series, role: str) -> Any:
    if role in TEXT_ROLES:
        return as_species(column)
    try:
        numbers = pd.to_numeric(column, errors="coerce" if role == "time" else "raise")
        if role != "time" and (column.dtype.kind in "mM" or numbers.dtype.kind not in "iuf"):
            raise TypeError(f"its type is {column.dtype}")
        return numbers.to_numpy(np.float32 if numbers.dtype == "f4" else float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"The column {column.name!r} must hold numbers: {error}.") from None


def _finish(values: dict[str, Any], choice: ColumnChoice, source: Source) -> Columns:
    """Keep the valid rows of the wanted time, and convert them to nm."""
    keep = _rows_of_frame(values.pop("time", None), choice, source)
    if (status := values.pop("status", None)) is not None:
        mark = choice.program.rejected
        valid = ~status.isin([each for each in status.categories if folded(each) == folded(mark)])
        if rejected := np.count_nonzero(~valid):
            source.notes.append(f"{rejected:,} row(s) marked {mark!r} are left out.")
            keep = valid if keep is None else keep & valid
    if keep is not None:
        values = {role: column[keep] for role, column in values.items()}
    units = values["unit"].categories if "unit" in values else []
    if len(set(map(unit_size, units))) > 1:
        raise InputError(f"Its rows have different units: {listing(units, 6)}. Use one.")
    for lengths, scale in zip(values["positions"].T, choice.scales, strict=True):
        to_nanometres(lengths, scale)
    columns = as_columns(values, source.notes)
    if choice.assumed_unit:
        source.notes.append(assumed_unit_note(columns, *choice.assumed_unit))
    return columns


def _rows_of_frame(
    times: np.ndarray | None, choice: ColumnChoice, source: Source
) -> np.ndarray | None:
    """Return which rows belong to the wanted time, or None for all."""
    if times is None or np.isnan(times).all():
        source.refuse_frame()
        return None
    distinct = np.unique(times)
    if source.frame is None and not choice.program.snapshots:
        # Values that seldom repeat are each point's own time stamp.
        if 1 < len(distinct) <= len(times) / 2:
            source.notes.append(
                f"The column {choice.time_name!r} has {len(distinct):,} values, and the points of "
                "all are pooled. If they are snapshots, choose a frame."
            )
        return None
    if np.isnan(distinct[-1]):
        raise InputError(f"Some rows have no number in {choice.time_name!r}. Remove them.")
    labels = [f"{choice.time_name} {time:.10g}" for time in distinct]
    return times == distinct[source.choose_frame(labels)]
