"""What a table's columns stand for, from their names, their values and the program behind it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from napari_ripley.base.errors import InputError
from napari_ripley.data.formulas import as_symbol
from napari_ripley.data.labels import atoms_by_name
from napari_ripley.io.source import Source
from napari_ripley.io.table_header import (
    AXES,
    PIXELS,
    Heading,
    axis_scales,
    choose_columns,
    heading,
    numbered_columns,
    with_species,
)
from napari_ripley.io.table_numbers import is_number, whole_before_fractions
from napari_ripley.io.table_programs import (
    PICASSO,
    Program,
    picasso_pixel_size,
    recognise,
    with_roles,
)
from napari_ripley.io.units import NANOMETRES, folded

Sample = Sequence[list[str]]

# Set by judgement: fewer rows can all differ in species by chance.
_FEWEST_IDENTIFIERS = 5


@dataclass(frozen=True)
class ColumnChoice:
    """Which columns are read, and how."""

    places: dict[str, int]
    """The column of each role."""
    scales: list[float]
    """The length in nm of the unit of x, y and z."""
    assumed_unit: tuple[str, str] | None
    """The unit and the reason for it, if neither the table nor the user stated one."""
    program: Program
    time_name: str


def interpret_columns(
    headings: Sequence[Heading],
    rows: Sample,
    source: Source,
    usual_unit: tuple[str, str] | None = None,
) -> ColumnChoice:
    """Choose the columns. `usual_unit` is a unit to assume in place of nm, and the reason."""
    notes = source.notes
    rows = [row + [""] * (len(headings) - len(row)) for row in rows]
    program = recognise(headings, rows)
    headings = with_roles(headings, program)
    words = [h.word for h in headings]
    if program.note:
        notes.append(program.note)
    if source.species_column is not None:
        headings = with_species(headings, source.species_column)
    else:
        headings = _without_identifiers(headings, rows, notes)
    places = choose_columns(headings, notes)
    if "species" not in places and "mass" not in places and program.species is None:
        places |= _lone_label_column(headings, rows, notes)
    if program.status and program.status in words:
        places["status"] = words.index(program.status)
    axes = [headings[places[axis]] for axis in AXES]
    if not all(axis.unit for axis in axes) and (found := _unit_column(headings, rows, places)):
        places["unit"], stated = found
        axes = [axis._replace(unit=axis.unit or stated) for axis in axes]
    unit = source.unit
    assumed = None
    if not unit and program is PICASSO and source.path.name and axes[0].unit in PIXELS:
        unit = picasso_pixel_size(source.path, notes)
    if not unit and not all(axis.unit for axis in axes):
        assumed = usual_unit or ("nm", program.unit_reason)
        unit = usual_unit[0] if usual_unit else None
    time_name = headings[places["time"]].text if "time" in places else ""
    return ColumnChoice(places, axis_scales(axes, unit, notes), assumed, program, time_name)


def _unit_column(
    headings: Sequence[Heading], rows: Sample, places: dict[str, int]
) -> tuple[int, str] | None:
    """Return the place of a column that gives the coordinates' unit, and its first value."""
    for place, h in enumerate(headings):
        if h.word in ("unit", "units"):
            unit = next((folded(row[place]) for row in rows if row[place]), "")
            # Right after z, as Imaris puts it, even an unknown unit must not pass for nm.
            beside = place == places["z"] + 1 and unit and not is_number(unit)
            if beside or unit in NANOMETRES or unit in PIXELS:
                return place, unit
    return None


def _without_identifiers(headings: list[Heading], rows: Sample, notes: list[str]) -> list[Heading]:
    """Do not take for the species a column that gives each point a name of its own."""
    headings = list(headings)
    for place, h in enumerate(headings):
        if h.role == "species" and h.word in ("label", "name"):
            labels = {row[place] for row in rows}
            chemical = all(atoms_by_name([as_symbol(label) for label in labels]).values())
            if len(labels) == len(rows) >= _FEWEST_IDENTIFIERS and not chemical:
                notes.append(f"The column {h.text!r} differs in every row, so it is no species.")
                headings[place] = Heading("")
    return headings


def is_index(cells: Sequence[str]) -> bool:
    """Tell whether a column counts upwards in whole numbers."""
    if len(cells) < 3 or not all(re.fullmatch(r"[0-9]{1,18}(\.0*)?", cell) for cell in cells):
        return False
    return all(a < b for a, b in pairwise(map(float, cells)))


def unnamed_headings(names: Sequence[str], rows: Sample, notes: list[str]) -> list[Heading]:
    """Give roles to columns that have no `names`, or only numbers for names."""
    span = numbered_columns(names) or range(len(rows[0]))
    if len(rows[0]) < span.stop:
        raise InputError(f"Its header has {len(names)} columns, and its rows fewer. Correct it.")
    rest = [heading(name) for name in names[span.stop :]]
    roles = _roles_by_value([row[span.start : span.stop] for row in rows])
    opening = "The table has no header"
    if names:
        opening = f"The header {', '.join(names[span.start : span.stop])} only numbers the columns"
    notes.append(f"{opening}. Its columns are taken as {', '.join(roles)}.")
    guessed = [Heading(role, None if role == "row number" else role, rank=99) for role in roles]
    return [Heading("")] * span.start + guessed + rest


def _roles_by_value(rows: Sample) -> list[str]:
    columns = list(zip(*rows, strict=True))
    numbered = len(columns) > 3 and is_index(columns[0])
    # Whole numbers before three columns of fractions are the atoms' numbers or their types.
    if len(columns) in (4, 5) and whole_before_fractions([row[-4:] for row in rows]):
        if len(columns) == 5 and all(cell.isdigit() for cell in columns[0]):
            return ["row number", "species", *AXES]
        # Zeros alone are rather the x of a lattice's first plane.
        if len(columns) == 4 and not numbered and len(rows) > 2 and set(columns[0]) != {"0"}:
            return ["row number" if len(set(columns[0])) == len(rows) else "species", *AXES]
    numeric = [2 * sum(map(is_number, column)) > len(column) for column in columns[numbered:]]
    roles = {
        (True, True, True): [*AXES],
        (True, True, True, True): [*AXES, "mass"],
        (True, True, True, False): [*AXES, "species"],
        (False, True, True, True): ["species", *AXES],
        (True, True, True, True, False): [*AXES, "mass", "species"],
    }.get(tuple(numeric))
    if roles is None and numbered and numeric == [True, True, False]:
        numbered = False
        roles = [*AXES, "species"]
    if roles is None:
        raise InputError(
            f"It has {len(columns)} columns and no header that names x, y and z. Add one. If its "
            "numbers have decimal commas, part the columns with semicolons."
        )
    return ["row number"] * numbered + roles


def _lone_label_column(
    headings: Sequence[Heading], rows: Sample, notes: list[str]
) -> dict[str, int]:
    labels = [
        place
        for place, h in enumerate(headings)
        if h.text
        and not h.role
        and h.word not in ("unit", "units")
        and any(row[place] for row in rows)
        and 2 * sum(is_number(row[place]) for row in rows) < len(rows)
    ]
    if len(labels) != 1 or len(headings) > len(AXES) + 2:
        return {}
    notes.append(f"The species are read from {headings[labels[0]].text!r}, the only text column.")
    return {"species": labels[0]}
