"""Which names of species are ions, and which only look like formulas, as C1 and CF680 do."""

import re
from collections import Counter
from collections.abc import Collection

from napari_ripley.base.wording import Remark, joined
from napari_ripley.data.formulas import Atoms, is_element, parse_formula

_MOST_ATOMS = 100
"""In one ion. C60 is an ion, and dyes are numbered by wavelengths from 350 nm."""
_MASS_SPREAD = 0.26
"""An isotope's mass number lies within this share of its element's mass. He3 is furthest off."""
_NUMBERED = re.compile(r"([A-Za-z]+)([0-9]+)")
_CHEMICAL = re.compile(r"[A-Z][a-z]|\+$|O[2-9]|[2-9]O|1[A-Z]")
"""What acronyms lack: a symbol of two letters, a charge, an oxide's count, or the 1 of C1H1."""


def ion_atoms(name: str) -> Atoms:
    """Return the atoms of a name that is known to be an ion's, where Fe56 is one atom of Fe."""
    atoms = parse_formula(re.sub(r"^([A-Z][a-z]?)-(?=[1-9][0-9])", r"\1", name))
    if all(count == 1 or _is_mass_number(symbol, count) for symbol, count in atoms):
        return tuple((symbol, 1) for symbol, _ in atoms)
    return atoms if "-" not in name and _size(atoms) <= _MOST_ATOMS else ()


def atoms_by_name(names: Collection[str]) -> dict[str, Atoms]:
    """Return the atoms of species that only their names describe, and none for mere labels.

    The names of one specimen are judged together. They are formulas only if one of them is
    plainly chemical, and never where they count from 0 or 1, as channels and lattice sites do.
    """
    series = _numbered_series(names)
    atoms = {name: () if name in series else ion_atoms(name) for name in names}
    is_chemical = any(_is_plainly_chemical(name, ion) for name, ion in atoms.items())
    return atoms if is_chemical else dict.fromkeys(names, ())


def notes_on_names(atoms: dict[str, Atoms]) -> tuple[str, ...]:
    """Say which names `atoms_by_name` took apart, and which it left whole among them."""
    molecules = [name for name, ion in atoms.items() if _size(ion) > 1]
    isotopes = [name for name, ion in atoms.items() if _size(ion) == 1 and not is_element(name)]
    labels = [name for name, ion in atoms.items() if not ion and parse_formula(name)]
    readings = {
        "as molecular ions, and split into atoms in compositions": molecules,
        "as single atoms of their elements": isotopes,
        "as labels, which no element selects": labels if any(atoms.values()) else [],
    }
    found = [f"{joined(names)} {reading}" for reading, names in readings.items() if names]
    if not found:
        return ()
    return (Remark(f"With no ranges to say what they hold, names are read: {'; '.join(found)}."),)


def _is_plainly_chemical(name: str, atoms: Atoms) -> bool:
    is_one_atom = _size(atoms) == 1 and name[1:] != "1"
    return is_one_atom or bool(atoms and _CHEMICAL.search(name))


def _size(atoms: Atoms) -> int:
    return sum(count for _, count in atoms)


def _is_mass_number(symbol: str, number: int) -> bool:
    if symbol in ("H", "D") or number < 3:
        return False
    import periodictable

    return abs(number / periodictable.elements.symbol(symbol).mass - 1) < _MASS_SPREAD


def _numbered_series(names: Collection[str]) -> set[str]:
    """Return names such as C1, C2 and C3, unless every count is spelled out, as in Ti1O1."""
    if any(re.search("[A-Za-z]1[A-Z]", name) and parse_formula(name) for name in names):
        return set()
    numbered = [match for name in names if (match := _NUMBERED.fullmatch(name))]
    members = Counter(match[1] for match in numbered)
    stems = {
        match[1]
        for match in numbered
        if match[2].startswith("0") or (match[2] == "1" and members[match[1]] > 1)
    }
    return {match[0] for match in numbered if match[1] in stems}
