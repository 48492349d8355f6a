"""Ranges of mass-to-charge ratio, and the species they give to ions."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd

from napari_ripley.base.checks import number, whole_number
from napari_ripley.base.errors import InputError
from napari_ripley.base.stored import stored
from napari_ripley.data.formulas import Atoms, combine
from napari_ripley.data.labels import ion_atoms
from napari_ripley.data.mass_search import search_masses
from napari_ripley.running.progress import Progress, report

_CHUNK = 2**20
_OVERLAPS_LISTED = 8
_LARGEST_BOUND = 1e30  # within single precision


@stored("Range", "low", "high", "name", "atoms", "volume", "color")
@dataclass(frozen=True)
class Range:
    """An interval of the mass spectrum, and the species of the ions in it.

    Both bounds belong to the range. Where two ranges share an edge, the upper one has it. Where
    they overlap, the narrower one has the overlap.

    Parameters
    ----------
    low, high : float
        The bounds, in Da.
    name : str
        The species: an element, a formula such as ``"TiO2"``, or any label.
    atoms : tuple of (str, int), optional
        The symbols in the ion and their counts. Left out, they are read from the name.
    volume : float, optional
        The volume of the ion, in nm³.
    color : str, optional
        As ``"#RRGGBB"``.

    Examples
    --------
    >>> import napari_ripley as nr
    >>> nr.Range(39.8, 40.2, "TiO2").atoms
    (('Ti', 1), ('O', 2))
    """

    low: float
    high: float
    name: str
    _: KW_ONLY
    atoms: Atoms | None = None
    volume: float | None = None
    color: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"A range needs the name of a species, not {self.name!r}.")
        name = self.name.strip()
        low = number("The lower bound", self.low, -_LARGEST_BOUND, _LARGEST_BOUND)
        high = number("The upper bound", self.high, -_LARGEST_BOUND, _LARGEST_BOUND)
        if low >= high:
            raise InputError(
                f"The range of {name} runs from {low:g} to {high:g}. Put the lower bound first, "
                "and the upper bound above it."
            )
        if self.color is not None and not re.fullmatch("#[0-9A-Fa-f]{6}", str(self.color)):
            raise InputError(f'The colour of {name} is {self.color!r}. Write it as "#RRGGBB".')
        vars(self).update(
            low=low,
            high=high,
            name=name,
            atoms=ion_atoms(name) if self.atoms is None else _as_atoms(self.atoms),
            volume=None if self.volume is None else number("volume", self.volume, 0),
            color=self.color and self.color.upper(),
        )


def _as_atoms(atoms: Any) -> Atoms:
    try:
        pairs = dict(atoms).items()
    except (TypeError, ValueError):
        raise InputError(f"atoms must be like (('Ti', 1), ('O', 2)), not {atoms!r}.") from None
    return combine((str(symbol), whole_number(f"The count of {symbol}", n)) for symbol, n in pairs)


def as_ranges(ranges: Iterable[Range]) -> tuple[Range, ...]:
    """Return the ranges without repeats, in their first order."""
    listed = list(ranges) if isinstance(ranges, Iterable) else [ranges]
    distinct: dict[tuple[float, float, str], Range] = {}
    for item in listed:
        if not isinstance(item, Range):
            raise InputError(
                f"ranges must be a sequence of Range objects, not {ranges!r:.60}. "
                "read_ranges(path) gives those of a file."
            )
        distinct.setdefault((item.low, item.high, item.name), item)
    return tuple(distinct.values())


def assign_species(
    mass_to_charge: np.ndarray, ranges: Sequence[Range], progress: Progress | None = None
) -> pd.Categorical:
    """Return the species of each ion, which is missing outside all ranges."""
    codes = {name: code for code, name in enumerate(dict.fromkeys(r.name for r in ranges))}
    owners = owners_of(mass_to_charge, ranges, [codes[item.name] for item in ranges], progress)
    return pd.Categorical.from_codes(owners, list(codes))


def owners_of(
    mass_to_charge: np.ndarray,
    ranges: Sequence[Range],
    codes: Sequence[int],
    progress: Progress | None = None,
) -> np.ndarray:
    """Return the code of the range that each mass belongs to, or -1."""
    # In the precision of the masses, so that a mass stored as a bound is equal to it.
    bounds = np.array([(r.low, r.high) for r in ranges], mass_to_charge.dtype).reshape(-1, 2)
    edges = np.union1d(bounds, np.nextafter(bounds[:, 1], np.inf))
    spans = np.searchsorted(edges, bounds, side="right")
    owner = np.full(len(edges) + 1, -1, np.min_scalar_type(-max(codes, default=0) - 3))
    starts = set(spans[:, 0].tolist())
    for i in sorted(range(len(ranges)), key=lambda i: (_narrowness(ranges[i]), -i)):
        first, last = spans[i].tolist()
        owner[first : last if last in starts and last > first else last + 1] = codes[i]

    species = np.empty(len(mass_to_charge), owner.dtype)
    for start in range(0, len(species), _CHUNK):
        report(progress, start / len(species), "Ranging")
        chunk = slice(start, start + _CHUNK)
        species[chunk] = owner[search_masses(edges, mass_to_charge[chunk], "right")]
    return species


def _narrowness(item: Range) -> float:
    """Minus the width, rounded so that widths which are equal as written compare as equal."""
    return round(item.low - item.high, 9)


def overlap_notes(ranges: Sequence[Range]) -> tuple[str, ...]:
    """Say where ranges of different species overlap, and what is done about it."""
    pairs: list[str] = []
    reaching: dict[str, Range] = {}
    for item in sorted(ranges, key=lambda r: r.low):
        reaching = {name: r for name, r in reaching.items() if r.high > item.low}
        pairs += [
            f"{other.name} and {item.name} from {item.low:g} to {min(item.high, other.high):g} Da"
            for other in reaching.values()
            if other.name != item.name
        ]
        if len(pairs) > _OVERLAPS_LISTED:
            pairs[_OVERLAPS_LISTED:] = ["and more"]
            break
        reaching[item.name] = max(item, reaching.get(item.name, item), key=lambda r: r.high)
    if not pairs:
        return ()
    return (
        f"Ranges of different species overlap: {'; '.join(pairs)}. The ions of an overlap go to "
        "the narrower range, or to the one listed first if both are as wide.",
    )
