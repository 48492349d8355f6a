"""The species of ions: making them from labels or codes, counting them and choosing solutes."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from napari_ripley.base.errors import InputError
from napari_ripley.base.wording import Remark
from napari_ripley.data.formulas import Atoms, as_symbol, parse_formula

_CHUNK = 2**22
_NAMES_LISTED = 60
# How many distinct values are still codes and no spectrum, if all are whole and if not. Both were
# set by judgement: cluster numbers run into thousands, and an alloy has a few dozen species.
_MOST_CODES = 10_000
_MOST_FRACTIONAL_CODES = 32


def label_text(label: object) -> str:
    """Return a label as text, the same for 63, 63.0 and "63.0"."""
    return re.sub(r"^(-?[0-9]+)\.0+$", r"\1", str(label).strip())


def as_species(labels: Any) -> pd.Categorical:
    """Return labels of any type as a categorical of text. Blank and missing ones are unranged."""
    try:
        if np.ndim(labels) != 1:
            raise TypeError("they are not in one dimension")
        species = pd.Categorical(labels)
    except (TypeError, ValueError, NotImplementedError) as error:
        raise InputError(f"species must hold one label for each ion: {error}.") from None
    names = [n.decode(errors="replace") if isinstance(n, bytes) else n for n in species.categories]
    return renamed(species, [label_text(name) for name in names])


def renamed(species: pd.Categorical, names: Sequence[str]) -> pd.Categorical:
    """Give the categories new names. Equal names merge, and an empty name makes ions unranged."""
    if list(species.categories) == list(names) and all(names):
        return species
    kept = {name: code for code, name in enumerate(dict.fromkeys(filter(None, names)))}
    new_codes = np.array([*(kept.get(name, -1) for name in names), -1], species.codes.dtype)
    return pd.Categorical.from_codes(new_codes[species.codes], list(kept))


def species_from_codes(values: np.ndarray) -> pd.Categorical | None:
    """Return a species for each distinct value, or None if the values are a real spectrum."""
    sample = values[:: max(len(values) // 100_000, 1)]
    if not _are_codes(pd.unique(sample), len(sample)):
        return None
    distinct = np.sort(pd.unique(values))
    if not _are_codes(distinct, len(values)):
        return None
    codes = np.empty(len(values), np.int16)
    for start in range(0, len(values), _CHUNK):
        codes[start : start + _CHUNK] = np.searchsorted(distinct, values[start : start + _CHUNK])
    species = pd.Categorical.from_codes(codes, range(len(distinct)))
    return renamed(species, ["" if np.isnan(v) else label_text(v + 0) for v in distinct])


def _are_codes(distinct: np.ndarray, n_values: int) -> bool:
    distinct = distinct[~np.isnan(distinct)]
    whole = np.array_equal(distinct, np.round(distinct))
    most = _MOST_CODES if whole else min(_MOST_FRACTIONAL_CODES, n_values // 10)
    return 0 < len(distinct) <= most


def count_species(species: pd.Categorical) -> np.ndarray:
    """Return the number of ions in each category, without an integer copy of all codes."""
    counts = np.zeros(len(species.categories), np.int64)
    for start in range(0, len(species), _CHUNK):
        codes = species.codes[start : start + _CHUNK]
        if len(counts) < 30:  # comparing bytes takes a thirtieth of the time of binning them
            counts += np.array([np.count_nonzero(codes == k) for k in range(len(counts))], np.int64)
        else:
            counts += np.bincount(codes + 1, minlength=len(counts) + 1)[1:]
    return counts


def listing(names: Iterable[str], most: int = _NAMES_LISTED) -> str:
    """Join names with commas, and count those beyond the first `most`."""
    names = list(names)
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def choose_solute(
    solute: Any, atoms: Mapping[str, Atoms], present: Collection[str], *, molecular: bool
) -> tuple[list[str], list[str]]:
    """Return the species that a user's names stand for, and notes on those they did not name.

    `atoms` gives the atoms of every known species, and `present` those that have ions.
    """
    if isinstance(solute, str):
        solute = [solute] if solute in atoms else solute.split(",")
    names = solute if isinstance(solute, Iterable) else [solute]
    wanted = [text for text in map(label_text, names) if text]
    if not wanted:
        raise InputError(f"No solute is chosen. Name one or more of: {listing(atoms)}.")
    elements = {symbol for ion in atoms.values() for symbol, _ in ion} if molecular else set()
    named = {match for name in wanted for match in _matches(name, atoms, elements)}
    within = [
        name
        for name in present
        if molecular and name not in named and not named.isdisjoint(dict(atoms[name]))
    ]
    chosen = named.union(within).intersection(present)
    found = chosen.union(*(dict(atoms[name]) for name in within))
    absent = f"There are no ions of {listing(sorted(named - found))} here."
    if not chosen:
        raise InputError(f"{absent} The species with ions are: {listing(present) or 'none'}.")
    folded = {name.casefold() for name in named}
    near = [name for name in present if name not in chosen and name.casefold() in folded]
    notes = [absent] if named - found else []
    if within:
        notes.append(
            Remark(
                "Ions that contain a solute element count as one solute ion each: "
                f"{listing(within)}."
            )
        )
    if near:
        notes.append(f"Not counted as solute, though only the case differs: {listing(near)}.")
    return [name for name in atoms if name in chosen], notes


def _matches(wanted: str, atoms: Mapping[str, Atoms], elements: set[str]) -> list[str]:
    known = {*atoms, *elements}
    if wanted in known:
        return [wanted]
    # Co is not CO: a proper formula matches in another case only what is no formula itself.
    proper = as_symbol(wanted) if wanted.isupper() else wanted
    ion = parse_formula(proper)
    similar = sorted(
        name
        for name in known
        if name.casefold() == wanted.casefold()
        and (name == proper or not ion or not parse_formula(name) or as_symbol(name) == proper)
    )
    if len(similar) > 1:
        raise InputError(f"{wanted!r} could be {' or '.join(similar)}. Write it in its own case.")
    reordered = [name for name in atoms if len(ion) > 1 and atoms[name] == ion and wanted.isalnum()]
    if found := similar or reordered:
        return found
    if wanted.casefold() == "all":
        return list(atoms)
    raise InputError(f"There is no species {wanted!r}. The known species are: {listing(atoms)}.")
