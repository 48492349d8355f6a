"""Ripley's K with edge correction."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from napari_ripley.base.checks import as_positions
from napari_ripley.base.errors import InputError
from napari_ripley.running.parallel import thread_count
from napari_ripley.running.progress import Progress
from napari_ripley.spatial.inference import infer_window
from napari_ripley.spatial.pairs import count_pairs
from napari_ripley.spatial.regions import Box
from napari_ripley.spatial.windows import Window, members

_FINE_BINS = 256
"""Outside a box, pairs are weighted by their bin, of which there are at least this many. Set by
judgement, so that the weight hardly changes within a bin."""


def k_function(
    points: ArrayLike,
    r: ArrayLike,
    window: Window | None = None,
    workers: int | None = None,
    *,
    progress: Progress | None = None,
) -> np.ndarray:
    """Return Ripley's K at each radius.

    K(r) = V² / n² times the sum, over ordered pairs no further apart than r, of 1 / overlap.
    In a box, the overlap is the volume it shares with its copy shifted by the pair's offset. In
    any other window, that volume is averaged over the directions of the shift. Uniform random
    points give 4/3 pi r³.

    Parameters
    ----------
    points : (n, 3) array
        Positions in nm.
    r : float or (m,) array
        Increasing radii from 0 up, in nm. Evenly spaced radii are several times faster.
    window : Window, optional
        Where the points were observed. For a solute, pass the whole pattern's window. None infers
        it from `points`, and warns if it is rough.
    workers : int, optional
        The number of threads. None uses all cores.
    progress : callable, optional
        Is told how far the count has got.

    Returns
    -------
    (m,) array
        K at each radius, in nm³.

    References
    ----------
    Ripley (1977), Modelling spatial patterns, for K. Ohser and Stoyan (1981), On the second-order
    and orientation analysis of planar stationary point processes, for the edge corrections.

    Examples
    --------
    >>> import numpy as np, napari_ripley as nr
    >>> points = np.random.default_rng(0).uniform(0, 20, (5000, 3))
    >>> r = np.array([2.0, 4.0])
    >>> (nr.k_function(points, r, nr.Box(0, 20)) / (4 / 3 * np.pi * r**3)).round(1)
    array([1., 1.])
    """
    positions = as_positions(points, "points")
    radii = as_radii(r)
    if len(positions) < 2:
        raise InputError(f"K needs at least 2 points, and there are {len(positions)}. Give more.")
    if window is None:
        window = infer_window(positions)
        for note in window.notes:
            warnings.warn(note, stacklevel=2)
    if (inside := members(window, positions, warn=True)) is not None:
        positions = positions[inside]
    if (caution := beyond_window(window, radii)) is not None:
        warnings.warn(caution, stacklevel=2)
    return KEstimator(window, radii)(positions, thread_count(workers), progress)


def as_radii(r: ArrayLike) -> np.ndarray:
    """Return `r` as increasing radii in double precision, or raise `InputError`."""
    try:
        radii = np.atleast_1d(np.array(r, dtype=np.float64))
    except (TypeError, ValueError):
        raise InputError(f"r must be a sequence of numbers, not {r!r}.") from None
    usable = radii.ndim == 1 and radii.size and np.isfinite(radii).all()
    if not usable or radii[0] < 0 or (np.diff(radii) <= 0).any():
        raise InputError(
            "r must be finite radii that increase and are not negative, "
            "such as numpy.linspace(0, 5, 100)."
        )
    return radii


def beyond_window(window: Window, radii: np.ndarray) -> str | None:
    """Say so if some radii are too long for the window to hold pairs in every direction."""
    shortest = window.sides.min()
    if radii[-1] < shortest:
        return None
    return (
        f"K is too low beyond r = {shortest:.4g}, the window's shortest side, where pairs in some "
        "directions cannot be observed."
    )


class KEstimator:
    """K at fixed radii in a fixed window, for any number of point sets that lie in it."""

    def __init__(self, window: Window, radii: np.ndarray) -> None:
        self.volume = window.volume
        self.sides = window.sides if isinstance(window, Box) else None
        self.bins = radii
        self.weights = np.ones(len(radii))
        if self.sides is None:
            self.bins = _refine(radii)
            inner, outer = np.r_[0, self.bins[:-1]], self.bins
            # Shells grow outwards, so their pairs lie beyond the middle on average.
            typical = 0.75 * (outer**4 - inner**4) / np.maximum(outer**3 - inner**3, 1e-300)
            with np.errstate(divide="ignore"):
                self.weights = 1 / window.mean_overlap(typical)
        self.picks = np.searchsorted(self.bins, radii)

    def __call__(
        self, points: np.ndarray, workers: int = 1, progress: Progress | None = None
    ) -> np.ndarray:
        counts = count_pairs(points, self.bins, self.sides, workers=workers, progress=progress)
        sums = np.cumsum(counts * np.where(counts > 0, self.weights, 0))[self.picks]
        if not np.isfinite(sums[-1]):
            raise InputError(
                f"K is infinite from r = {self.bins[self.picks][np.isinf(sums)][0]:.4g} on: some "
                "pairs span the whole window. Use shorter radii."
            )
        return sums * (2 * (self.volume / max(len(points), 1)) ** 2)


def is_even(radii: np.ndarray) -> bool:
    """Tell whether the radii are evenly spaced, as the fast kernel needs."""
    gaps = np.diff(radii)
    return len(radii) < 3 or bool(np.ptp(gaps) <= 1e-4 * gaps.mean())


def _refine(radii: np.ndarray) -> np.ndarray:
    """Add radii until the bins are narrow, keeping even spacing if there is any."""
    if radii[-1] == 0:
        return radii
    gaps = np.diff(radii) if len(radii) > 1 else radii
    if not is_even(radii):
        return np.union1d(radii, np.linspace(0, radii[-1], _FINE_BINS))
    parts = int(np.ceil(gaps.mean() * _FINE_BINS / radii[-1]))
    step = gaps.mean() / parts
    before = radii[0] - step * np.arange(min(int(radii[0] / step), 100_000), 0, -1)
    between = radii[:-1, None] + step * np.arange(parts)
    return np.r_[before[before >= 0], between.ravel(), radii[-1]]
