"""The tables of all pairs of elements."""

import numpy as np
import pandas as pd
from scipy.special import pdtrik

from napari_ripley.spatial.windows import Window
from napari_ripley.statistics.elements.counts import PairCounts, kept_by_sampling
from napari_ripley.statistics.elements.null import as_poisson, moments

BAND = 0.95


def ratio_text(ratio: float) -> str:
    """Return a ratio as both the text and the figure give it."""
    return "–" if np.isnan(ratio) else f"{ratio:.{0 if ratio >= 9.95 else 1 + (ratio < 2)}f}"


def _possible_pairs(counts: PairCounts) -> np.ndarray:
    """Count the pairs of atoms at any distance. An ion is not its own neighbour."""
    atoms = counts.sample.atoms
    ions = counts.n_ions * counts.shares
    return np.outer(ions @ atoms, ions @ atoms) - (atoms.T * ions) @ atoms


def pairs_found_and_expected(
    counts: PairCounts, pairs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the pairs of atoms, and those that the centres' neighbours would give at random."""
    possible = _possible_pairs(counts)
    found = counts.sample.atoms.T @ pairs @ counts.sample.atoms
    fraction = possible / possible.sum(axis=1, keepdims=True)
    return found, found.sum(axis=-1, keepdims=True) * np.maximum(fraction, 0)


def _over(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    return numerator / np.where(denominator > 1e-12, denominator, np.nan)


def long_table(counts: PairCounts, r: np.ndarray, **columns: np.ndarray) -> pd.DataFrame:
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


def ratio_cumulants(counts: PairCounts, shells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the variance and the third cumulant of found less expected pairs, at random.

    Each row of `shells` marks those that are taken together.
    """
    atoms = counts.sample.atoms
    mean = counts.shares @ atoms
    centred = counts.centred(atoms)
    surplus = atoms - np.outer(atoms.sum(axis=1), mean / mean.sum())
    _, second, third = moments(counts, centred, surplus)
    totals = shells @ counts.totals
    uneven = np.outer(counts.n_ions * (counts.degrees @ shells.T).var(axis=0), mean**2)
    # Thinning adds to the scatter of both the neighbours' number and their kinds, and ties the two.
    uneven += np.outer(totals, 2 * mean * (counts.shares * counts.weights @ centred))
    scatter = counts.shares * counts.weights @ surplus**2
    totals = totals[:, None, None]
    return totals * second + uneven[:, :, None] * scatter, totals * third


def radial_table(counts: PairCounts) -> pd.DataFrame:
    found, expected = pairs_found_and_expected(counts, counts.pairs)
    step, count = as_poisson(*ratio_cumulants(counts, np.eye(len(found))))
    lower, upper = (np.ceil(pdtrik(q, count)) - count for q in (0.5 - BAND / 2, 0.5 + BAND / 2))
    low, high = np.sort([step * (lower - 0.5), step * (upper + 0.5)], axis=0)
    return long_table(
        counts,
        counts.edges[1:] - counts.width / 2,
        ratio=_over(found, expected),
        low=np.maximum(1 + _over(low, expected), 0),
        high=1 + _over(high, expected),
        count=found.round().astype(np.int64),
    )


def cross_k_table(counts: PairCounts, window: Window) -> pd.DataFrame:
    atoms = counts.sample.atoms
    total = counts.n_ions * counts.shares @ atoms
    overlap = window.mean_overlap(counts.mean_distances) * kept_by_sampling(counts)
    by_shell = _over(np.asarray(window.volume**2 * counts.sample.share), overlap)
    weights = by_shell[:, None, None] / np.outer(total, total)
    chance = _possible_pairs(counts) / (counts.n_ions * (counts.n_ions - 1))
    at_random = counts.totals[:, None, None] * chance
    return long_table(
        counts,
        counts.edges[1:],
        k=np.cumsum(atoms.T @ counts.pairs @ atoms * weights, axis=0),
        k_random=np.cumsum(at_random * weights, axis=0),
    )
