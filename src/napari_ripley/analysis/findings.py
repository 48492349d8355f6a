"""One answer from the two routes: the estimator, and the fit of each precipitate."""

from dataclasses import astuple
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from napari_ripley.base.quantities import CORRECTED, QUANTITIES, RAW, Z90
from napari_ripley.base.results import Results
from napari_ripley.base.wording import joined
from napari_ripley.estimation.result import Estimate
from napari_ripley.modulations.result import lacks_sizes
from napari_ripley.particles.population import VALUES, Measured
from napari_ripley.particles.result import Precipitates

_TOLERANCES = {
    "weighted_radius": 0.05,
    "cluster_concentration": 0.05,
    "background_concentration": 0.1,
    "number_density": 0.15,
}
"""Smaller differences do not matter, however precise the routes are."""
_DEVIATIONS = 2.5
_CAUSES = {
    "unresolved": "some clusters are too small to find one by one",
    "blurred": "the precipitates are little thicker than the blur",
    "imprecise": "the fit is imprecise",
    "crowded": "the precipitates may overlap",
}


class Findings(NamedTuple):
    """The values to quote.

    Attributes
    ----------
    table : DataFrame
        Each ``quantity`` with its ``value`` and standard ``error`` for this specimen, the 90%
        interval for the material from ``low`` to ``high``, and its ``route``.
    route : {"estimate", "precipitates"} or None
        The one to believe, if either has values.
    agree : bool or None
        None unless both routes have an answer. That there are no clusters is one.
    differing : list of str
        The quantities on which they disagree.
    why : str
        Why that route is to be believed, if both have values.
    causes : str
        The fit's doubts.
    is_doubtful : bool
        Whether the values need a warning: the routes disagree, an error is large, or the fit has
        doubts that the estimator does not dispel.
    """

    table: pd.DataFrame
    route: str | None
    agree: bool | None
    differing: list[str]
    why: str
    causes: str
    is_doubtful: bool

    @property
    def reason(self) -> str:
        """Why the values are in doubt."""
        if self.differing:
            name = "estimator" if self.route == "estimate" else "fit"
            disagreement = f"The two routes disagree on the {joined(self.differing)}."
            return f"{disagreement} Believe the {name}, since {self.why}."
        if self.agree is False:
            return "The fit finds precipitates, and the estimator none."
        return f"{(self.causes or 'their errors are large').capitalize()}."


def findings_of(results: Results) -> Findings:
    estimate: Any = results.get(Estimate.kind)
    fit: Any = results.get(Precipitates.kind)
    return findings(None, None) if lacks_sizes(results) else findings(estimate, fit)


def findings(estimate: Estimate | None, fit: Precipitates | None) -> Findings:
    """Compare the routes on one pattern, and choose between them."""
    fitted = {name: found for name in VALUES if (found := getattr(fit, name, None))}
    estimated = {} if estimate is None else _as_measured(estimate, fitted)
    doubts = () if fit is None else fit.doubts
    if fit is not None and fitted and not estimated and not _stands_alone(fit):
        fitted = {}
    differing = [
        QUANTITIES[name].title.lower()
        for name, tolerance in _TOLERANCES.items()
        if name in fitted
        and name in estimated
        and _differ(fitted[name], estimated[name], tolerance)
    ]
    agree = not differing if fitted and estimated else None
    causes = joined([_CAUSES[name] for name in doubts])
    route: str | None = "precipitates"
    why = ""
    if not fitted:
        route = "estimate" if estimated else None
    elif not estimated:
        agree = False if estimate is not None and estimate.verdict == "no clusters" else None
    elif "unresolved" not in doubts and not {"crowded", "imprecise"} <= set(doubts):
        why = "it resolves each precipitate and needs no training"
    elif fit is not None and fit.is_varied and "unresolved" not in doubts:
        why = "the estimator takes all precipitates as equally rich"
    else:
        route = "estimate"
        why = causes
    if route == "precipitates" and differing:  # then the spectrum must correct the fit's shares
        for name, raw in zip(CORRECTED, RAW, strict=True):
            if name in estimated:
                ratio = fitted[raw].value / estimated[raw].value
                fitted[name] = Measured(*(min(ratio * v, 1.0) for v in astuple(estimated[name])))
    routes = {"estimate": estimated, "precipitates": fitted}
    rows = {}
    for source in sorted(routes, key=lambda name: name == route):  # the other fills any gaps
        for name, found in routes[source].items():
            rows[name] = {"quantity": name, **found.to_dict(), "route": source}
    columns = ["quantity", "value", "low", "high", "error", "route"]
    table = pd.DataFrame([rows[name] for name in QUANTITIES if name in rows], columns=columns)
    # Without the fit, the errors include the chance of the catch, which the intervals show.
    is_rough = fitted and any(table["error"] > table["quantity"].map(_TOLERANCES) * table["value"])
    # Thin precipitates mislead both routes alike, so agreement is no comfort.
    is_unchecked = "blurred" in doubts or (route == "precipitates" and doubts and not agree)
    is_explained = differing and fit is not None and fit.is_varied and not doubts
    is_doubtful = bool((agree is False and not is_explained) or is_rough or is_unchecked)
    return Findings(table, route, agree, differing, why, causes, is_doubtful)


def _stands_alone(fit: Precipitates) -> bool:
    """What the fit cannot resolve, or sees nowhere whole, may as well be a band or a gradient."""
    return "unresolved" not in fit.doubts and not fit.table["on_edge"].all()


def _as_measured(estimate: Estimate, fitted: dict[str, Measured]) -> dict[str, Measured]:
    """Bring intervals to 90%, and take the chance of the catch out of the error, if it is known."""
    stretch = Z90 / special.ndtri((1 + estimate.level) / 2)
    values = {}
    for name, found in estimate._quoted.items():
        if name not in (*VALUES, *CORRECTED) or not found.value:
            continue
        value = found.value
        low, high = value * (np.array([found.low, found.high]) / value) ** stretch
        variance = ((high - low) / (2 * Z90)) ** 2
        if other := fitted.get(name):
            chance = ((other.high - other.low) / (2 * Z90)) ** 2 - other.error**2
            variance = np.clip(variance - chance, variance / 4, variance)
        values[name] = Measured(value, float(np.sqrt(variance)), float(low), float(high))
    return values


def _differ(first: Measured, second: Measured, tolerance: float) -> bool:
    allowed = max(tolerance * first.value, _DEVIATIONS * np.hypot(first.error, second.error))
    return abs(first.value - second.value) > allowed
