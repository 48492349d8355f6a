"""RRNG range files. They look like INI files, but repeat keys, so they are read line by line."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from napari_ripley.base.errors import InputError
from napari_ripley.base.files import PathLike, whole_file
from napari_ripley.data.colours import species_colours
from napari_ripley.data.formulas import as_symbol, combine, formula, proper_symbols
from napari_ripley.data.labels import ion_atoms
from napari_ripley.data.ranges import Range, as_ranges
from napari_ripley.data.species import listing
from napari_ripley.io.range_lines import (
    UNNAMED,
    Line,
    at_line,
    count_notes,
    is_number,
    to_count,
    to_number,
)

_SECTION = re.compile(r"\[([^\]]*)\]")
_RANGE_KEY = re.compile(r"range\s*[0-9]*\s*=", re.IGNORECASE)
_FIELD = re.compile(r"(?:^|(?<=\s))([^\s:]+) ?: ?")
_KEYWORDS = ("vol", "name", "color", "colour")
# Other readers split at spaces and =, turn commas into points, expand %, or expect ASCII.
_UNSAFE = re.compile(r"[^!-~]|[=,%]|_(?=x[0-9A-F]{2})")
_ESCAPED = re.compile(r"_x([0-9A-F]{2,5})_")


@dataclass
class _Entry:
    low: float
    high: float
    atoms: list[tuple[str, int]] = field(default_factory=list)
    name: str | None = None
    volume: float | None = None
    color: str | None = None


def is_rrng(lines: Sequence[Line]) -> bool:
    """Tell RRNG by a section heading or a range line."""
    return any(
        _RANGE_KEY.match(line.text) or line.text.casefold() in ("[ions]", "[ranges]")
        for line in lines
    )


def parse_rrng(lines: Sequence[Line], notes: list[str]) -> list[Range]:
    """Return the ranges of an RRNG file, and add to `notes` what is amiss."""
    section = ""
    declared = None
    entries = []
    for line in lines:
        key, _, value = line.text.partition("=")
        with at_line(line):
            if heading := _SECTION.fullmatch(line.text):
                section = heading[1].strip().casefold()
            elif _RANGE_KEY.match(line.text):
                entries.append((line, _entry(value)))
            elif section == "ranges" and key.strip().casefold() == "number":
                declared = to_count(value.strip())
            elif section == "ranges":
                raise InputError("It is no range. Write Range1=low high Fe:1, or start it with #.")
    proper = proper_symbols({symbol for _, entry in entries for symbol, _ in entry.atoms})
    ranges = []
    renamed = {}
    for line, entry in entries:
        listed = combine((proper[symbol], count) for symbol, count in entry.atoms)
        name = entry.name or formula(listed) or UNNAMED
        if as_symbol(name) == formula(listed):
            name = formula(listed)
        # A symbol can itself be a molecule, as in TiO:1.
        atoms = combine(
            (element, n * count)
            for symbol, count in listed
            for element, n in (symbol.isalnum() and ion_atoms(symbol)) or [(symbol, 1)]
        )
        spelled = ion_atoms(name)
        if entry.name and atoms and spelled and dict(spelled).keys() != dict(atoms).keys():
            renamed[name] = f"{name} (listed as {formula(atoms)})"
            atoms = spelled
        with at_line(line):
            ranges.append(
                Range(
                    entry.low, entry.high, name, atoms=atoms, volume=entry.volume, color=entry.color
                )
            )
    if renamed:
        notes.append(
            "Where the name of a range and its elements disagree, the name is believed: "
            f"{listing(renamed.values(), 4)}."
        )
    notes += count_notes(declared, ranges)
    return ranges


def _entry(text: str) -> _Entry:
    bounds, *fields = _FIELD.split(" ".join(text.replace(";", " ").split()))
    words = bounds.replace(", ", " ").split()
    if len(words) != 2 or not fields:
        raise InputError("A range needs two bounds and a species, as in 26.8 27.2 Al:1.")
    entry = _Entry(to_number(words[0]), to_number(words[1]))
    for key, padded in zip(fields[::2], fields[1::2], strict=True):
        value = padded.strip()
        match key.casefold():
            case "vol":
                entry.volume = max(to_number(value), 0) if is_number(value) else None
            case "name":
                entry.name = _unescaped(value)
            case "color" | "colour":
                digits = re.fullmatch("(?:#|0x)?([0-9A-Fa-f]{6})", value)
                entry.color = f"#{digits[1]}" if digits else None
            case _:
                entry.atoms.append((_unescaped(key), to_count(value)))
        if key.casefold() != "name" and " " in value:
            raise InputError(f"{value.split()[1]!r} has no count. Write a species as Al:1.")
    return entry


def _escaped(name: str) -> str:
    return _UNSAFE.sub(lambda found: f"_x{ord(found[0]):02X}_", name)


def _unescaped(word: str) -> str:
    name = _ESCAPED.sub(lambda found: chr(int(found[1], 16)), word)
    return name if name.isprintable() else word


def write_ranges(ranges: Iterable[Range], path: PathLike) -> None:
    """Write ranges as an RRNG file.

    Other programs reject a name with a space, ``=``, ``%``, a comma or a character beyond ASCII.
    Each is written as its code, such as ``_x20_`` for a space, which `read_ranges` undoes.

    Parameters
    ----------
    ranges : sequence of Range
        Repeats are written once.
    path : path
        The file to write or replace.

    Raises
    ------
    InputError
        If a name cannot be written in the format, which has no quoting: one with a colon, a
        semicolon, a line break or a word that starts with ``#``.

    Examples
    --------
    >>> from pathlib import Path
    >>> import napari_ripley as nr
    >>> nr.write_ranges([nr.Range(63.8, 64.2, "TiO", color="#808080")], "run.rrng")
    >>> Path("run.rrng").read_text().splitlines()[-1]
    'Range1=63.8000 64.2000 Vol:0.00000 Ti:1 O:1 Color:808080'
    """
    ranges = as_ranges(ranges)
    if not ranges:
        raise InputError("There are no ranges to write. Add one first.")
    colours = species_colours([item.name for item in ranges], ranges)
    entries = [_entry_text(item, colours[item.name]) for item in ranges]
    ions = dict.fromkeys(name for item in ranges for name in dict(item.atoms or [(item.name, 1)]))
    lines = [
        "[Ions]",
        f"Number={len(ions)}",
        *(f"Ion{number}={_escaped(name)}" for number, name in enumerate(ions, 1)),
        "[Ranges]",
        f"Number={len(entries)}",
        *(f"Range{number}={entry}" for number, entry in enumerate(entries, 1)),
    ]
    with whole_file(path) as stream:
        stream.write("".join(f"{line}\r\n" for line in lines).encode(errors="replace"))


def _entry_text(item: Range, colour: str) -> str:
    atoms = item.atoms or ()
    unfit = not item.name.isprintable() or re.search(r"[:;]|\s#|\s\s", item.name)
    if unfit or any(not re.fullmatch(r"[^\s:;#]+", s) or s.lower() in _KEYWORDS for s, _ in atoms):
        raise InputError(
            f"An RRNG file cannot hold the species {item.name!r}. Rename it without colons, "
            "semicolons, # or line breaks."
        )
    bounds = [f"{b:.4f}" if round(b, 4) == b else repr(b) for b in (item.low, item.high)]
    words = [*bounds, f"Vol:{item.volume or 0:.5f}", *(f"{_escaped(s)}:{n}" for s, n in atoms)]
    if item.name != formula(atoms):
        words.append(f"Name:{_escaped(item.name)}")
    return " ".join([*words, f"Color:{(item.color or colour)[1:].upper()}"])
