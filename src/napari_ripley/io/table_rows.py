"""The rows of a text table whose layout is known, parsed block by block."""

import io
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from napari_ripley.base.errors import InputError
from napari_ripley.data.formulas import in_capitals, parse_formula, proper_symbols
from napari_ripley.data.species import count_species, label_text, listing, renamed
from napari_ripley.io.source import Columns, require_room
from napari_ripley.io.table_header import AXES, Heading
from napari_ripley.io.table_numbers import decimal_mark, to_number

# A spreadsheet's #N/A, #DIV/0! or ##### is a cell that went wrong, and no comment.
COMMENT = re.compile(r"^[ \t]*(?!#N/A|#[A-Z/0]{3,9}[!?]|#+[,;])(?:#|%|//).*", re.MULTILINE)
MOST_COLUMNS = 1000
TEXT_ROLES = ("species", "unit", "status")

_MOST_SPECIES = 100_000
_SUMMARY = re.compile(r'\n"?(?:totals?|sum|mean|average):?"?[,;\t |].*', re.IGNORECASE)
_MISSING = {
    *("nan", "n/a", "#n/a", "<na>", "null", "none", "unranged", "-"),
    *("<undefined>", "<missing>"),  # MATLAB's
}


@dataclass(frozen=True)
class TableLayout:
    """Where a table's values are."""

    delimiter: str
    """A space stands for any white space."""
    decimal: str
    first_row: int
    """The number of lines above the first row."""
    header: str | None
    width: int
    least_width: int
    """The fewest cells that a row may have, where `width` is the most."""
    places: dict[str, int]
    """The column of x, y and z, and of the mass, species, time, unit and status if any."""


def header_mismatch(names: Sequence[str], width: int, line: int) -> InputError:
    """Return the error for rows, from `line` on, that have another number of cells than names."""
    return InputError(
        f"Its header names {len(names)} columns ({listing(names, 12)}), but the rows from line "
        f"{line} on have {width}. Give each column one name, and part names and cells alike."
    )


def spaced_layout(
    headings: Sequence[Heading], sample: Sequence[list[str]], first_row: int, ragged: bool = False
) -> TableLayout:
    """Return the layout of cells parted by spaces. Rows may lack unused last cells if `ragged`."""
    if len(headings) > MOST_COLUMNS:
        raise InputError(f"It has over {MOST_COLUMNS:,} columns. Put one point on each line.")
    if not ragged and all(len(row) != len(headings) for row in sample):
        raise header_mismatch([h.text for h in headings], len(sample[0]), first_row + 1)
    places = {h.role: place for place, h in enumerate(headings) if h.role}
    decimal = decimal_mark(row[places[a]] for row in sample for a in AXES if places[a] < len(row))
    least = max(places.values()) + 1 if ragged else len(headings)
    return TableLayout(" ", decimal, first_row, None, len(headings), least, places)


