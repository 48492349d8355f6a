"""Which columns of a table are the coordinates, the mass and the species, by their names."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from napari_ripley.base.errors import InputError
from napari_ripley.data.species import listing
from napari_ripley.io.units import NANOMETRES, folded, nanometres

AXES = ("x", "y", "z")

_PIXELS = ("px", "pix", "pixel", "pixels")
_AFFIX = "(?:pos|position|coord|coords|coordinate|loc)?"
_AXIS = re.compile(rf"{_AFFIX}([xyz]){_AFFIX}(?:in)?({'|'.join([*NANOMETRES, *_PIXELS])})?")
_BRACKET = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_MASS = re.compile(
    r"(?:mass|m|mz|mn|mq|mc|moverz|da|mass(?:to)?charge(?:state)?(?:ratio)?)(?:da|amu|u)?"
)
# Best first.
_SPECIES = (
    *("species", "element", "ion", "iontype", "ionname", "ionspecies", "symbol", "atom"),
    *("atomtype", "type", "label", "mark", "marks", "name", "class", "channel"),
)


class Heading(NamedTuple):
    """A column's name, what it stands for, and the unit it states."""

    text: str
    role: str | None = None
    unit: str | None = None
    rank: int = 0


def heading(text: str) -> Heading:
    text = text.strip()
    name = folded(text[:100])
    bracket = _BRACKET.search(name)
    word = re.sub(r"[\W_]+", "", _BRACKET.sub("", name))
    axis = _AXIS.fullmatch(word)
    # Names such as xm and za are too short to be sure of a unit.
    if axis and not (len(name) == 2 and axis[2] in ("a", "m")):
        unit = (bracket[1].strip().removeprefix("in ") if bracket else axis[2]) or None
        return Heading(text, axis[1], unit, 0 if unit in NANOMETRES else 2 if unit else 1)
    if word in ("axis0", "axis1", "axis2"):  # as napari saves a Points layer
        return Heading(text, AXES[int(word[-1])], rank=3)
    if _MASS.fullmatch(word):
        return Heading(text, "mass")
    if word in _SPECIES:
        return Heading(text, "species", rank=_SPECIES.index(word))
    return Heading(text)


def names_axes(cells: Sequence[str]) -> bool:
    return {"x", "y"} <= {heading(cell).role for cell in cells}


def choose_columns(headings: Sequence[Heading], notes: list[str]) -> dict[str, int]:
    """Return the place of the best column for each role that some column has."""
    places = {}
    for role in (*AXES, "mass", "species"):
        rivals = sorted((h.rank, i) for i, h in enumerate(headings) if h.role == role)
        if not rivals:
            continue
        places[role] = rivals[0][1]
        names = [repr(headings[i].text) for _, i in rivals]
        if len(rivals) > 1 and rivals[0][0] == rivals[1][0]:
            raise InputError(
                f"The columns {names[0]} and {names[1]} could each be the {role}. Rename one."
            )
        if len(rivals) > 1:
            notes.append(f"The {role} is read from {names[0]}, and not from {listing(names[1:])}.")
    if "z" not in places:
        raise InputError(
            f"It has no z column, only {listing(h.text for h in headings if h.text)}. The analyses "
            "are three-dimensional: export x, y and z."
        )
    if any(h.text.startswith("axis") and h.text.endswith("3") for h in headings):
        raise InputError("The points have more than three axes. Export x, y and z alone.")
    return places


def axis_scales(axes: Sequence[Heading], unit: str | None) -> list[float]:
    """Return the length in nm of each coordinate's unit. `unit` stands in where none is stated."""
    default = nanometres(unit or "nm")
    for axis in axes:
        if axis.unit in _PIXELS:
            raise InputError(f"The column {axis.text!r} is in pixels. Export it in nm.")
    scales = [nanometres(axis.unit) if axis.unit else default for axis in axes]
    stated = [axis.unit is not None for axis in axes]
    names = ", ".join(repr(axis.text) for axis in axes)
    if unit and all(stated) and set(scales) != {default}:
        raise InputError(f"The columns {names} state their units. Leave out the unit {unit!r}.")
    if not unit and not all(stated) and set(scales) != {default}:
        raise InputError(f"Only some of the columns {names} state a unit. Give each its own.")
    return scales
