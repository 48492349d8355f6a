"""Which species could a peak of the mass spectrum be? From the isotopes' masses and abundances."""

import itertools
from collections import Counter
from collections.abc import Collection, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from napari_ripley.data.formulas import Atoms, combine, formula

# All were set by judgement. Scores are rough logarithms of odds.
_HALF_WIDTH = 0.08
"""In Da: the counts this near a peak's place are its height, and it may lie this far off."""
_USUAL = "H B C N O Mg Al Si P Ti V Cr Mn Fe Co Ni Cu Zn Ga Zr Nb Mo W"
_LIGHT = ("H", "C", "N", "O")
_KNOWN, _COMMON, _MOLECULE = 1.5, 1.5, -2.0
_CHARGES = {1: 0.0, 2: 0.0, 3: -2.0, 4: -4.0}
_AGREEMENT = 1.6
"""Another isotope's peak within this factor of its due height speaks for the species."""
_NEAR_BEST = 4.0


class Suggestion(NamedTuple):
    species: str
    charge: int
    mass_to_charge: float

    def __str__(self) -> str:
        return f"{self.species}{'+' * self.charge} ({self.mass_to_charge:.2f} Da)"


def suggest(
    low: float, high: float, masses: np.ndarray, counts: np.ndarray, known: Collection[str]
) -> list[Suggestion]:
    """Return up to three species for the peak in a range of a binned spectrum, the likeliest first.

    A species gains if its other isotopes show too, and if its elements are `known` to be there.
    """
    inside = (masses >= low) & (masses <= high)
    if not counts[inside].any():
        return []
    top = masses[inside][counts[inside].argmax()]
    running = np.r_[0, counts.cumsum()]
    background = np.median(counts[abs(masses - top) < 5])

    def heights(places: np.ndarray) -> np.ndarray:
        first, last = (masses.searchsorted(places + side * _HALF_WIDTH) for side in (-1, 1))
        return np.maximum(running[last] - running[first] - background * (last - first), 0)

    scored = {}
    for atoms, prior in _candidates(known):
        weights, shares = _isotopes(atoms)
        for charge, chance in _CHARGES.items():
            places = weights / charge
            own = np.abs(places - top).argmin()
            gap = top - places[own]
            if abs(gap) > 3 * _HALF_WIDTH or (charge > 1 and weights.min() < 6):
                continue
            found = heights(places + gap)
            due = found[own] * shares / shares[own]
            noise = 3 * np.sqrt(due + 8 * background) + 1
            ratios = np.delete(np.log((found + noise) / (due + noise)), own)
            agreeing = (np.abs(ratios) < np.log(_AGREEMENT)) & np.delete(due > noise, own)
            score = prior + chance + 2 * min(agreeing.sum(), 2) + 3 * np.minimum(ratios, 0).sum()
            score -= (gap / _HALF_WIDTH) ** 2 / 2
            scored[Suggestion(formula(atoms), charge, float(places[own]))] = score
    best = sorted(scored, key=scored.__getitem__, reverse=True)[:3]
    return [each for each in best if scored[each] > scored[best[0]] - _NEAR_BEST]


def _candidates(known: Collection[str]) -> Iterator[tuple[Atoms, float]]:
    natural = _natural()
    prior = {
        name: _KNOWN * (name in known) + _COMMON * (name in _USUAL.split()) for name in natural
    }
    yield from ((((name, 1),), chance) for name, chance in prior.items())
    present = [name for name in known if name in natural]
    parts = [(name, count) for name in dict.fromkeys([*present, *_LIGHT]) for count in (1, 2)]
    molecules = [[(name, 2)] for name, _ in parts] + [[("C", 3)], [("C", 4)], [("H", 3)]]
    molecules += [[a, b] for a, b in itertools.product(parts, parts) if a[0] != b[0] in _LIGHT]
    for atoms in dict.fromkeys(map(combine, molecules)):
        size = sum(count for _, count in atoms)
        yield atoms, min(prior[name] for name, _ in atoms) + _MOLECULE * (size - 1) ** 0.5


@cache
def _natural() -> dict[str, list[tuple[float, float]]]:
    """Return the mass and the abundance of each element's natural isotopes."""
    import periodictable

    found = {
        element.symbol: [(each.mass, each.abundance / 100) for each in element if each.abundance]
        for element in periodictable.elements
        if element.number
    }
    return {name: isotopes for name, isotopes in found.items() if isotopes}


@cache
def _isotopes(atoms: Atoms) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean mass and the share of the ions of each mass number."""
    shares: Counter[int] = Counter()
    moments: Counter[int] = Counter()
    for choice in itertools.product(*(_natural()[name] for name, n in atoms for _ in range(n))):
        masses, abundances = zip(*choice, strict=True)
        shares[round(sum(masses))] += (share := np.prod(abundances))
        moments[round(sum(masses))] += share * sum(masses)
    kept = [number for number, share in shares.items() if share > 1e-3]
    return np.array([moments[n] / shares[n] for n in kept]), np.array([shares[n] for n in kept])
