"""Means of needles, and ratios between them. The needle is the unit of replication.

Every table of needles here has the columns ``value``, ``low``, ``high`` and ``shared``.
"""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from napari_ripley.base.quantities import Z90, quantity_named

DIFFERENCE_COLUMNS = ["quantity", "first", "second", "ratio", "low", "high", "p_value"]
_FIRST_CLAIM = {"weighted_radius": 0.55, "wavelength": 0.55, "number_density": 0.2}
_FIRST_CLAIM |= {"amplitude": 0.2}
_ALL_OTHERS = 0.25
"""The shares of the risk of a false claim. Size gets most, since most studies are about it."""
_SCALE_SCATTER = 0.05
_ODD = 3.5
"""How much reconstructions differ in scale, and the deviations from which a needle is flagged."""


def own_errors(needles: pd.DataFrame) -> np.ndarray:
    """Return each needle's standard error, without what all share."""
    errors = (needles["high"] - needles["low"]).to_numpy(float) / (2 * Z90)
    return np.sqrt(np.maximum(errors**2 - needles["shared"].to_numpy(float) ** 2, errors**2 / 4))


def pooled(needles: pd.DataFrame, most: float = np.inf) -> tuple[float, float, float]:
    """Return the mean with its 90% interval."""
    values = needles["value"].to_numpy(float)
    count = len(values)
    if count == 1:
        return tuple(needles[["value", "low", "high"]].iloc[0])
    if not values.any():  # none was seen in all their volumes together
        limits = needles["high"].to_numpy(float)
        return 0.0, 0.0, float(1 / np.sum(1 / limits)) if limits.all() else 0.0
    mean = values.mean()
    scatter = special.stdtrit(count - 1, 0.95) * values.std(ddof=1)
    # Needles that agree by luck do not beat their own standard errors.
    half = max(scatter, np.sqrt(np.mean(own_errors(needles) ** 2))) / np.sqrt(count)
    half = np.hypot(half, Z90 * needles["shared"].mean())
    # The ends lie equal factors from the nearer limit, so that neither passes it.
    middle = np.hypot(min(mean, most - mean), half)
    middle = middle if mean < most / 2 else most - middle
    return float(mean), float(max(middle - half, 0)), float(min(middle + half, most))


def differences(values: pd.DataFrame, conditions: list[str]) -> pd.DataFrame:
    """Compare each quantity between all pairs of conditions, as the second over the first."""
    rows = []
    for quantity, needles in values.groupby("quantity", sort=False):
        groups = dict(tuple(needles.groupby("condition", sort=False)))
        present = [name for name in conditions if name in groups]
        for first, second in combinations(present, 2):
            if found := _compared(groups[first], groups[second], list(groups.values())):
                rows.append((quantity, first, second, *found))
    table = pd.DataFrame(rows, columns=DIFFERENCE_COLUMNS)
    tested = table[table["p_value"].notna()]
    family = tested["quantity"].where(tested["quantity"].isin(_FIRST_CLAIM.keys()), "others")
    weights = family.map(_FIRST_CLAIM).fillna(_ALL_OTHERS) / family.map(family.value_counts())
    table.loc[tested.index, "p_value"] = holm(
        tested["p_value"].to_numpy(float), weights.to_numpy(float)
    )
    return table


def holm(p_values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Adjust p-values by Holm's weighted steps, which bound the chance of any false claim."""
    order = np.argsort(p_values / weights, kind="stable")
    remaining = weights[order][::-1].cumsum()[::-1]
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(p_values[order] / weights[order] * remaining).clip(0, 1)
    return adjusted


def _compared(
    first: pd.DataFrame, second: pd.DataFrame, everyone: list[pd.DataFrame]
) -> tuple[float, float, float, float] | None:
    """Return the ratio, its interval, and the p-value of Student's test on its logarithm."""
    seen = [each for each in (first, second) if each["value"].any()]
    # A condition with none of something stands at its upper limit, which makes the test cautious.
    levels = [each["value"].mean() or pooled(each)[2] for each in (first, second)]
    if not seen or not all(levels):
        return None
    overall = _scatter([each for each in everyone if each["value"].any()])
    freedom = overall[0]
    own = np.array([_relative_variance(each) for each in seen])
    variances = np.maximum(_fitted(own, *overall), _fitted(own, *_scatter(seen)))
    shared = np.mean([each["shared"].mean() / each["value"].mean() for each in seen])
    error = np.sqrt(variances @ [1 / len(each) for each in seen] + shared**2)
    change = np.log(levels[1] / levels[0])
    half = (special.stdtrit(freedom, 0.95) if freedom else Z90) * error
    ratio, low, high = np.exp(np.clip([change, change - half, change + half], -300, 300))
    if len(seen) == 1 and seen[0] is second:
        ratio, high, change = np.inf, np.inf, max(change, 0)
    elif len(seen) == 1:
        ratio, low, change = 0.0, 0.0, min(change, 0)
    p_value = 2 * special.stdtr(freedom, -abs(change) / error) if freedom else np.nan
    return ratio, low, high, p_value


def _relative_variance(needles: pd.DataFrame) -> float:
    return float(np.mean(own_errors(needles) ** 2) / needles["value"].mean() ** 2)


def _scatter(groups: list[pd.DataFrame]) -> tuple[int, float, float]:
    """Return the degrees of freedom, and the relative variance as seen and as the errors imply."""
    groups = [each for each in groups if len(each) > 1]
    freedoms = [len(each) - 1 for each in groups]
    if not groups:
        return 0, 0.0, 0.0
    seen = [each["value"].var() / each["value"].mean() ** 2 for each in groups]
    implied = list(map(_relative_variance, groups))
    return sum(freedoms), np.average(seen, weights=freedoms), np.average(implied, weights=freedoms)


def _fitted(own: np.ndarray, freedom: int, seen: float, implied: float) -> np.ndarray:
    """Return each condition's variance: its needles' errors, and the scatter that all have."""
    return own + seen - implied if seen >= implied else own * max(seen / implied, 0.25)


def odd_ones(needles: pd.DataFrame, quantity: str) -> list[Any]:
    """Return the index of each needle that its fellows cannot account for."""
    values = needles["value"].to_numpy(float)
    errors = own_errors(needles)
    power = max(abs(quantity_named(quantity).length_power), 1)
    odd = []
    for place in range(len(values) if len(values) > 1 else 0):
        others = np.delete(values, place)
        level = max(others.mean(), values[place])
        expected = np.mean(errors**2) + (power * _SCALE_SCATTER * level) ** 2
        variance = max(expected, others.var(ddof=1) if len(others) > 1 else 0)
        if abs(values[place] - others.mean()) > _ODD * np.sqrt(variance * (1 + 1 / len(others))):
            odd.append(needles.index[place])
    return odd
