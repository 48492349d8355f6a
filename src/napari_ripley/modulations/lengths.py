"""The wavelength at the structure factor's peak, or with no peak, the correlation length."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from napari_ripley.base.interval import Interval
from napari_ripley.base.quantities import Z90
from napari_ripley.modulations.structure import Structure

_TREND_MODES = 6
"""The longest waves, which taking off the trend has weakened."""
_SHAPE_ERROR = 0.05
"""No shell is trusted further than this, since the fitted curves are only near the truth."""
_LOPSIDED = 0.3
"""The usual log ratio of a peak's two powers. Left free, they move the top of a narrow one."""
_PEAKED = 9
"""The gain in deviance from which there is a peak."""

Curve = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Lengths(NamedTuple):
    wavelength: Interval | None
    correlation_length: Interval | None
    fit: np.ndarray
    """The excess power that the chosen curve gives each shell, or NaN where it was not fitted."""


def _peaked(k: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """Furukawa's curve, which rises and falls by two powers, with its top at the wavenumber."""
    height, top, rise, fall = np.exp(logs)
    x = np.log(k / top)
    return (
        height
        * (rise + fall)
        * np.exp(-np.logaddexp(np.log(fall) - rise * x, np.log(rise) + fall * x))
    )


def _falling(k: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """Ornstein and Zernike's curve, or with a third parameter, a power of it."""
    height, knee, *power = np.exp(logs)
    return height / (1 + (k / knee) ** 2) ** (power[0] if power else 1)


def fit_lengths(structure: Structure) -> Lengths:
    excess, counting, error = structure.excess_for(structure.blur)
    usable = structure.modes.cumsum() > _TREND_MODES
    usable[structure.band.stop :] = False
    if usable.sum() < 6:
        return Lengths(None, None, excess * np.nan)
    top = int(np.where(usable, excess - 2 * error, -np.inf).argmax())
    usable &= np.arange(len(excess)) <= max(
        np.flatnonzero(usable & (excess > excess[top] / 8)).max(initial=top), top + 5
    )
    k = structure.k[usable]
    true_k, window = _smearing(structure, k)
    noise = (counting * np.sqrt(structure.modes))[usable]
    modes = 1 / (1 / structure.modes[usable] + _SHAPE_ERROR**2)

    def fitted(curve: Curve, *powers: float) -> optimize.OptimizeResult:
        def deviances(logs: np.ndarray) -> np.ndarray:
            ratio = (excess[usable] + noise).clip(1e-3) / (
                (window @ curve(true_k, logs)).clip(0) + noise
            )
            found = np.sign(ratio - 1) * np.sqrt(2 * modes * (ratio - 1 - np.log(ratio)))
            return np.r_[found, np.diff(logs[2:]) / _LOPSIDED]

        start = np.log([max(excess[top], 1e-3), structure.k[top], *powers])
        reach = np.array([8, 3, 3, 3])[: len(start)]
        return optimize.least_squares(deviances, start, bounds=(start - reach, start + reach))

    peak = fitted(_peaked, 4, 4)
    has_peak = 2 * (fitted(_falling, 2).cost - peak.cost) > _PEAKED and peak.x[1] > np.log(k[0])
    best = peak if has_peak else fitted(_falling)
    misfit = max(2 * best.cost / max(len(k) - len(best.x), 1), 1)
    spread = np.sqrt(misfit * np.linalg.inv(best.jac.T @ best.jac + np.eye(len(best.x)))[1, 1])
    ends = np.exp(Z90 * np.hypot(spread, 0.015) * np.array([0, -1, 1]) - best.x[1])
    fit = excess * np.nan
    fit[usable] = window @ (_peaked if has_peak else _falling)(true_k, best.x)
    if has_peak:
        return Lengths(Interval(*(2 * np.pi * ends).tolist()), None, fit)
    return Lengths(None, Interval(*ends.tolist()), fit)


def _smearing(structure: Structure, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return true wavenumbers, and how much of each the finite window moves to each shell."""
    longest = min(float(np.linalg.norm(structure.pattern.window.sides)), 200 / k[-1])
    true_k = np.arange(0.5, 2 * k[-1] * longest) / longest
    r = np.arange(0.5, 2 * k[-1] * longest) / (2 * k[-1])
    shared = structure.overlap(r) * np.cos(np.pi / 2 * (r / longest) ** 2) ** 2
    pairs = np.sinc(np.outer(r, true_k) / np.pi) * true_k**2 / longest / (2 * np.pi**2)
    return true_k, np.sinc(np.outer(k, r) / np.pi) * shared * 4 * np.pi * r**2 / (2 * k[-1]) @ pairs
