"""Which columns of a table are the coordinates, the mass and the species, by their names."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from napari_ripley.base.errors import InputError
from napari_ripley.data.species import listing
from napari_ripley.io.units import NANOMETRES, folded, nanometres

AXES = ("x", "y", "z")
PIXELS = ("px", "pix", "pixel", "pixels", "voxel", "voxels")

_AFFIX = "(?:pos|position|coord|coords|coordinate|loc)?"
_AXIS = re.compile(rf"{_AFFIX}([xyz]){_AFFIX}(?:in)?({'|'.join([*NANOMETRES, *PIXELS])})?")
_CELLPROFILER = re.compile(r".*(location|areashape)center([xyz])")
_INDEX = re.compile(r"|index|unnamed: ?[0-9.]+", re.IGNORECASE)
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
    """A column's name, what it stands for, and the unit it states. The lowest rank wins a role."""

    text: str
    role: str | None = None
    unit: str | None = None
    rank: int = 0

    @property
    def word(self) -> str:
        """The name in lower case, without spaces, punctuation or a bracketed unit."""
        return re.sub(r"[\W_]+", "", _BRACKET.sub("", folded(self.text[:100])))


def heading(text: str) -> Heading:
    """Tell from a column's name what it holds."""
    text = text.strip()
    name = folded(text[:100])
    bracket = _BRACKET.search(name)
    word = Heading(text).word
    axis = _AXIS.fullmatch(word)
    # Names such as xm and za are too short to be sure of a unit.
    if axis and not (len(name) == 2 and axis[2] in ("a", "m")):
        unit = (bracket[1].strip().removeprefix("in ") if bracket else axis[2]) or None
        return Heading(text, axis[1], unit, 0 if unit in NANOMETRES else 2 if unit else 1)
    if word in ("axis0", "axis1", "axis2"):  # as napari saves a Points layer
        return Heading(text, AXES[int(word[-1])], rank=3)
    if word in ("xc", "yc", "zc", "xwc", "ywc", "zwc"):
        return Heading(text, word[0], bracket[1].strip() if bracket else None, 2 + len(word))
    if centre := _CELLPROFILER.fullmatch(word):
        return Heading(text, centre[2], "pixels", 5 if centre[1] == "location" else 6)
    if _MASS.fullmatch(word):
        return Heading(text, "mass")
    if word in _SPECIES:
        return Heading(text, "species", rank=_SPECIES.index(word))
    return Heading(text)


def names_axes(cells: Sequence[str]) -> bool:
    """Tell whether cells are a header that names x and y."""
    return {"x", "y"} <= {heading(cell).role for cell in cells}


def numbered_columns(cells: Sequence[str]) -> range:
    """Return the columns that a header only numbers, as pandas, R and MATLAB do by default."""
    start = next((i for i, cell in enumerate(cells) if not _INDEX.fullmatch(cell)), len(cells))
    for prefix, first in (("", 0), ("V", 1), ("Var", 1), ("Column", 1)):
        stop = start
        while stop < len(cells) and cells[stop] == f"{prefix}{first + stop - start}":
            stop += 1
        # 0,1,2,Mg is a point, and 0,1,2,species a header.
        if stop - start >= 3 and (start or prefix or all(heading(c).role for c in cells[stop:])):
            return range(start, stop)
    return range(0)


def with_species(headings: Sequence[Heading], wanted: str) -> list[Heading]:
    """Make the column named `wanted` the only one that gives the species."""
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


def choose_columns(headings: Sequence[Heading], notes: list[str]) -> dict[str, int]:
    """Return the place of the best column for each role that some column has."""
    places = {}
    for role in (*AXES, "mass", "species", "time"):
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


def unit_size(unit: str) -> float | None:
    """Return the length of a unit in nm, or None for pixels."""
    return None if folded(unit) in PIXELS else nanometres(unit)


def axis_scales(axes: Sequence[Heading], unit: str | None, notes: list[str]) -> list[float]:
    """Return the length in nm of each coordinate's unit. `unit` stands in where none is stated."""
    if in_pixels := listing(repr(axis.text) for axis in axes if axis.unit in PIXELS):
        if not unit or folded(unit) in NANOMETRES:
            raise InputError(
                f"The column(s) {in_pixels} are in pixels. Export them in nm, or, if the pixels "
                'are as long on each of these axes, give their size as the unit, such as "130 nm".'
            )
        notes.append(f"The column(s) {in_pixels} are in pixels, each taken as {unit} long.")
        axes = [a._replace(unit=unit) if a.unit in PIXELS else a for a in axes]
        unit = None
    default = nanometres(unit or "nm")
    scales = [nanometres(axis.unit) if axis.unit else default for axis in axes]
    stated = [axis.unit is not None for axis in axes]
    names = ", ".join(repr(axis.text) for axis in axes)
    if unit and all(stated) and set(scales) != {default}:
        raise InputError(f"The columns {names} state their units. Leave out the unit {unit!r}.")
    if not unit and not all(stated) and set(scales) != {default}:
        raise InputError(f"Only some of the columns {names} state a unit. Give each its own.")
    return scales
