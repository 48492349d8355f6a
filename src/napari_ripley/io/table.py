"""Tables of points as text: CSV, TSV, columns set apart by spaces, ThunderSTORM and SMAP."""

import io
import re
import unicodedata
from collections import Counter
from contextlib import closing
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from napari_ripley.base.errors import InputError
from napari_ripley.data.formulas import in_capitals, parse_formula, proper_symbols
from napari_ripley.data.species import label_text, renamed
from napari_ripley.io.source import Columns, require_room
from napari_ripley.io.table_header import AXES
from napari_ripley.io.table_layout import COMMENT, Layout, find_layout
from napari_ripley.io.table_numbers import to_number
from napari_ripley.io.text import text_blocks
from napari_ripley.io.units import to_nanometres
from napari_ripley.running.progress import Progress

_MOST_SPECIES = 100_000
_SUMMARY = re.compile(r'\n"?(?:totals?|sum|mean|average):?"?[,;\t |].*', re.IGNORECASE)
_MISSING = {"nan", "n/a", "#n/a", "<na>", "null", "none", "unranged", "-"}


def read_table(
    path: Path, species_column: str | None, unit: str | None, progress: Progress | None
) -> Columns:
    notes: list[str] = []
    with closing(text_blocks(path, notes, progress)) as blocks:
        first = next(blocks, "")
        layout = find_layout(first, species_column, unit, notes)
        rows = _Rows(layout)
        for block in chain([first.split("\n", layout.first_row)[-1]], blocks):
            rows.add(block)
    return rows.columns(notes)


class _Rows:
    """Collects a table block by block, and knows the line of anything wrong with it."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._line = layout.first_row + 1
        self._count = 0
        self._parts: dict[str, list[np.ndarray]] = {"positions": [], "mass": [], "species": []}
        self._labels: dict[str, int] = {}
        self._skipped: Counter[str] = Counter()

    def add(self, block: str) -> None:
        places = self._layout.places
        if not block.endswith("\n"):
            self._check_last_line(block)
            block += "\n"
        frame = self._parse(self._without_remarks(block))
        self._skipped["line break(s) inside quoted cells"] += block.count("\n") - len(frame)
        frame = frame[frame.notna().any(axis=1)]
        beyond = frame.iloc[:, len(places) :].notna().any(axis=1)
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
        if "mass" in places:
            self._parts["mass"].append(self._numbers(frame[places["mass"]]))
        if "species" in places:
            self._parts["species"].append(self._codes(frame[places["species"]].array))
        self._line += block.count("\n")
        self._count += len(frame)
        require_room(self._count, 40)

    def columns(self, notes: list[str]) -> Columns:
        joined = {name: np.concatenate(parts) for name, parts in self._parts.items() if parts}
        for values, scale in zip(joined["positions"].T, self._layout.scales, strict=True):
            to_nanometres(values, scale)
        notes += [f"{n:,} {what} passed over." for what, n in self._skipped.items() if n]
        species = None
        if "species" in joined:
            species = _species(joined["species"], list(self._labels), notes)
        return Columns(joined["positions"], joined.get("mass"), species, notes)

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
        used = [*layout.places.values(), *names[layout.width :]]
        species = layout.places.get("species")
        try:
            frame = pd.read_csv(
                io.StringIO(layout.delimiter.join(map(str, names)) + "\n" + block),
                sep=r"\s+" if layout.delimiter == " " else layout.delimiter,
                decimal="." if layout.delimiter == "," else layout.decimal,
                header=0,
                names=names,
                usecols=used,
                index_col=False,
                dtype={} if species is None else {species: "category"},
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
        return frame[used]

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

    def _codes(self, labels: pd.Categorical) -> np.ndarray:
        known = [self._labels.setdefault(name, len(self._labels)) for name in labels.categories]
        if len(self._labels) > _MOST_SPECIES:
            raise InputError(
                f"Its species column has over {_MOST_SPECIES:,} different values. Rename that "
                "column, or name the one that holds the species."
            )
        return np.array([*known, -1], np.int32)[labels.codes]


def _plain_formula(name: str) -> str:
    """Return O2 for O₂, and Mg for "Mg.", leaving labels that are no formula as they are."""
    plain = unicodedata.normalize("NFKC", name).removesuffix(".")
    return plain if parse_formula(plain) else name


def _species(codes: np.ndarray, labels: list[str], notes: list[str]) -> pd.Categorical | None:
    names = [_plain_formula(label_text(label)) for label in labels]
    # NA is how R writes a missing value, and sodium only among other symbols in capitals.
    sodium = in_capitals(names)
    names = ["" if n.casefold() in _MISSING or (n == "NA" and not sodium) else n for n in names]
    proper = proper_symbols(set(names) - {""})
    species = renamed(pd.Categorical.from_codes(codes, labels), [proper.get(n, "") for n in names])
    if unranged := np.count_nonzero(species.codes < 0):
        notes.append(f"{unranged:,} row(s) have a blank or missing species, and count as unranged.")
    if unranged == len(species):
        return None
    return species.reorder_categories(sorted(species.categories))
