"""Find where along a profile its interface lies."""

from typing import NamedTuple

import numpy as np
from scipy import special

from napari_ripley.data.tally import chunks

# Set by judgement, and tried on benchmarks/interfaces.py.
_HALF_WIDTH = 3.3
"""In standard deviations of the peak. A line's profile then keeps 99.6% of its excess."""
_FLANK = 10.0
"""In ion spacings, unless the zone is wider."""
_CLEAR = 25.0
"""The fall in χ² that makes a peak or a step real."""
_MOST_BINS = 400
_RIVAL = 0.3
"""The share of a peak's evidence that makes another one worth a note."""


class Zone(NamedTuple):
    middle: float
    spread: float
    """The peak's standard deviation."""
    half: float
    room: float
    """How far the profile reaches from the middle, on its shorter side."""
    least_flank: float
    marked: np.ndarray | None = None
    """The kinds of ion that show the peak, if there is one."""
    doubt: str = ""

    @property
    def flank(self) -> float:
        return max(self.least_flank, self.half)

    def grown(self, factor: float) -> "Zone | None":
        half = self.half * factor
        return self._replace(half=half) if half + self.least_flank / 3 < self.room else None


def find_zone(
    distances: np.ndarray,
    kinds: np.ndarray,
    present: np.ndarray,
    spacing: float,
    is_line: bool,
    given: tuple[float, float] | None,
) -> Zone | None:
    """Fit a peak on a step to each channel: a column of `present` that marks some kinds of ion."""
    low, high = float(distances.min()), float(distances.max())
    low = -high if is_line else low

    def zone(middle: float, spread: float, half: float, **rest: np.ndarray | str) -> Zone:
        room = min(middle - low, high - middle)
        return Zone(middle, spread, half, room, _FLANK * spacing, **rest)  # type: ignore[arg-type]

    if given is not None:
        middle, half = (0, given[1]) if is_line else (sum(given) / 2, (given[1] - given[0]) / 2)
        return zone(float(middle), half / _HALF_WIDTH, half)
    step = max(spacing / 2, (high - low) / _MOST_BINS)
    if high - low < 12 * step:
        return None
    n_bins = int((high - low) / step) + 1
    counts: np.ndarray = np.zeros(n_bins * len(present))
    for rows in chunks(len(kinds)):
        bins = np.minimum((distances[rows] - low) / step, n_bins - 1).astype(np.intp)
        counts += np.bincount(bins * len(present) + kinds[rows], minlength=len(counts))
    counts = counts.reshape(n_bins, -1)
    places = low + step * (np.arange(n_bins) + 0.5)
    middles = np.zeros(1) if is_line else places
    spreads = np.geomspace(step, max((high - low) / 9, step), 22)
    fits = np.array([_fit(places, counts, present, middles, each, is_line) for each in spreads])
    peaks = fits[:, 0]
    totals = fits[:, 1]
    # A peak comes before a step, which a flank of it or a gradient can also look like.
    scores = np.where(peaks > _CLEAR, totals, 0) if peaks.max() > _CLEAR else totals
    size, place, channel = np.unravel_index(scores.argmax(), scores.shape)
    if scores.max() < _CLEAR:
        middle = float(0 if low < 0 < high else (low + high) / 2)
        spread = 1.5 * spacing
        doubt = "No interface stands out in the profile. The excess is that around its middle."
        return zone(middle, spread, min(_HALF_WIDTH * spread, (high - low) / 4), doubt=doubt)
    middle = float(middles[place])
    spread = float(spreads[size])
    half = _HALF_WIDTH * spread + spacing / 2
    if peaks.max() <= _CLEAR:
        return zone(middle, spread, half)
    elsewhere = peaks[: size + 1, np.abs(middles - middle) > 2 * half, channel]
    doubt = ""
    if elsewhere.max(initial=0) > max(_CLEAR, _RIVAL * peaks[size, place, channel]):
        doubt = (
            f"The profile has more than one peak. The excess is of that at {middle:.1f} nm: choose "
            "another with interface=."
        )
    return zone(middle, spread, half, marked=present[:, channel], doubt=doubt)


def _fit(
    places: np.ndarray,
    counts: np.ndarray,
    present: np.ndarray,
    middles: np.ndarray,
    spread: float,
    is_line: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the fall in χ² by a peak, and by peak and step, for each middle and each channel."""
    ions = counts.sum(axis=1)
    marked = counts @ present
    mean = marked.sum(axis=0) / ions.sum()
    residuals = (marked - np.outer(ions, mean)) / np.sqrt(mean * (1 - mean) + 1e-12)
    offsets = (places - middles[:, None]) / spread

    def unit(shape: np.ndarray, *others: np.ndarray) -> np.ndarray:
        shape = shape - (shape @ ions)[:, None] / ions.sum()
        for other in others:
            shape = shape - ((shape * other) @ ions)[:, None] * other
        return shape / np.sqrt(shape**2 @ ions + 1e-6)[:, None]

    bell = np.exp(-0.5 * offsets**2)
    step = unit(special.ndtr(offsets) * (not is_line))
    peak = np.maximum(unit(bell, step) @ residuals, 0)
    # As a Poisson deviance, so that a few atoms of a rare element do not pass for a peak.
    expected = np.outer(bell**2 @ ions, mean) + 1e-12
    found = expected + peak * np.sqrt(expected)
    by_peak = 2 * (found * np.log(found / expected) - found + expected)
    by_step = (step @ residuals) ** 2 * (marked.sum(axis=0) > _CLEAR**2 / 4)
    # There must be matrix on both sides.
    behind, ahead = ((side * offsets > 2) @ ions > 0 for side in (-1, 1))
    usable = (ahead & (behind | is_line))[:, None]
    return by_peak * usable, (peak**2 + by_step) * usable
