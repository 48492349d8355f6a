"""Working out how a text table is laid out, from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from napari_ripley.base.errors import InputError
from napari_ripley.data.species import listing
from napari_ripley.io.source import Source
from napari_ripley.io.table_columns import (
    ColumnChoice,
    interpret_columns,
    is_index,
    unnamed_headings,
)
from napari_ripley.io.table_header import (
    AXES,
    PIXELS,
    Heading,
    choose_columns,
    heading,
    names_axes,
    numbered_columns,
)
from napari_ripley.io.table_numbers import decimal_mark, is_number
from napari_ripley.io.table_rows import COMMENT, MOST_COLUMNS, TableLayout, header_mismatch
from napari_ripley.io.units import NANOMETRES, XYZ_CONVENTION, folded, unit_in_remark

SAMPLE_LINES = 1000

_DELIMITERS = (";", "\t", ",", "|", " ")
_LONGEST_LINE = 100_000


def find_layout(text: str, source: Source) -> tuple[TableLayout, ColumnChoice]:
    """Return where the values are and what they stand for, from the start of a file's text."""
    lines = [line[:_LONGEST_LINE] for line in text.split("\n", SAMPLE_LINES)[:SAMPLE_LINES]]
    splits = {d: [_cells(line, d) for line in lines] for d in _DELIMITERS}
    delimiter = max(_DELIMITERS, key=lambda d: _fit(splits[d]))
    cells = splits[delimiter]
    header_row, names = _find_header(lines, delimiter)
    if not names:
        header_row, names = _numbered_header(cells, delimiter)
    data = [i for i in range(header_row + 1, len(lines)) if _is_row(cells[i])]
    if names and not data:
        choose_columns([heading(name) for name in names], source.notes)
    if not data:
        raise InputError(
            "It has no rows of three or more numbers, so it is empty or no table of points. "
            "Give x, y and z on each line."
        )
    width = Counter(len(cells[i]) for i in data).most_common(1)[0][0]
    if max(width, len(names)) > MOST_COLUMNS:
        raise InputError(f"It has over {MOST_COLUMNS:,} columns. Put one point on each line.")
    rows = [cells[i] for i in data if len(cells[i]) == width]
    if names_axes(names):
        first_row, headings = _named_headings(names, cells, header_row, rows, source.notes)
    else:
        first_row = header_row + 1 if names else _first_bare_row(cells, width)
        headings = unnamed_headings(names, rows, source.notes)
    widest = max(len(_cells(lines[i], delimiter, keep_blanks=True)) for i in data)
    if widest < len(headings):
        raise header_mismatch(names, widest, data[0] + 1)
    usual_unit = _usual_unit("\n".join(lines[:first_row]), source.path, [] if names else headings)
    choice = interpret_columns(headings, rows, source, usual_unit)
    numeric = [p for role, p in choice.places.items() if role in (*AXES, "mass") and p < width]
    # People leave off a last cell of text, but a row without its last number has lost one.
    complete = width == len(headings) and all(is_number(row[-1]) for row in rows)
    layout = TableLayout(
        delimiter,
        decimal_mark(row[place] for row in rows for place in numeric),
        first_row,
        lines[header_row] if names else None,
        len(headings),
        width if complete else 0,
        choice.places,
    )
    return layout, choice


def _usual_unit(titles: str, path: Path, unnamed: Sequence[Heading]) -> tuple[str, str] | None:
    """Return the unit that the lines above a table or its likeness to XYZ suggest, and why."""
    if unit := unit_in_remark(titles):
        return unit, "as a line above the table says"
    if [h.role for h in unnamed if h.role] == ["species", *AXES]:
        if titles.startswith("Molecule export"):
            return "Å", f"{XYZ_CONVENTION}, though Picasso's export for Chimera is in nm"
        if ".xyz" in path.name.lower():
            return "Å", XYZ_CONVENTION
    return None


