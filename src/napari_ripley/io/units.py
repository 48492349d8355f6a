"""Units of length, as files spell them."""

import re
import unicodedata

import numpy as np

from napari_ripley.base.errors import InputError
from napari_ripley.data.labels import atoms_by_name
from napari_ripley.io.source import Columns

XYZ_CONVENTION = "as is the convention for XYZ"

_SPELLINGS = {
    1.0: "nm nanometer nanometre",
    0.1: "å a aa ang angstrom angstroem ångström ångstrom angström",
    1e-3: "pm picometer picometre",
    1e3: "μm um micron micrometer micrometre",
    1e6: "mm millimeter millimetre",
    1e7: "cm centimeter centimetre",
    0.0529177211: "bohr",
    1e9: "m meter metre",
}
NANOMETRES = {
    name + plural: size
    for size, names in _SPELLINGS.items()
    for name in names.split()
    for plural in (("", "s") if len(name) > 3 else ("",))
}
_MULTIPLE = re.compile(r"((?:[0-9]{1,9}\.?[0-9]{0,20}|\.[0-9]{1,20})(?:e[-+]?[0-9]{1,2})?) ?(\D+)")
_UNIT_KEY = r"(?:^|[\s#,;])(?:length[ _]?)?units?\s?[=:]\s?\"?(\w+)"
# A unit that is said of the coordinates or of all lengths, or that is the whole remark.
_UNIT_PHRASE = (
    r"(?:(?:\b(?:coordinates|coords|positions|xyz|z)|(?:^|[#,;:.(]|\ball) *(?:lengths|distances|"
    r"units?))(?: +(?:are|is|given))*|^[# ]*) *(?:\bin +|[(\[])(\w\w+|å)\b(?![)\]]? *[=:])"
)
SOLIDS = (5, 200)
"""Atoms per nm³. Diamond, the densest solid, has 176, and metals have 30 to 90."""
# Set by judgement: fewer points say too little about a density.
_FEWEST_FOR_DENSITY = 1000
_ATOM_DIAMETER = 0.2  # nm, added to each side so that a flat cloud has a volume


def folded(text: str) -> str:
    """Return text in one case and one encoding of look-alikes, such as the two micro signs."""
    return unicodedata.normalize("NFKC", text).casefold().strip()


def nanometres(unit: object) -> float:
    """Return the length in nm of a unit, or of a multiple of one such as ``"130 nm"``."""
    name, times = folded(str(unit)), 1.0
    if multiple := _MULTIPLE.fullmatch(name):
        name, times = multiple[2], float(multiple[1])
    if name not in NANOMETRES or not times:
        raise InputError(
            f"The unit of length {unit!r} is not known. Give coordinates in nm, Å, pm, µm, mm or m."
        )
    return times * NANOMETRES[name]


def unit_in_remark(text: str) -> str | None:
    """Return the one unit that text gives as "unit: nm", "positions in nm" or "x y z (nm)"."""
    pattern = f"{_UNIT_KEY}|{_UNIT_PHRASE}"
    words = [m[m.lastindex or 0] for m in re.finditer(pattern, text[:10_000], re.IGNORECASE)]
    units = {NANOMETRES[folded(word)]: word for word in words if folded(word) in NANOMETRES}
    return units.popitem()[1] if len(units) == 1 else None


def density(positions: np.ndarray) -> float:
    """Return the points per nm³ in the box round them."""
    with np.errstate(all="ignore"):
        sides = np.array([np.ptp(axis) for axis in positions.T], float)
        return len(positions) / np.prod(sides + _ATOM_DIAMETER)


def assumed_unit_note(columns: Columns, unit: str, reason: str = "") -> str:
    """Say that `unit` was assumed and why, and whether the positions, now in nm, bear it out."""
    note = f"The unit of length is assumed to be {unit}{', ' if reason else ''}{reason}."
    count = len(columns.positions)
    if count < 2:
        return note
    found = density(columns.positions)
    if found > SOLIDS[1]:
        longest = max(np.ptp(axis) for axis in columns.positions.T)
        return (
            f"{note} That is implausible: {count:,} points within {longest:.3g} nm are denser "
            "than any solid. Give the unit."
        )
    names = [] if columns.species is None else columns.species.categories
    atoms = columns.mass_to_charge is not None or (
        len(names) > 1 and all(atoms_by_name(names).values())
    )
    sparse = SOLIDS[0] < 1000 * found < SOLIDS[1]
    if unit == "nm" and atoms and sparse and count >= _FEWEST_FOR_DENSITY:
        return (
            f"{note} That is implausible if these are all the atoms of a solid: there are "
            f"{found:.2g} to the nm³, and would be {1000 * found:.0f} in Å. Give the unit."
        )
    return f"{note} Give the unit if it is another."


def to_nanometres(values: np.ndarray, size: float) -> None:
    """Convert in place. Dividing by ten rounds correctly, where multiplying by 0.1 does not."""
    with np.errstate(over="ignore", invalid="ignore"):
        if size < 1 and 1 / round(1 / size) == size:
            values /= round(1 / size)
        elif size != 1:
            values *= size
