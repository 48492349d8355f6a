"""Text dumps of LAMMPS, in the styles atom and custom."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_ripley.base.errors import InputError
from napari_ripley.data.species import listing
from napari_ripley.io.frames import Frame, Lines, cell_notes, find_frame, read_atoms
from napari_ripley.io.range_lines import Line, at_line, to_count, to_number
from napari_ripley.io.source import Columns, Head, ReadOptions
from napari_ripley.io.table_header import AXES, Heading, with_species
from napari_ripley.io.table_rows import TableLayout, spaced_layout
from napari_ripley.io.units import assumed_unit_note, nanometres, to_nanometres
from napari_ripley.running.progress import Progress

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


@dataclass(frozen=True)
class _DumpFrame(Frame):
    names: list[str]
    style: str | None
    box: list[Line]


def is_dump(head: Head) -> bool:
    """Tell a dump by its lines that start with ``ITEM:``."""
    return bool(_ITEM.search(head.text or "", 0, 4096))


def read_dump(path: Path, options: ReadOptions, progress: Progress | None) -> Columns:
    """Read one frame, with its atoms in the file's order and inside the periodic cell."""
    notes: list[str] = []
    frame = find_frame(path, _header, _ITEM.match, options.frame, notes, progress)
    axes = _axes(frame.names)
    stated = _UNITS.get(frame.style or "")
    size = nanometres(options.unit or stated or "Å")
    if stated and size != nanometres(stated):
        raise InputError(
            f"Its units are {frame.style}, with lengths in {stated}. Leave out the unit "
            f"{options.unit!r}."
        )

    def layout(sample: list[list[str]]) -> TableLayout:
        return spaced_layout(_headings(frame, axes, options, notes), sample, frame.first_row)

    columns = read_atoms(path, frame, layout, notes, progress)
    if frame.box:
        with np.errstate(all="ignore"):
            origin, cell = _cell(frame.box)
            _place_in_cell(columns, axes, origin, cell, frame.box[0].words)
        for lengths in (columns.positions, origin, cell):
            to_nanometres(lengths, size)
        notes += cell_notes(columns, origin, cell)
    elif axes != list(AXES):
        raise InputError(f"Its {listing(axes)} need the cell, but it has no ITEM: BOX BOUNDS.")
    else:
        to_nanometres(columns.positions, size)
    if not (stated or options.unit):
        reason = "as in LAMMPS' metal and real units"
        if frame.style == "lj":
            reason = "though the dump is in reduced units of sigma"
        notes.append(assumed_unit_note(columns, "Å", reason))
    return columns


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


def _headings(
    frame: _DumpFrame, axes: list[str], options: ReadOptions, notes: list[str]
) -> list[Heading]:
    roles = dict(zip(axes, AXES, strict=True))
    known = [name for name in _SPECIES if name in frame.names]
    headings = [Heading(name, roles.get(name)) for name in frame.names]
    if options.species_column is not None:
        return with_species(headings, options.species_column)
    if len(known) > 1 or known == ["mass"]:
        notes.append(f"The species are read from the column {known[0]!r}.")
    return with_species(headings, known[0]) if known else headings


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


def _place_in_cell(
    columns: Columns, axes: list[str], origin: np.ndarray, cell: np.ndarray, flags: list[str]
) -> None:
    """Undo scaling and unwrapping. Unwrapped atoms would leave holes, and strays outside."""
    scaled, unwrapped = "s" in axes[0], any(axis.endswith("u") for axis in axes)
    if not (scaled or unwrapped):
        return
    if not 0 < abs(np.linalg.det(cell)) < np.inf:
        raise InputError(f"Its {listing(axes)} need the cell, which has no volume. Dump x y z.")
    if scaled:
        columns.positions = origin + columns.positions @ cell
    if unwrapped:
        periodic = [flag == "pp" for flag in flags[-3:]] if len(flags) >= 5 else False
        fractions = (columns.positions - origin) @ np.linalg.inv(cell)
        # An atom on a face of the cell stays there, whatever the rounding.
        images = np.floor(fractions) * periodic * (np.abs(fractions - 0.5) > 0.5 + 1e-9)
        columns.positions -= images @ cell
        if moved := np.count_nonzero(images.any(axis=1)):
            columns.notes.append(
                f"{moved:,} atom(s) with unwrapped coordinates were put back in the periodic cell."
            )
