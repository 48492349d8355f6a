"""XYZ and extended XYZ: in each frame a count, a comment, and a row for each atom."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_ripley.base.errors import InputError
from napari_ripley.io.frames import Frame, Lines, cell_notes, find_frame, read_atoms
from napari_ripley.io.source import Columns, Head, ReadOptions
from napari_ripley.io.table_header import AXES, Heading, choose_columns, heading, with_species
from napari_ripley.io.table_numbers import is_number, whole_before_fractions
from napari_ripley.io.table_rows import COMMENT, MOST_COLUMNS, TableLayout, spaced_layout
from napari_ripley.io.units import (
    XYZ_CONVENTION,
    assumed_unit_note,
    nanometres,
    to_nanometres,
    unit_in_remark,
)
from napari_ripley.running.progress import Progress

XYZ_SUFFIXES = (".xyz", ".extxyz")

_COUNT = re.compile(r"([0-9]{1,12})(?:\s+atoms)?(?:\s*[#!].*)?$", re.IGNORECASE)
_PROPERTY = re.compile(r"([^:]+):([SRIL]):([0-9]{1,4})(?::|$)", re.IGNORECASE)
_POSITIONS = ("pos", "positions", "position")
# Best first. Z and numbers are atomic numbers.
_SPECIES = ("species", "element", "symbols", "type", "atom_type", "atom_types", "z", "numbers")
_TITLE_LINES = 20


@dataclass(frozen=True)
class _XyzFrame(Frame):
    comment: str


def is_xyz(head: Head) -> bool:
    """Tell XYZ by a count, a comment, and then a label with three numbers."""
    lines = [line.strip() for line in (head.text or "").split("\n", _TITLE_LINES)[:_TITLE_LINES]]
    named = any(suffix.lower() in XYZ_SUFFIXES for suffix in head.path.suffixes[-2:])
    for line, comment, row in zip(lines, lines[1:], [*lines[2:], ""], strict=False):
        if _COUNT.match(line):
            words = row.split()
            atom = len(words) > 3 and all(map(is_number, words[1:4]))
            labelled = atom and (words[0].isdigit() or not is_number(words[0]))
            plain = line == "0" or (
                labelled and (named or len(_named_columns(comment)) != len(words))
            )
            return plain or _value(comment, "Properties") is not None
        title = named and sum(map(is_number, line.split())) < 3
        if line and not title and not COMMENT.match(line):
            break
    return False


def read_xyz(path: Path, options: ReadOptions, progress: Progress | None) -> Columns:
    """Read one frame. Lengths are in Å unless its comment or the options give another unit."""
    notes: list[str] = []
    frame = find_frame(path, _header, _COUNT.match, options.frame, notes, progress)

    def layout(sample: list[list[str]]) -> TableLayout:
        declared = _properties(frame.comment, options, notes)
        headings = declared or _plain_headings(frame.comment, sample, notes)
        if options.species_column is not None:
            headings = with_species(headings, options.species_column)
        return spaced_layout(headings, sample, frame.first_row, ragged=not declared)

    columns = read_atoms(path, frame, layout, notes, progress)
    remarked = unit_in_remark(frame.comment, loosely=True)
    size = nanometres(options.unit or remarked or "Å")
    to_nanometres(columns.positions, size)
    cell, origin = _numbers(frame.comment, "Lattice"), _numbers(frame.comment, "Origin")
    if len(cell) == 9:
        origin = origin if len(origin) == 3 else np.zeros(3)
        to_nanometres(cell, size)
        to_nanometres(origin, size)
        notes += cell_notes(columns, origin, cell.reshape(3, 3))
    if not options.unit:
        reason = "as the comment line says" if remarked else XYZ_CONVENTION
        notes.append(assumed_unit_note(columns, remarked or "Å", reason))
    return columns


def _header(lines: Lines, previous: _XyzFrame | None) -> _XyzFrame:
    count = int(re.split("[^0-9]", lines.line())[0])
    comment = lines.line()
    time = re.search(r"\b(timestep|time|step)\s*[=:]\s*([-+.0-9e]{1,20})", comment, re.IGNORECASE)
    return _XyzFrame(count, lines.number, f"{time[1].lower()} {time[2]}" if time else "", comment)


def _value(comment: str, key: str) -> str | None:
    """Return the value of a key of extended XYZ, without its quotes."""
    found = re.search(rf"""(?:^|\s)"?{key}"?\s*=\s*("[^"]*"|'[^']*'|\S*)""", comment, re.IGNORECASE)
    return found[1].strip("\"'") if found else None


def _numbers(comment: str, key: str) -> np.ndarray:
    try:
        return np.array((_value(comment, key) or "").split(), float)
    except ValueError:
        return np.empty(0)


def _properties(comment: str, options: ReadOptions, notes: list[str]) -> list[Heading]:
    """Return the columns that extended XYZ declares, or none for plain XYZ."""
    if (text := _value(comment, "Properties")) is None:
        return []
    fields = [(name, kind.upper(), int(n)) for name, kind, n in _PROPERTY.findall(text[:10_000])]
    if _PROPERTY.sub("", text[:10_000]) or sum(n for _, _, n in fields) > MOST_COLUMNS:
        raise InputError(f"Properties={text[:60]} is not like species:S:1:pos:R:3. Correct it.")
    headings = []
    for name, _, n in fields:
        if name.lower() in _POSITIONS and n == 3:
            headings += [Heading(name, axis) for axis in AXES]
        else:
            headings += [Heading(name if n == 1 else "")] * n
    if sum(h.role == "x" for h in headings) != 1:
        raise InputError(f"Properties={text[:60]} must have pos:R:3 once. Save the positions.")
    single = {name.lower(): name for name, _, n in fields if n == 1}
    labels = [single[name] for name in _SPECIES if name in single]
    labels += [name for name, kind, n in fields if (kind, n) == ("S", 1)]
    if not labels or options.species_column is not None:
        return headings
    if labels[0].lower() != "species":
        notes.append(f"The species are read from the property {labels[0]!r}.")
    return with_species(headings, labels[0])


def _named_columns(comment: str) -> list[Heading]:
    words = re.sub(r"\s+(?=[(\[])", "", " ".join(comment[:1000].split())).lstrip("#").split()
    headings = [heading(word) for word in words]
    return headings if set(AXES) <= {h.role for h in headings} else []


def _plain_headings(comment: str, sample: list[list[str]], notes: list[str]) -> list[Heading]:
    width = max(map(len, sample))
    named = _named_columns(comment)
    # A comment such as "x y z coordinates" is no header: a label always comes first.
    if (
        len(named) == width
        and named[0].role not in AXES
        and any(h.role == "species" for h in named)
    ):
        places = {place: role for role, place in choose_columns(named, notes).items()}
        return [Heading(h.text, places.get(place)) for place, h in enumerate(named)]
    names = ["species", *AXES]
    numbered = len({row[0] for row in sample if row[0].isdigit()}) == len(sample)
    if numbered and whole_before_fractions([row[1:5] for row in sample]):
        names.insert(0, "row number")
    if width > 4:
        rest = ", and the rest are passed over" if width > len(names) else ""
        notes.append(f"Its first columns are taken as {', '.join(names)}{rest}.")
    extra = [Heading(f"column {place + 1}") for place in range(len(names), width)]
    return [Heading(name, None if name == "row number" else name) for name in names] + extra
