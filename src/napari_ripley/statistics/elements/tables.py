"""The curves of all pairs of elements, and the test of each pair."""

import numpy as np
import pandas as pd
from scipy.special import pdtrik

from napari_ripley.data.pattern import Pattern
from napari_ripley.spatial.pair_samples import neighbours_by_shell
from napari_ripley.statistics.elements.counts import PairCounts, kept_by_sampling
from napari_ripley.statistics.elements.null import Weights, as_poisson, moments

BAND = 0.95
_SCALES = (0.3, 0.5, 0.7)
"""The radii of the tests, over the reach. Set by judgement, for clusters of 0.5 nm and up."""
_CENTRES = 3000


def tested_shells(counts: PairCounts) -> list[int]:
    return [round(scale * len(counts.totals)) for scale in _SCALES]


def n_tests(counts: PairCounts) -> int:
    """Every pair of elements, within each radius and the reach, in both directions."""
    n_elements = len(counts.sample.elements)
    return n_elements * (n_elements + 1) * (len(_SCALES) + 1)


def _ratios(counts: PairCounts, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the pairs of atoms, and those that the centres' neighbours would give at random."""
    atoms, shares, n_ions = counts.sample.atoms, counts.shares, counts.n_ions
    # An ion is not its own neighbour, which matters for an element of few ions.
    total = n_ions * shares @ atoms
    chance = np.outer(total, total) - n_ions * (atoms.T * shares) @ atoms
    found = atoms.T @ pairs @ atoms
    fraction = chance / chance.sum(axis=1, keepdims=True)
    return found, found.sum(axis=-1, keepdims=True) * np.maximum(fraction, 0)


def _over(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    return numerator / np.where(denominator > 1e-12, denominator, np.nan)


def _long_table(counts: PairCounts, r: np.ndarray, **columns: np.ndarray) -> pd.DataFrame:
    names = counts.sample.elements
    center, neighbour, shell = np.indices((len(names), len(names), len(r))).reshape(3, -1)
    return pd.DataFrame(
        {
            "center": np.array(names, object)[center],
            "neighbour": np.array(names, object)[neighbour],
            "r": np.array([float(f"{radius:.12g}") for radius in r])[shell],
            **{name: values[shell, center, neighbour] for name, values in columns.items()},
        }
    )


def radial_table(counts: PairCounts, seed: int) -> pd.DataFrame:
    found, expected = _ratios(counts, counts.pairs)
    atoms, shares, n_ions = counts.sample.atoms, counts.shares, counts.n_ions
    mean, sizes = shares @ atoms, atoms.sum(axis=1)
    surplus = atoms - np.outer(sizes, mean / mean.sum())
    _, second, third = moments(shares, counts.centred(atoms), surplus)
    centres = np.random.default_rng(seed).choice(n_ions, min(n_ions, _CENTRES), replace=False)
    degrees = neighbours_by_shell(
        counts.sample.positions, counts.sample.positions[centres], counts.width, len(found)
    )
    totals, uneven = counts.totals[:, None, None], degrees.var(axis=0)[:, None, None]
    variance = totals * second + n_ions * uneven * np.outer(mean**2, shares @ surplus**2)
    step, count = as_poisson(variance, totals * third)
    lower, upper = (np.ceil(pdtrik(q, count)) - count for q in (0.5 - BAND / 2, 0.5 + BAND / 2))
    low, high = np.sort([step * (lower - 0.5), step * (upper + 0.5)], axis=0)
    return _long_table(
        counts,
        counts.edges[1:] - counts.width / 2,
        ratio=_over(found, expected),
        low=np.maximum(1 + _over(low, expected), 0),
        high=1 + _over(high, expected),
        count=found.round().astype(np.int64),
    )


def cross_k_table(counts: PairCounts, pattern: Pattern) -> pd.DataFrame:
    atoms, n_ions = counts.sample.atoms, counts.n_ions
    total, volume = n_ions * counts.shares @ atoms, pattern.window.volume
    share = n_ions / len(pattern)
    overlap = pattern.window.mean_overlap(counts.mean_distances) * kept_by_sampling(counts, share)
    weights = _over(np.asarray(volume**2 * share), overlap)[:, None, None] / np.outer(total, total)
    chance = np.outer(total, total) - n_ions * (atoms.T * counts.shares) @ atoms
    at_random = counts.totals[:, None, None] * chance / (n_ions * (n_ions - 1))
    return _long_table(
        counts,
        counts.edges[1:],
        k=np.cumsum(atoms.T @ counts.pairs @ atoms * weights, axis=0),
        k_random=np.cumsum(at_random * weights, axis=0),
    )


def pair_table(counts: PairCounts) -> pd.DataFrame:
    """Test each pair. Its ratio is over the fraction around any ion, so it is symmetric."""
    present, shells = counts.present, tested_shells(counts)
    is_cross = ~np.eye(present.shape[1], dtype=bool)
    least = np.ones(is_cross.shape)
    for within in (*shells, len(counts.totals)):
        weights = Weights.within(counts, within)
        # A random element meets the clusters of another by chance more than relabeling has it.
        crowding = weights.crowding(present, counts.pairs)
        scores = weights.scores(present, np.maximum.outer(crowding, crowding) ** is_cross)
        least = np.minimum.reduce([least, scores.above, scores.below])
    found, expected = _ratios(counts, counts.pairs[: shells[1]].sum(axis=0, keepdims=True))
    # Dense precipitates would otherwise make their elements seem drawn to the host as well.
    expected *= _over(found.sum(axis=1), expected.sum(axis=1))[:, None]
    return _long_table(
        counts,
        counts.edges[[shells[1]]],
        ratio=_over(found, expected),
        p_value=np.minimum(least * n_tests(counts), 1)[None],
    )
