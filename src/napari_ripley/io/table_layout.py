"""Working out how a text table is laid out, from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from napari_ripley.base.errors import InputError
from napari_ripley.data.species import listing
from napari_ripley.io.table_header import (
    AXES,
    Heading,
    axis_scales,
    choose_columns,
    heading,
    names_axes,
)
from napari_ripley.io.table_numbers import decimal_mark, is_number
from napari_ripley.io.units import NANOMETRES, folded

# A spreadsheet's #N/A, #DIV/0! or ##### is a cell that went wrong, and no comment.
COMMENT = re.compile(r"^[ \t]*(?!#N/A|#[A-Z/0]{3,9}[!?]|#+[,;])(?:#|%|//).*", re.MULTILINE)

_DELIMITERS = (";", "\t", ",", "|", " ")
_SAMPLE_LINES = 1000
_MOST_COLUMNS = 1000
_LONGEST_LINE = 100_000


@dataclass(frozen=True)
class Layout:
    """`places` gives the column of x, y and z, and of the mass and the species if there are any."""

    delimiter: str
    decimal: str
    first_row: int
    header: str | None
    width: int
    places: dict[str, int]
    scales: list[float]


def find_layout(
    text: str, species_column: str | None, unit: str | None, notes: list[str]
) -> Layout:
    lines = [line[:_LONGEST_LINE] for line in text.split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES]]
    splits = {d: [_cells(line, d) for line in lines] for d in _DELIMITERS}
    delimiter = max(_DELIMITERS, key=lambda d: _fit(splits[d]))
    cells = splits[delimiter]
    header_row, names = _find_header(lines, delimiter)
    data = [i for i in range(header_row + 1, len(lines)) if _is_row(cells[i])]
    if names and not data:
        choose_columns([heading(name) for name in names], notes)
    if not data:
        raise InputError(
            "It has no rows of three or more numbers, so it is empty or no table of points. "
            "Give x, y and z on each line."
        )
    width = Counter(len(cells[i]) for i in data).most_common(1)[0][0]
    if max(width, len(names)) > _MOST_COLUMNS:
        raise InputError(f"It has over {_MOST_COLUMNS:,} columns. Put one point on each line.")
    rows = [cells[i] for i in data if len(cells[i]) == width]
    if names:
        first_row, headings = _named_headings(names, cells, header_row, rows)
    else:
        first_row = _first_bare_row(cells, width)
        headings = _bare_headings(rows, notes)
    if species_column is not None:
        headings = _with_species(headings, species_column)
    places = choose_columns(headings, notes)
    if "species" not in places and "mass" not in places:
        places |= _lone_label_column(headings, rows, notes)
    numeric = [place for role, place in places.items() if role != "species" and place < width]
    return Layout(
        delimiter,
        decimal_mark(row[place] for row in rows for place in numeric),
        first_row,
        lines[header_row] if names else None,
        len(headings),
        places,
        axis_scales([headings[places[axis]] for axis in AXES], unit),
    )


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    cells = [cell.strip() for cell in cells[: _MOST_COLUMNS + 1]]
    while cells and not cells[-1]:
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


def _named_headings(
    names: list[str], cells: Sequence[list[str]], header_row: int, rows: Sequence[list[str]]
) -> tuple[int, list[Heading]]:
    headings = [heading(name) for name in names]
    first_row = next(i for i in range(header_row + 1, len(cells)) if cells[i])
    below = [folded(cell).strip("()[]") for cell in cells[first_row]]
    if any(cell in NANOMETRES for cell in below) and not any(map(is_number, below)):
        first_row += 1
        for place, unit in enumerate(below[: len(headings)]):
            if headings[place].role in AXES and unit:
                headings[place] = headings[place]._replace(unit=unit)
    elif not re.sub(r"[-=_+|: ]", "", "".join(below)):
        first_row += 1
    # R names no column for its row numbers.
    if len(rows[0]) == len(headings) + 1 and _is_index([row[0] for row in rows]):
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


def _is_index(cells: Sequence[str]) -> bool:
    if len(cells) < 3 or not all(re.fullmatch(r"[0-9]{1,18}(\.0*)?", cell) for cell in cells):
        return False
    return all(a < b for a, b in pairwise(map(float, cells)))


def _bare_headings(rows: Sequence[list[str]], notes: list[str]) -> list[Heading]:
    columns = list(zip(*rows, strict=True))
    indexed = len(columns) > 3 and _is_index(columns[0])
    numeric = [2 * sum(map(is_number, column)) > len(column) for column in columns[indexed:]]
    roles = {
        (True, True, True): [*AXES],
        (True, True, True, True): [*AXES, "mass"],
        (True, True, True, False): [*AXES, "species"],
        (False, True, True, True): ["species", *AXES],
        (True, True, True, True, False): [*AXES, "mass", "species"],
    }.get(tuple(numeric))
    if roles is None and indexed and numeric == [True, True, False]:
        indexed, roles = False, [*AXES, "species"]
    if roles is None:
        raise InputError(
            f"It has {len(columns)} columns and no header that names x, y and z. Add one. If its "
            "numbers have decimal commas, part the columns with semicolons."
        )
    names = ["row number"] * indexed + roles
    notes.append(f"The table has no header. Its columns are taken as {', '.join(names)}.")
    return [Heading(name, name if name in roles else None) for name in names]


def _with_species(headings: list[Heading], wanted: str) -> list[Heading]:
    names = [h.text for h in headings]
    if wanted not in names:
        names = [folded(name) for name in names]
        wanted = folded(str(wanted))
    if wanted not in names or headings[names.index(wanted)].role in AXES:
        others = listing(h.text for h in headings if h.text and h.role not in AXES) or "none"
        raise InputError(f"No column {wanted!r} can give the species. These can: {others}.")
    chosen = [h._replace(role=None) if h.role == "species" else h for h in headings]
    chosen[names.index(wanted)] = Heading(wanted, "species")
    return chosen


def _lone_label_column(
    headings: Sequence[Heading], rows: Sequence[list[str]], notes: list[str]
) -> dict[str, int]:
    labels = [
        place
        for place, h in enumerate(headings[: len(rows[0])])
        if h.text and not h.role and 2 * sum(is_number(row[place]) for row in rows) < len(rows)
    ]
    if len(labels) != 1 or len(headings) > len(AXES) + 2:
        return {}
    notes.append(f"The species are read from {headings[labels[0]].text!r}, the only text column.")
    return {"species": labels[0]}
