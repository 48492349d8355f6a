"""XYZ and extended XYZ: in each frame a count, a comment, and a row for each atom."""

import re
from dataclasses import dataclass

import numpy as np

from napari_ripley.base.errors import InputError
from napari_ripley.io.cells import place_in_cell
from napari_ripley.io.frames import Frame, Lines, find_frame, read_atoms
from napari_ripley.io.source import Columns, Head, Source
from napari_ripley.io.table_columns import is_index
from napari_ripley.io.table_header import AXES, Heading, choose_columns, heading, with_species
from napari_ripley.io.table_numbers import is_number, whole_before_fractions
from napari_ripley.io.table_rows import COMMENT, MOST_COLUMNS, TableLayout, spaced_layout
from napari_ripley.io.units import (
    SOLIDS,
    XYZ_CONVENTION,
    assumed_unit_note,
    density,
    nanometres,
    to_nanometres,
    unit_in_remark,
)

XYZ_SUFFIXES = (".xyz", ".extxyz")

_COUNT = re.compile(r"([0-9]{1,12})(?:\s+atoms)?(?:\s*[#!].*)?$", re.IGNORECASE)
_PROPERTY = re.compile(r"([^:]+):([SRIL]):([0-9]{1,4})(?::|$)", re.IGNORECASE)
_VALUE = r""""[^"]*"|'[^']*'|\[[^=]*\]|\{[^}]*\}|\S*"""
_POSITIONS = ("pos", "positions", "position")
# Best first. Z and numbers are atomic numbers.
_SPECIES = ("species", "element", "symbols", "type", "atom_type", "atom_types", "z", "numbers")
_QUANTITY = re.compile(
    r"[0-9=]|\b(?:radi|diam|size|box|cell|side|length|width|thick|height|depth|dist|cut|spacing|"
    r"lattice|cent|[rdl]\b)",
    re.IGNORECASE,
)
"""What a unit in a comment may be meant for, in place of the coordinates."""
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
            atom = len(words) > 3 and all(map(is_number, words[_first_number(words) :][:3]))
            labelled = atom and (words[0].isdigit() or not is_number(words[0]))
            plain = line == "0" or (
                labelled and (named or len(_named_columns(comment)) != len(words))
            )
            return plain or _value(comment, "Properties") is not None
        title = named and sum(map(is_number, line.split())) < 3
        if line and not title and not COMMENT.match(line):
            break
    return False


def _first_number(words: list[str]) -> int:
    """Return where an atom's numbers start: after its label, which may follow an id and a type."""
    labels = [place for place, word in enumerate(words[:-3][:3]) if not is_number(word)]
    return max(labels, default=0) + 1


def read_xyz(source: Source) -> Columns:
    """Read one frame. Lengths are in Å unless its comment or the options give another unit."""
    frame = find_frame(source, _header, _COUNT.match)

    def layout(sample: list[list[str]]) -> TableLayout:
        declared = _properties(frame.comment, source)
        headings = declared or _plain_headings(frame.comment, sample, source.notes)
        if source.species_column is not None:
            headings = with_species(headings, source.species_column)
        return spaced_layout(headings, sample, frame.first_row, ragged=not declared)

    columns = read_atoms(source, frame, layout)
    remarked = unit_in_remark(frame.comment) or _hinted_unit(frame.comment, columns.positions)
    size = nanometres(source.unit or remarked or "Å")
    to_nanometres(columns.positions, size)
    if len(edges := _numbers(frame.comment, "Lattice")) == 9:
        origin = _numbers(frame.comment, "Origin")
        origin = origin if len(origin) == 3 else np.zeros(3)
        to_nanometres(edges, size)
        to_nanometres(origin, size)
        place_in_cell(columns, origin, edges.reshape(3, 3), _periodic(frame.comment), source.notes)
    elif re.search(r'\bLattice *= *"', frame.comment):
        source.notes.append("Its Lattice is not nine numbers, so it is read with no periodic cell.")
    if not source.unit:
        reason = "as the comment line says" if remarked else XYZ_CONVENTION
        if not remarked and re.search(r"\b(nm|nanomet\w+)\b", frame.comment, re.IGNORECASE):
            reason += ": the comment line mentions nm, but not for the coordinates"
        source.notes.append(assumed_unit_note(columns, remarked or "Å", reason))
    return columns


