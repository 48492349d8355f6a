"""K under relabeling, from its covariance in closed form and a few relabelings for its mean.

With n of N ions as solute, p = n / N, and d(r) an ion's weighted count of solute neighbours, the
sums over pairs to r and to r' have the covariance

    2 n (1 - p)² Q(min(r, r')) + 4 n (1 - p) cov(d(r), d(r')),

where Q is the mean sum of an ion's squared weights. The first term is that of counting pairs, and
is drawn as counts, so that it is skewed where pairs are few. The second, from the edge and from
uneven density, is normal. Both are widened by the uncertainty of the mean.
"""

import numpy as np

from napari_ripley.data.pattern import Pattern
from napari_ripley.running.parallel import map_on_threads
from napari_ripley.spatial.pair_samples import neighbours_by_shell
from napari_ripley.spatial.regions import Box
from napari_ripley.statistics.curves import SoluteK
from napari_ripley.statistics.radii import LONGEST
from napari_ripley.statistics.relabeling import Relabeler

N_RELABELINGS = 8
"""Their mean widens the bands by 6%."""
N_CURVES = 2499
"""Enough for a 0.999 band, and for p down to 0.0004."""
# These bound the range in which benchmarks/null.py shows the test to keep its level.
_FEWEST_SOLUTE = 5000
_PROBES = (1500, 6000)
_PROBED_PAIRS = 1.2e7
_LEAST_EFFECTIVE_PROBES = 100
_MOST_SCATTER = 6.0
"""The relabelings' variance over the closed form's, at any radius. Chance hardly gives it."""
_FEW_PAIRS = 30
"""Up to so many are drawn as plain counts, or a pattern with none would lie below every curve."""
_SHELLS = 200
_MOST_RADII = 1000


def applies(pattern: Pattern, radii: np.ndarray) -> bool:
    """Tell whether the closed form has been shown to hold for such a pattern."""
    fewest = min(pattern.n_solute, len(pattern) - pattern.n_solute)
    is_short = 0 < radii[-1] <= LONGEST * pattern.window.sides.min() * (1 + 1e-9)
    return (
        fewest >= _FEWEST_SOLUTE
        and is_short
        and len(radii) <= _MOST_RADII
        and not pattern._n_repeated
    )


def null_curves(
    pattern: Pattern, curve: SoluteK, relabeler: Relabeler, relabeled: np.ndarray, threads: int
) -> np.ndarray | None:
    """Draw curves about the mean of some `relabeled` ones, or None if those do not fit the form."""
    rng = np.random.default_rng([relabeler.seed, 5])
    count = len(relabeled)
    n = len(curve.observed)
    window = pattern.window
    radii = curve.radii
    rest = 1 - pattern.solute_fraction
    mean = relabeled.mean(axis=0, dtype=float)
    uneven = _neighbour_covariance(pattern, radii, mean[-1] * n / window.volume, relabeler, threads)
    if uneven is None:
        return None
    steps = 2 * (window.volume / n) ** 2 / window.mean_overlap((radii + np.r_[0, radii[:-1]]) / 2)
    pairs = np.maximum(np.diff(mean, prepend=0), 0) / steps
    # One pair more among all the relabelings, or a radius at which they had none would allow none.
    seen = count * pairs + (radii == radii[radii > 0][0])
    drawn = rng.poisson(rng.gamma(seen, 1 / count, (N_CURVES, len(radii))))
    variances, modes = np.linalg.eigh(uneven * 4 * rest * window.volume**2 / n**3 * (1 + 1 / count))
    curves = mean + rest * np.cumsum((drawn - pairs) * steps, axis=1)
    curves += rng.standard_normal(curves.shape) @ (modes * np.sqrt(variances.clip(0)) @ modes.T)
    n_sparse = np.searchsorted(pairs.cumsum(), _FEW_PAIRS, side="right")
    curves[:, :n_sparse] = np.cumsum(drawn[:, :n_sparse] * steps[:n_sparse], axis=1)
    if (relabeled.var(axis=0, ddof=1) > _MOST_SCATTER * curves.var(axis=0))[n_sparse:].any():
        return None
    return np.maximum(curves, 0).astype(np.float32)


def _neighbour_covariance(
    pattern: Pattern, radii: np.ndarray, neighbours: float, relabeler: Relabeler, threads: int
) -> np.ndarray | None:
    """Count around the same ions in two relabelings, whose own counting noise then cancels."""
    rng = np.random.default_rng([relabeler.seed, 6])
    window = pattern.window
    size = int(np.clip(_PROBED_PAIRS / max(neighbours, 1), *_PROBES))
    rows = relabeler(2)
    probes = pattern.positions[np.sort(rng.choice(rows, min(size, len(rows)), replace=False))]
    width = radii[-1] / _SHELLS
    sides = window.sides if isinstance(window, Box) else None
    edges = width * np.arange(_SHELLS + 1)
    weights = 1 if sides is not None else window.volume / window.mean_overlap(edges[1:] - width / 2)
    # Each radius takes the shells within it, and a part of the one that it cuts.
    within = np.clip((radii**3 - edges[:-1, None] ** 3) / np.diff(edges**3)[:, None], 0, 1)

    def around(index: int) -> np.ndarray:
        solute = pattern.positions.take(relabeler(index), axis=0)
        sums = (neighbours_by_shell(solute, probes, width, _SHELLS, sides) * weights) @ within
        return sums - sums.mean(axis=0)

    first, second = map_on_threads(around, [0, 1], threads)
    squares = ((first + second) ** 2)[:, radii >= radii[-1] / 4]
    # A few ions in a very dense spot would decide the variance, and the probes cannot know it.
    if (squares.sum(axis=0) ** 2 < _LEAST_EFFECTIVE_PROBES * (squares**2).sum(axis=0)).any():
        return None
    covariance = first.T @ second / (len(probes) - 1)
    return (covariance + covariance.T) / 2
