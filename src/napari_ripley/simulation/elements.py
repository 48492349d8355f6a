"""The elements of a simulated specimen: reading their shares, and drawing each ion's."""

import re
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from napari_ripley.base.checks import positive
from napari_ripley.base.errors import InputError
from napari_ripley.data.atoms import atom_matrix
from napari_ripley.data.formulas import as_symbol, parse_formula

Elements = str | Mapping[str, float] | Sequence[str] | Sequence[tuple[str, float]]
Shares = tuple[tuple[str, float], ...]

SOLUTE, HOST = "solute", "host"
"""The two sets of ions, and the species of those whose elements are not named."""
_EXAMPLE = "Write symbols with their shares, such as 'Ni 4, Mn 3.5, Si 2', or symbols alone."


def checked_elements(solute: Any, host: Any, **layers: Any) -> dict[str, Shares]:
    """Return all arguments as pairs of a symbol and its share, which is not rescaled."""
    solute, host = _as_shares("solute_elements", solute), _as_shares("host_elements", host)
    if both := [symbol for symbol, _ in solute if symbol in dict(host)]:
        raise InputError(
            f"{both[0]} is in both solute_elements and host_elements. Keep it in one: "
            "background_concentration sets how much solute the matrix has."
        )
    checked = {name: _as_shares(name, given) for name, given in layers.items()}
    for name, shares in checked.items():
        if unknown := [symbol for symbol, _ in shares if symbol not in dict(solute + host)]:
            raise InputError(
                f"{name} has {unknown[0]}, which is in neither solute_elements nor host_elements. "
                "Add it to one of them, with its share in the matrix."
            )
    return {"solute_elements": solute, "host_elements": host, **checked}


def _as_shares(name: str, elements: Any) -> Shares:
    if isinstance(elements, str):
        entries = (re.findall(r"[^\s:=%]+", entry) for entry in re.split("[,;]", elements))
        items: list[Any] = [[words[0], *map(_as_number, words[1:])] for words in entries if words]
    elif isinstance(elements, Mapping | pd.Series):
        items = list(elements.items())
    elif isinstance(elements, Sequence | np.ndarray):
        items = [item if isinstance(item, list | tuple) else [item] for item in elements]
    else:
        items = [] if elements is None else [[elements]]
    if {len(item) for item in items} not in (set(), {1}, {2}):
        raise InputError(f"{name} is {elements!r}. {_EXAMPLE}")
    shares: dict[str, float] = {}
    for given, *share in items:
        symbol = as_symbol(str(given).strip())
        if not (symbol.isalnum() and parse_formula(symbol)):
            raise InputError(f"{name} has {given!r}, which is no element or formula. {_EXAMPLE}")
        if symbol in shares:
            raise InputError(f"{name} has {symbol} twice. Give it one share.")
        shares[symbol] = positive(f"The share of {symbol} in {name}", share[0] if share else 1)
    return tuple(shares.items())


def _as_number(word: str) -> float | str:
    try:
        return float(word)
    except ValueError:
        return word


def as_text(shares: Iterable[Sequence[Any]]) -> str:
    """Return shares as text that `simulate` takes."""
    return ", ".join(f"{symbol} {share:g}" for symbol, share in shares)


class Alloy:
    """The species of a specimen, each with a code. `others` are those that its features bring."""

    def __init__(self, solute: Shares, host: Shares, others: Iterable[str]) -> None:
        self._mixes = {HOST: dict(host) or {HOST: 1.0}, SOLUTE: dict(solute) or {SOLUTE: 1.0}}
        self.solute = tuple(self._mixes[SOLUTE])
        brought = [name for name in others if name != SOLUTE]
        self.names = list(dict.fromkeys([*self._mixes[HOST], *self.solute, *brought]))

    def within(self, shares: Shares) -> "Alloy":
        """Return the alloy with these shares, in each set of which they name a species."""
        changed = copy(self)
        changed._mixes = {}
        for source, mix in self._mixes.items():
            named = {name: share for name, share in shares if name in mix}
            changed._mixes[source] = dict.fromkeys(mix, 0.0) | named if named else mix
        return changed

    def fractions(self, concentration: float) -> np.ndarray:
        """Return each species' share of the ions, where this share of them is solute."""
        fractions = np.zeros(len(self.names))
        for source, total in ((SOLUTE, concentration), (HOST, 1 - concentration)):
            mix = self._mixes[source]
            fractions += total * np.array([mix.get(n, 0) for n in self.names]) / sum(mix.values())
        return fractions

    def draw(self, source: str, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return the codes of `count` ions of the `SOLUTE`, of the `HOST` or of one element."""
        mix = self._mixes.get(source, {source: 1.0})
        kind = np.min_scalar_type(-len(self.names) - 1)
        codes = np.array([self.names.index(name) for name in mix], kind)
        shares = np.array(list(mix.values()))
        return rng.choice(codes, count, p=shares / shares.sum())

    def codes(self, is_solute: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        codes = self.draw(HOST, len(is_solute), rng)
        codes[is_solute] = self.draw(SOLUTE, int(np.count_nonzero(is_solute)), rng)
        return codes

    def is_solute(self, codes: np.ndarray) -> np.ndarray:
        return np.isin(self.names, self.solute)[codes]


def core_and_shell(matrix: Alloy, arguments: Mapping[str, Any]) -> tuple[Alloy, Alloy]:
    """Return the alloys within the clusters, for the arguments of `simulate`."""
    core = matrix.within(arguments.get("cluster_elements", ()))
    return core, core.within(arguments.get("shell_elements", ()))


def true_composition(arguments: Mapping[str, Any]) -> pd.DataFrame:
    """Return the table of `Simulation.composition`."""
    solute, host = (arguments.get(name, ()) for name in ("solute_elements", "host_elements"))
    if not (solute or host):
        return pd.DataFrame(columns=["element", "cluster", "matrix"])
    matrix = Alloy(solute, host, ())
    core, shell = (
        each.fractions(arguments["cluster_concentration"])
        for each in core_and_shell(matrix, arguments)
    )
    cluster = shell + arguments.get("core_ratio", 1) ** 3 * (core - shell)
    elements, atoms = atom_matrix(matrix.names)
    phases = {"cluster": cluster, "matrix": matrix.fractions(arguments["background_concentration"])}
    shares = {name: ions @ atoms / (ions @ atoms).sum() for name, ions in phases.items()}
    return pd.DataFrame({"element": elements, **shares})
