"""Text dumps of LAMMPS, in the styles atom, custom and yaml."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from napari_ripley.base.errors import InputError
from napari_ripley.data.species import listing
from napari_ripley.io.cells import place_in_cell
from napari_ripley.io.frames import Frame, Lines, find_frame, read_atoms
from napari_ripley.io.range_lines import Line, at_line, to_count, to_number
from napari_ripley.io.source import Columns, Head, Source
from napari_ripley.io.table_header import AXES, Heading, with_species
from napari_ripley.io.table_rows import spaced_layout
from napari_ripley.io.units import assumed_unit_note, nanometres, to_nanometres

_ITEM = re.compile(r"^[ \t]*ITEM:\s", re.MULTILINE)
# The unit of length of each style of the `units` command. The style lj has none.
_UNITS = {
    "real": "Å",
    "metal": "Å",
    "si": "m",
    "cgs": "cm",
    "electron": "bohr",
    "micro": "µm",
    "nano": "nm",
}
# Best first. The ending s means scaled to the cell, and u means unwrapped.
_ENDINGS = (("", "u"), ("s", "su"))
_SPECIES = ("element", "typelabel", "type", "mass")
_YAML = re.compile(r"^(?:creator: *LAMMPS|keywords: *\[.*\ndata:)", re.MULTILINE)
_YAML_START = re.compile(r"---|\w+:")


@dataclass(frozen=True)
class _DumpFrame(Frame):
    names: list[str]
    style: str | None
    box: list[Line]


def is_dump(head: Head) -> bool:
    """Tell a dump by its lines that start with ``ITEM:``."""
    return bool(_ITEM.search(head.text or "", 0, 4096))


def is_yaml_dump(head: Head) -> bool:
    return bool(_YAML.search(head.text or "", 0, 4096))


def read_dump(source: Source) -> Columns:
    return _read_frame(source, find_frame(source, _header, _ITEM.match))


def read_yaml_dump(source: Source) -> Columns:
    frame = find_frame(source, _yaml_header, _YAML_START.match)
    return _read_frame(source, frame, as_spaced=_without_yaml)


def _read_frame(
    source: Source, frame: _DumpFrame, as_spaced: Callable[[str], str] = str
) -> Columns:
    """Read the atoms in the file's order, and put them inside the periodic cell."""
    axes = _axes(frame.names)
    stated = _UNITS.get(frame.style or "")
    size = nanometres(source.unit or stated or "Å")
    if stated and size != nanometres(stated):
        raise InputError(
            f"Its units are {frame.style}, with lengths in {stated}. Leave out the unit "
            f"{source.unit!r}."
        )
    roles = dict(zip(axes, AXES, strict=True))
    headings = [Heading(name, roles.get(name)) for name in frame.names]

    def read_with(species: str | None) -> Columns:
        chosen = headings if species is None else with_species(headings, species)
        layout = partial(spaced_layout, chosen, first_row=frame.first_row)
        return read_atoms(source, frame, layout, as_spaced)

    if source.species_column is not None:
        columns = read_with(source.species_column)
    else:
        columns = _with_best_species(read_with, frame.names, source.notes)
    if frame.box:
        _scale_into_cell(columns, axes, frame.box, size, source.notes)
    elif axes != list(AXES):
        raise InputError(f"Its {listing(axes)} need the cell, but it has no ITEM: BOX BOUNDS.")
    else:
        to_nanometres(columns.positions, size)
    if not (stated or source.unit):
        reason = "as in LAMMPS' metal and real units"
        if frame.style == "lj":
            reason = "though the dump is in reduced units of sigma"
        source.notes.append(assumed_unit_note(columns, "Å", reason))
    return columns


def _with_best_species(
    read_with: Callable[[str | None], Columns], names: list[str], notes: list[str]
) -> Columns:
    known = [name for name in _SPECIES if name in names]
    columns = read_with(known[0] if known else None)
    found = [] if columns.species is None else list(columns.species.categories)
    if known[:1] == ["element"] and found == ["C"]:
        unset = "Its element is C throughout, as LAMMPS writes unless dump_modify names them"
        if len(known) == 1:
            notes.append(f"{unset}. Dump the type too, if there are several.")
            return columns
        typed = read_with(known[1])
        if typed.species is not None and len(typed.species.categories) > 1:
            notes.append(f"{unset}, so the species are read from the column {known[1]!r}.")
            return typed
    if len(known) > 1 or known == ["mass"]:
        notes.append(f"The species are read from the column {known[0]!r}.")
    return columns


def _without_yaml(text: str) -> str:
    return text.replace("- [", " ").translate(str.maketrans(",]", "  "))