def _cells(line: str, delimiter: str, keep_blanks: bool = False) -> list[str]:
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    cells = [cell.strip() for cell in cells[: MOST_COLUMNS + 1]]
    while cells and not cells[-1] and not keep_blanks:
        cells.pop()
    return cells


def _is_comment(cells: Sequence[str]) -> bool:
    return not cells or bool(COMMENT.match(cells[0]))


def _is_row(cells: Sequence[str]) -> bool:
    return not _is_comment(cells) and sum(map(is_number, cells)) >= 3


def _fit(cells: Sequence[Sequence[str]]) -> int:
    """Count the rows that a delimiter explains: those of the commonest width."""
    return max(Counter(len(row) for row in cells if _is_row(row)).values(), default=0)


def _find_header(lines: Sequence[str], delimiter: str) -> tuple[int, list[str]]:
    """Return the last line above the numbers that names x and y, and its cells."""
    found: tuple[int, list[str]] = (-1, [])
    for number, line in enumerate(lines):
        if _is_row(_cells(line, delimiter)):
            if found[1]:
                break
            continue
        bare = re.sub(r"^\s*(?:#+|%+|//)(?![,;\t|])\s*(?:columns:)?", "", line, flags=re.IGNORECASE)
        # Some programs put the whole header inside one more pair of quotes.
        for text, mark in [(t, d) for d in (delimiter, *_DELIMITERS) for t in (bare, None)]:
            text = bare.replace('"', "") if text is None else text
            if mark == " ":
                text = re.sub(r"(?<=\S) ?([(\[/]) ?", r"\1", " ".join(text.split()))
            if names_axes(cells := _cells(text, mark)):
                found = (number, cells)
                break
    return found


def _numbered_header(cells: Sequence[list[str]], delimiter: str) -> tuple[int, list[str]]:
    """Return the line and the cells of a header such as pandas' 0,1,2, if there is one."""
    for number, row in enumerate(cells):
        if numbered_columns(row):
            # Among whole numbers set apart by spaces, 0 1 2 is more likely a site of a lattice.
            whole = all(cell.isdigit() for other in cells[number:] for cell in other[:3])
            return (-1, []) if whole and delimiter == " " else (number, row)
        if _is_row(row):
            break
    return -1, []


def _named_headings(
    names: list[str],
    cells: Sequence[list[str]],
    header_row: int,
    rows: Sequence[list[str]],
    notes: list[str],
) -> tuple[int, list[Heading]]:
    headings = [heading(name) for name in names]
    first_row = next(i for i in range(header_row + 1, len(cells)) if cells[i])
    below = [folded(cell).strip("()[]") for cell in cells[first_row]]
    if any(cell in NANOMETRES or cell in PIXELS for cell in below) and not any(
        map(is_number, below)
    ):
        first_row += 1
        for place, unit in enumerate(below[: len(headings)]):
            if headings[place].role in AXES and unit:
                headings[place] = headings[place]._replace(unit=unit)
    elif not re.sub(r"[-=_+|: ]", "", "".join(below)):
        first_row += 1
    # R names no column for its row numbers.
    if len(rows[0]) == len(headings) + 1 and is_index([row[0] for row in rows]):
        notes.append("The first column has no name, and is taken as the row number.")
        headings.insert(0, Heading(""))
    return first_row, headings


def _first_bare_row(cells: Sequence[list[str]], width: int) -> int:
    """Return where the data of a table with no header start, below any title."""
    for number, row in enumerate(cells):
        if _is_comment(row):
            continue
        if _is_row(row) or (len(row) > 1 and 2 * sum(map(is_number, row)) > len(row) > width - 2):
            return number
        if len(row) == width and _is_row(next((r for r in cells[number + 1 :] if r), [])):
            raise InputError(
                f"Line {number + 1} does not name the columns x, y and z. It has: "
                f"{listing(row, 12)}. Rename them, or start the line with # if it is a title."
            )
    return 0