class Rows:
    """Collects a table block by block, and knows the line of anything wrong with it.

    With `remarks`, comments, totals and repeated headers may stand among the rows.
    """

    def __init__(self, layout: TableLayout, remarks: bool = True) -> None:
        self._remarks = remarks
        self._layout = layout
        self._line = layout.first_row + 1
        self._count = 0
        self._parts: dict[str, list[np.ndarray]] = {
            role: [] for role in ("positions", *layout.places) if role not in AXES
        }
        self._labels: dict[str, dict[str, int]] = {role: {} for role in TEXT_ROLES}
        self._skipped: Counter[str] = Counter()

    def add(self, block: str) -> None:
        """Parse the next whole lines."""
        places = self._layout.places
        if not block.endswith("\n"):
            self._check_last_line(block)
            block += "\n"
        frame = self._parse(self._without_remarks(block) if self._remarks else block)
        breaks = block.count("\n") - len(frame)
        self._skipped["line break(s) inside quoted cells"] += breaks
        frame = frame[frame.notna().any(axis=1)]
        beyond = frame.iloc[:, -3:].notna().any(axis=1)
        if beyond.any():
            raise InputError(
                f"Line {self._line + beyond.idxmax()} has more than the table's "
                f"{self._layout.width} columns. If its numbers have decimal commas, part the "
                "columns with semicolons."
            )
        positions = np.column_stack([self._numbers(frame[places[axis]]) for axis in AXES])
        if (bad := ~np.isfinite(positions).all(axis=1)).any():
            raise InputError(
                f"Line {self._line + frame.index[bad.argmax()]} has a coordinate that is missing, "
                "NaN or infinite. Remove the line, or copy the file again if it is truncated."
            )
        self._parts["positions"].append(positions)
        if self._layout.least_width and not breaks:
            self._check_widths(block, frame[self._layout.least_width - 1])
        for role in self._parts.keys() - {"positions"}:
            column = frame[places[role]]
            if role in TEXT_ROLES:
                self._parts[role].append(self._codes(role, column.array))
            elif role == "time":
                self._parts[role].append(pd.to_numeric(column, errors="coerce").to_numpy(float))
            else:
                self._parts[role].append(self._numbers(column))
        self._line += block.count("\n")
        self._count += len(frame)
        require_room(self._count, 40)

    def values(self, notes: list[str]) -> dict[str, Any]:
        """Return the positions, and the values of each other role. Text is categorical."""
        notes += [f"{n:,} {what} passed over." for what, n in self._skipped.items() if n]
        joined = {role: np.concatenate(parts) for role, parts in self._parts.items()}
        for role in joined.keys() & TEXT_ROLES:
            joined[role] = pd.Categorical.from_codes(joined[role], list(self._labels[role]))
        return joined

    def _check_widths(self, block: str, last_cells: pd.Series) -> None:
        """Refuse a row that lacks a cell, since the others may have moved to its place."""
        rows = last_cells.index[last_cells.isna()]
        layout = self._layout
        lines = block.split("\n") if len(rows) else []
        for row in rows:
            if (
                layout.delimiter == " "
                or lines[row].count(layout.delimiter) < layout.least_width - 1
            ):
                raise InputError(
                    f"Line {self._line + row} has fewer than the table's {layout.least_width} "
                    "columns. Complete or remove it."
                )

    def _check_last_line(self, block: str) -> None:
        """Refuse a file that stops in the middle of a row, where its last number may be cut."""
        *above, last = block.rsplit("\n", 4)[-4:]
        mark = None if self._layout.delimiter == " " else self._layout.delimiter
        widths = [len(line.split(mark)) for line in above if line.strip()]
        remark = not last.strip() or COMMENT.match(last) or _SUMMARY.match("\n" + last)
        if not remark and len(last.split(mark)) < min([*widths, self._layout.width]) and widths:
            line = self._line + block.count("\n")
            raise InputError(
                f"Line {line} stops short, so the file is truncated. Copy it again, or remove "
                "the line."
            )

    def _without_remarks(self, block: str) -> str:
        """Blank out comments, rows of totals, and the repeated headers of joined files."""
        if (header := self._layout.header) and header in block:
            block, count = re.subn(f"^{re.escape(header)}$", "", block, flags=re.MULTILINE)
            self._skipped["repeated header(s)"] += count
        if any(mark in block for mark in "#%/"):
            block, count = COMMENT.subn("", block)
            self._skipped["comment line(s) among the rows"] += count
        block, count = _SUMMARY.subn("\n", block)
        self._skipped["row(s) of totals or means"] += count
        return block

    def _parse(self, block: str) -> pd.DataFrame:
        layout = self._layout
        # Columns past the last one show rows that are too long, which pandas would cut silently.
        names = list(range(layout.width + 3))
        last = [layout.least_width - 1] if layout.least_width else []
        used = [*dict.fromkeys([*layout.places.values(), *last]), *names[layout.width :]]
        texts = [place for role, place in layout.places.items() if role in TEXT_ROLES]
        # pandas turns categories that are all numerals into numbers, and 01 into 1. A first row
        # with text in those columns prevents that, and is faster than reading them as strings.
        lead = ["text" if name in texts else "0" for name in names]
        top = "".join(layout.delimiter.join(map(str, row)) + "\n" for row in (names, lead))
        try:
            frame = pd.read_csv(
                io.StringIO(top + block),
                sep=r"\s+" if layout.delimiter == " " else layout.delimiter,
                decimal="." if layout.delimiter == "," else layout.decimal,
                header=0,
                names=names,
                usecols=used,
                index_col=False,
                dtype=dict.fromkeys(texts, "category"),
                keep_default_na=False,
                na_values=[""],
                skip_blank_lines=False,
                skipinitialspace=True,
                low_memory=False,
            )
        except (ValueError, OverflowError) as error:
            raise InputError(
                f"The rows from line {self._line} on cannot be split into columns "
                f"({str(error).strip()}). Look for a quotation mark that is not closed."
            ) from None
        return frame[used].iloc[1:].reset_index(drop=True)

    def _numbers(self, column: pd.Series) -> np.ndarray:
        if column.dtype.kind in "iuf":
            return column.to_numpy(np.float64)
        values = np.full(len(column), np.nan)
        for place, (row, cell) in enumerate(column.items()):
            text = "" if pd.isna(cell) else str(cell).strip()
            if text and text.casefold() not in (*_MISSING, "na"):
                try:
                    values[place] = to_number(text, self._layout.decimal)
                except InputError as error:
                    raise InputError(f"Line {self._line + row}: {error}") from None
        return values

    def _codes(self, role: str, labels: pd.Categorical) -> np.ndarray:
        codes = self._labels[role]
        counted = zip(labels.categories, count_species(labels), strict=True)
        known = [codes.setdefault(name, len(codes)) if count else -1 for name, count in counted]
        if len(codes) > _MOST_SPECIES:
            raise InputError(
                f"Its {role} column has over {_MOST_SPECIES:,} different values. Rename that "
                f"column, or name the one that holds the {role}."
            )
        return np.array([*known, -1], np.int32)[labels.codes]


def as_columns(values: dict[str, Any], notes: list[str]) -> Columns:
    """Return what `Rows.values` gave as columns, with the species in their proper spelling."""
    species = _species(values["species"], notes) if "species" in values else None
    return Columns(values["positions"], values.get("mass"), species)


def _plain_formula(name: str) -> str:
    """Return O2 for O₂, and Mg for "Mg.". Other labels only get one encoding of their accents."""
    plain = unicodedata.normalize("NFKC", name).removesuffix(".")
    return plain if parse_formula(plain) else unicodedata.normalize("NFC", name)


def _species(labels: pd.Categorical, notes: list[str]) -> pd.Categorical | None:
    labels = labels.remove_unused_categories()
    names = [_plain_formula(label_text(label)) for label in labels.categories]
    # NA is how R writes a missing value, and sodium only among other symbols in capitals.
    sodium = in_capitals(names)
    names = ["" if n.casefold() in _MISSING or (n == "NA" and not sodium) else n for n in names]
    proper = proper_symbols(set(names) - {""})
    species = renamed(labels, [proper.get(n, "") for n in names])
    if unranged := np.count_nonzero(species.codes < 0):
        notes.append(f"{unranged:,} row(s) have a blank or missing species, and count as unranged.")
    if unranged == len(species):
        return None
    return species.reorder_categories(sorted(species.categories))