def _yaml_header(lines: Lines, previous: _DumpFrame | None) -> _DumpFrame:
    values: dict[str, list[str]] = {}
    rows: list[Line] = []
    while (text := lines.line()) != "data:":
        if text.startswith("- [") and "box" in values:
            rows.append(Line(lines.number, _without_yaml(text)))
        elif not text.startswith("-"):
            key, _, value = text.partition(":")
            values[key] = re.findall(r"[^\s,]+", value.replace("'", "").strip(" []"))
        if max(len(rows), len(values)) > 100:
            raise InputError(f"Line {lines.number} has no 'data:' above it. Dump the atoms again.")
    with at_line(Line(lines.number, text)):
        if not (values.get("natoms") and values.get("keywords")):
            raise InputError("Its frame lacks natoms or keywords. Dump the atoms again.")
        n_atoms = to_count(values["natoms"][0])
    # The cell, as a text dump gives it.
    sides = values.get("boundary", [])
    title = [low + high for low, high in zip(sides[::2], sides[1::2], strict=False)]
    if len(rows) == 4:
        title = ["xy", "xz", "yz", *title]
        tilted = zip(rows[:3], rows[3].words, strict=False)
        rows = [row._replace(text=f"{row.text} {tilt}") for row, tilt in tilted]
    return _DumpFrame(
        n_atoms,
        lines.number,
        f"timestep {values['timestep'][0][:20]}" if values.get("timestep") else "",
        values["keywords"],
        "".join(values.get("units", [])) or (previous.style if previous else None),
        [Line(rows[0].number - 1, " ".join(title)), *rows] if rows else [],
    )


def _header(lines: Lines, previous: _DumpFrame | None) -> _DumpFrame:
    items: dict[str, list[Line]] = {}
    while True:
        lines.upcoming()
        text = " ".join(lines.line().split())
        title = Line(lines.number, text.removeprefix("ITEM:").strip())
        if title.text.startswith(("ATOMS", "ENTRIES")):
            break
        item = items["BOX" if title.text.startswith("BOX BOUNDS") else title.text] = [title]
        while (upcoming := lines.upcoming()) is not None and not _ITEM.match(upcoming):
            item.append(Line(lines.number + 1, lines.line()))
            if len(item) > 4:
                raise InputError(f"Line {lines.number} has no ITEM: ATOMS above it. Dump atoms.")
    values = {name: item[1] for name, item in items.items() if len(item) > 1}
    if "NUMBER OF ATOMS" not in values or not title.text.startswith("ATOMS"):
        raise InputError(
            f"The frame at line {lines.number} has no ITEM: NUMBER OF ATOMS. Dump atoms, in the "
            "style atom or custom."
        )
    with at_line(values["NUMBER OF ATOMS"]):
        n_atoms = to_count(values["NUMBER OF ATOMS"].text)
    # Only the first frame states the units.
    style = values["UNITS"].text.lower() if "UNITS" in values else None
    return _DumpFrame(
        n_atoms,
        lines.number,
        f"timestep {values['TIMESTEP'].text[:20]}" if "TIMESTEP" in values else "",
        title.text.split()[1:],
        style or (previous.style if previous else None),
        items.get("BOX", []),
    )


def _axes(names: list[str]) -> list[str]:
    for endings in _ENDINGS:
        axes = [next((a + end for end in endings if a + end in names), "") for a in AXES]
        if all(axes):
            return axes
    raise InputError(
        f"Its ITEM: ATOMS names no three coordinates, only: {listing(names, 20) or 'nothing'}. "
        "Dump x y z, xs ys zs, xu yu zu or xsu ysu zsu."
    )


def _cell(box: list[Line]) -> tuple[np.ndarray, np.ndarray]:
    """Return the cell's corner, and its three edges as rows."""
    title, *rows = box
    width = 4 if "abc" in title.words else 3 if "xy" in title.words else 2
    with at_line(title):
        if [len(row.words) for row in rows] != [width] * 3:
            raise InputError(f"Three lines of {width} numbers must follow. Dump the atoms again.")
        values = np.array([[to_number(word) for word in row.words] for row in rows])
        if width == 4:
            origin, cell = values[:, 3].copy(), values[:, :3].copy()
        else:
            # The bounds are those of the upright box around the tilted cell.
            xy, xz, yz = values[:, 2] if width == 3 else (0.0, 0.0, 0.0)
            origin = values[:, 0] - (min(0, xy, xz, xy + xz), min(0, yz), 0)
            a, b, c = values[:, 1] - (max(0, xy, xz, xy + xz), max(0, yz), 0) - origin
            cell = np.array([[a, 0, 0], [xy, b, 0], [xz, yz, c]])
        if not np.isfinite(values).all():
            raise InputError("The cell is not finite. Dump the atoms again.")
    return origin, cell


def _scale_into_cell(
    columns: Columns, axes: list[str], box: list[Line], size: float, notes: list[str]
) -> None:
    with np.errstate(all="ignore"):
        origin, edges = _cell(box)
        if axes != list(AXES) and not 0 < abs(np.linalg.det(edges)) < np.inf:
            raise InputError(f"Its {listing(axes)} need the cell, which has no volume. Dump x y z.")
        if "s" in axes[0]:
            columns.positions = origin + columns.positions @ edges
    for lengths in (columns.positions, origin, edges):
        to_nanometres(lengths, size)
    flags = [word for word in box[0].words if re.fullmatch("[pfsm]{2}", word)]
    periodic = np.array(flags if len(flags) == 3 else [""] * 3) == "pp"
    place_in_cell(columns, origin, edges, periodic, notes)
