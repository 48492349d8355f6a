"""Element symbols and the formulas of molecular ions."""

import re
from collections import Counter
from collections.abc import Collection, Iterable

Atoms = tuple[tuple[str, int], ...]

# In the order in which formulas name them, so that O:1 Ti:1 is written TiO. D is deuterium.
_SYMBOLS = """
    Rn Xe Kr Ar Ne He Fr Cs Rb K Na Li Ra Ba Sr Ca Mg Be Cf Bk Cm Am Pu Np U Pa Th Ac Lu Yb Tm Er
    Ho Dy Tb Gd Eu Sm Pm Nd Pr Ce La Y Sc Hf Zr Ti Ta Nb V W Mo Cr Re Tc Mn Os Ru Fe Ir Rh Co Pt
    Pd Ni Au Ag Cu Hg Cd Zn Tl In Ga Al B Pb Sn Ge Si C Bi Sb As P N H D Po Te Se S O At I Br Cl F
"""
_RANK = {symbol: rank for rank, symbol in enumerate(_SYMBOLS.split())}
# Molecules that would be taken for an element written in capitals. Chosen by judgement.
_LOOKALIKES = {"CO", "HF", "HO", "PO", "CS", "CF", "SN"}
_LONGEST_FORMULA = 80
_TERM = re.compile(r"([A-Z][a-z]*)([0-9]{0,4})")
_GROUP = re.compile(r"\(([A-Za-z0-9]+)\)([0-9]{0,4})")


def combine(atoms: Iterable[tuple[str, int]]) -> Atoms:
    """Add up the counts of each symbol, and put the symbols in the order of a formula."""
    totals: Counter[str] = Counter()
    for symbol, count in atoms:
        totals[symbol] += count
    return tuple(sorted((+totals).items(), key=lambda atom: (_RANK.get(atom[0], -1), atom[0])))


def formula(atoms: Atoms) -> str:
    """Return the formula of atoms, such as ``TiO2``."""
    return "".join(symbol + (str(count) if count > 1 else "") for symbol, count in atoms)


def parse_formula(name: str, *, any_symbol: bool = False) -> Atoms:
    """Return the atoms of a name such as ``Fe(OD)2`` or ``56Fe++``, or none for a mere label."""
    if len(name) > _LONGEST_FORMULA:
        return ()
    # Without its mass numbers and charge. The Atom Probe Toolbox writes 56Fe2 16O3 ++.
    text = re.sub(r"(?:^| +)[0-9]{0,3}(?=[A-Z])|\s*[0-9]?\++$", "", name)
    terms = []
    for group, times in [*_GROUP.findall(text), (_GROUP.sub("", text), "")]:
        if _TERM.sub("", group):
            return ()
        terms += [(symbol, int(n or 1) * int(times or 1)) for symbol, n in _TERM.findall(group)]
    if any(count == 0 or not (any_symbol or symbol in _RANK) for symbol, count in terms):
        return ()
    return combine(terms)


def is_element(name: str) -> bool:
    """Tell whether a name is the symbol of an element, in its proper case."""
    return name in _RANK


def as_symbol(name: str) -> str:
    """Return ``Mg`` for ``mg`` or ``MG``, and any other name, such as ``CO``, as it is."""
    return name.capitalize() if name.capitalize() in _RANK and name not in _LOOKALIKES else name


def in_capitals(names: Collection[str]) -> bool:
    """Tell whether a file writes its elements in capitals, so that its CO is cobalt."""
    changed = any(name.isupper() and as_symbol(name) != name for name in set(names) - {"NA"})
    return changed and not any(len(name) == 2 and name in _RANK for name in names)


def proper_symbols(names: Collection[str]) -> dict[str, str]:
    """Map the names of one file to their proper case, unless they are labels such as a, b, c."""
    capitals = in_capitals(names)
    proper = {
        name: name.capitalize() if capitals and name in _LOOKALIKES else as_symbol(name)
        for name in names
    }
    chemical = [name for name in proper.values() if parse_formula(name)]
    mostly = 2 * len(chemical) > len(proper) and any(len(name) > 1 for name in chemical)
    return proper if mostly or len(chemical) == len(proper) else {name: name for name in names}
