"""Numbers as spreadsheets write them: with a decimal comma, or with thousands set apart."""

import re
from collections.abc import Iterable, Sequence

from napari_ripley.base.errors import InputError

_PLAIN = re.compile(r"[-+]?(?:(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:e[-+]?[0-9]+)?|nan|inf)", re.I)
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([., '\u2019])[0-9]{3}(?:\1[0-9]{3})*(?:([.,])[0-9]*)?")


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number, with either decimal mark."""
    return len(cell) < 64 and bool(_PLAIN.fullmatch(cell) or _GROUPED.fullmatch(cell))


def whole_before_fractions(rows: Sequence[Sequence[str]]) -> bool:
    """Tell whether four columns are one of whole numbers, then three that have fractions."""
    if not all(len(row) == 4 and row[0].isdigit() and all(map(is_number, row)) for row in rows):
        return False
    return all(any(re.search("[.,]", row[place]) for row in rows) for place in (1, 2, 3))


def _is_ambiguous(cell: str) -> bool:
    """Tell whether a number is like 1,234, whose one mark could be either kind."""
    return bool(_PLAIN.fullmatch(cell) and _GROUPED.fullmatch(cell))


def decimal_mark(cells: Iterable[str]) -> str:
    """Return the decimal mark that a sample of numbers uses."""
    numbers = [cell for cell in cells if is_number(cell)]
    marks = [re.findall("[.,]", cell) for cell in numbers if not _is_ambiguous(cell)]
    sure = [found[-1] for found in marks if found and found.count(found[-1]) == 1]
    if sure:
        return max(".,", key=sure.count)
    commas = [cell for cell in numbers if "," in cell]
    if commas and len(commas) < len(numbers):
        raise InputError(
            f"The comma in {commas[0]!r} could mark decimals or thousands. Save the table with "
            "decimal points and no thousands separators."
        )
    return "," if commas else "."


def to_number(cell: str, decimal: str) -> float:
    """Read one cell of a table whose decimal mark is known."""
    if not is_number(cell):
        raise InputError(f"{cell[:40]!r} is not a number. Correct or remove the line.")
    if _is_ambiguous(cell) and decimal not in cell:
        raise InputError(
            f"{cell!r} is ambiguous, since other numbers have {decimal!r} as their decimal mark. "
            "Use one mark throughout, and no thousands separators."
        )
    if not _PLAIN.fullmatch(cell) and (grouped := _GROUPED.fullmatch(cell)):
        if grouped[1] == grouped[2]:
            raise InputError(f"{cell!r} has two decimal marks. Correct it.")
        cell = cell.replace(grouped[1], "")
    return float(cell.replace(",", "."))
