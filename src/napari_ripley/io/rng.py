"""RNG range files: a column for each element, and a row of atom counts for each range."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from napari_ripley.base.errors import InputError
from napari_ripley.data.formulas import (
    Atoms,
    as_symbol,
    combine,
    formula,
    parse_formula,
    proper_symbols,
)
from napari_ripley.data.labels import ion_atoms
from napari_ripley.data.ranges import Range
from napari_ripley.io.range_lines import (
    UNNAMED,
    Line,
    at_line,
    count_notes,
    declared_counts,
    is_number,
    to_color,
    to_count,
    to_number,
)

_EXTENSION = re.compile(r"-+\s*polyatomic", re.IGNORECASE)


class _Column(NamedTuple):
    name: str
    atoms: Atoms
    color: str


def is_rng(lines: Sequence[Line], suffix: str) -> bool:
    """Tell RNG by its extension, or by its line of dashes unless it is named as ENV."""
    dashes = any(line.text.startswith("--") for line in lines)
    return suffix == ".rng" or (dashes and suffix != ".env")


def parse_rng(lines: Sequence[Line], notes: list[str]) -> list[Range]:
    """Return the ranges of an RNG file, and add to `notes` what is amiss."""
    split = next((i for i, line in enumerate(lines) if _EXTENSION.match(line.text)), len(lines))
    declared, ranges = _table(lines[:split])
    notes += count_notes(declared, ranges)
    if len(lines) - split < 3:
        return ranges
    # The extension repeats ranges of the first table, to give molecules a name and a colour.
    molecules = {(item.low, item.high): item for item in _table(lines[split + 1 :])[1]}
    looks = {}
    for item in ranges:
        molecule = molecules.pop((item.low, item.high), None)
        if molecule and molecule.name != UNNAMED and molecule.atoms in (item.atoms, ()):
            looks[item.atoms] = molecule
    if molecules:
        notes.append(f"{len(molecules)} range(s) stand only in the polyatomic extension: all used.")
    return [
        replace(item, name=look.name, color=look.color) if (look := looks.get(item.atoms)) else item
        for item in [*ranges, *molecules.values()]
    ]


def _table(lines: Sequence[Line]) -> tuple[int, list[Range]]:
    _, declared, rest = declared_counts(lines)
    dashes = next((i for i, line in enumerate(rest) if line.text.startswith("--")), None)
    if dashes is None:
        raise InputError("The file is truncated before the dashes above its ranges. Copy it again.")
    columns = _columns(rest[:dashes])
    ranges = []
    for line in rest[dashes + 1 :]:
        with at_line(line):
            ranges.append(_row(line.words, columns))
    return declared, ranges


def _columns(lines: Sequence[Line]) -> list[_Column]:
    found = []
    title = None
    for line in lines:
        text = line.text
        bracket = ""
        if text.endswith(")") and " (" in text:
            text, _, bracket = text[:-1].rpartition(" (")
        words = Line(line.number, text).words
        if len(words) >= 4 and all(map(is_number, words[-3:])):
            names = [" ".join(words[:-3]), *([title] if title else [])]
            # Either line can hold the symbol, and the other a long name.
            name = min(names, key=lambda name: (not parse_formula(as_symbol(name)), len(name)))
            found.append((name, bracket, to_color(words[-3:])))
            title = None
        elif title is None:
            title = line.text
        else:
            with at_line(line):
                raise InputError("A species needs its name, then red, green and blue from 0 to 1.")
    proper = proper_symbols([name for name, _, _ in found])
    return [
        _Column(
            proper[name],
            parse_formula(bracket, any_symbol=True) or ion_atoms(proper[name]),
            color,
        )
        for name, bracket, color in found
    ]


def _row(words: list[str], columns: Sequence[_Column]) -> Range:
    width = len(columns) + 2
    if len(words) == width + 1 or (words and not is_number(words[0])):
        words = words[1:]
    if len(words) != width:
        raise InputError(
            f"A range needs two bounds and a count for each of the {len(columns)} species. "
            "Correct the line, or copy the file again if it is truncated."
        )
    low, high = to_number(words[0]), to_number(words[1])
    parts = [(c, n) for c, n in zip(columns, map(to_count, words[2:]), strict=True) if n]
    if not parts:
        return Range(low, high, UNNAMED)
    first = parts[0][0]
    if len(parts) == 1 and parts[0][1] == 1:
        return Range(low, high, first.name, atoms=first.atoms, color=first.color)
    atoms = combine(
        (symbol, n * count)
        for column, count in parts
        for symbol, n in column.atoms or [(column.name, 1)]
    )
    return Range(low, high, formula(atoms), atoms=atoms, color=first.color)