def _hinted_unit(comment: str, positions: np.ndarray) -> str | None:
    """Follow a comment such as "an alloy in nm", unless the atoms make a solid in Å."""
    hint = re.search(r"([^,;:]*)(?:\bin nm|\(nm\))\W*$", comment[-200:])
    if not hint or _QUANTITY.search(hint[1]):
        return None
    return None if SOLIDS[0] < density(positions / 10) < SOLIDS[1] else "nm"


def _header(lines: Lines, previous: _XyzFrame | None) -> _XyzFrame:
    count = int(re.split("[^0-9]", lines.line())[0])
    comment = lines.line()
    time = re.search(r"\b(timestep|time|step)\s*[=:]\s*([-+.0-9e]{1,20})", comment, re.IGNORECASE)
    return _XyzFrame(count, lines.number, f"{time[1].lower()} {time[2]}" if time else "", comment)


def _value(comment: str, key: str) -> str | None:
    """Return the value of a key of extended XYZ, without its quotes."""
    found = re.search(rf'(?:^|\s)"?{key}"?\s*=\s*({_VALUE})', comment, re.IGNORECASE)
    return found[1].strip("\"'") if found else None


def _items(comment: str, key: str) -> list[str]:
    return re.findall(r"[^\s,\[\]{}]+", _value(comment, key) or "")


def _periodic(comment: str) -> np.ndarray:
    """Extended XYZ takes a lattice to be periodic unless its pbc says otherwise."""
    flags = [flag.strip(".").lower() for flag in _items(comment, "pbc")] or ["t"]
    if len(flags) not in (1, 3) or not {*flags} <= {"t", "true", "1", "f", "false", "0"}:
        raise InputError(f'Its pbc is {" ".join(flags)[:40]!r}. Write it as pbc="T T F".')
    return np.resize([flag in ("t", "true", "1") for flag in flags], 3)


def _numbers(comment: str, key: str) -> np.ndarray:
    try:
        return np.array(_items(comment, key), float)
    except ValueError:
        return np.empty(0)


def _properties(comment: str, source: Source) -> list[Heading]:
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
    if not labels or source.species_column is not None:
        return headings
    if labels[0].lower() != "species":
        source.notes.append(f"The species are read from the property {labels[0]!r}.")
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
    names = [*_leading_names(sample), *AXES]
    if width > 4:
        rest = ", and the rest are passed over" if width > len(names) else ""
        notes.append(f"Its first columns are taken as {', '.join(names)}{rest}.")
    extra = [Heading(f"column {place + 1}") for place in range(len(names), width)]
    return [Heading(name, name if name in ("species", *AXES) else None) for name in names] + extra


def _leading_names(sample: list[list[str]]) -> list[str]:
    """Name the columns before x: the species, and any whole numbers that are ids or types."""
    columns = list(zip(*sample, strict=False))
    start = _first_number(sample[0])
    while start + 3 < len(columns) and set(columns[start]) != {"0"}:  # 0 is a lattice's first plane
        is_whole = whole_before_fractions([row[start : start + 4] for row in sample])
        if not (is_whole or is_index(columns[start]) or _is_id_and_type(sample, start)):
            break
        start += 1
    leading = columns[:start] or [()]
    # A word is the best label, and next the numbers with the fewest values.
    ranks = [(all(map(is_number, column)), len(set(column))) for column in leading]
    species = min(reversed(range(len(ranks))), key=ranks.__getitem__)
    return ["species" if place == species else "a number" for place in range(len(leading))]


def _is_id_and_type(sample: list[list[str]], start: int) -> bool:
    later = [row[start + 1 : start + 5] for row in sample]
    return whole_before_fractions(later) and all(row[start].isdigit() for row in sample)
