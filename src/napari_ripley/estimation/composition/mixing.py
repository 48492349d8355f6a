"""From counts of ions by the richness of their surroundings, to the composition of two phases.

However it is blurred, a mixture of two phases has a composition on the straight line between
theirs. Ions in rich and in poor surroundings give two points of that line, and the clusters lie
where it reaches their solute concentration.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

_MATRIX_LEVEL = 0.05
"""Up to this share of the greatest excess of solute, ions count as matrix. Set by judgement."""
_PRIOR_IONS = 20
"""A block's matrix is taken to hold this many more ions, of the whole matrix's composition."""


@dataclass(frozen=True)
class MixingSample:
    """Weighted counts of some ions, and of as much of the matrix around them.

    Row 0 is of the whole specimen. Each other row leaves out one block, for the jackknife.
    """

    counts: np.ndarray
    matrix: np.ndarray
    n_blocks: float
    """How many blocks of equal weight would tell as much."""
    ion_weight: float
    """The share of the sample that one more ion would have."""


class Levels:
    """The counts of each kind of ion by block and level, and the solute that each level holds."""

    def __init__(self, counts: np.ndarray, is_solute: np.ndarray) -> None:
        self.counts = counts = counts[counts.any(axis=(1, 2))].astype(float)
        self.is_solute = is_solute
        self.ions = counts.sum(axis=(0, 2))
        solute = counts[..., is_solute].sum(axis=(0, 2))
        measured = (solute + 1e-9) / (self.ions + 1e-3)
        self.solute = isotonic_regression(measured, weights=self.ions + 1e-3).x
        excess = self.solute - self.solute[0]
        typical = (self.ions * excess**3).sum() / max((self.ions * excess**2).sum(), 1e-30)
        in_matrix = excess <= _MATRIX_LEVEL * typical
        self.excess = np.where(in_matrix, 0, excess)
        local = counts[:, in_matrix].sum(axis=1)
        local += _PRIOR_IONS * local.sum(axis=0) / local.sum()
        self._local_matrix = local / local.sum(axis=1, keepdims=True)

    def sample(self, weights: np.ndarray) -> MixingSample:
        """Weigh the ions of each level. Their own block's matrix stands beside them, for drift."""
        counts = weights @ self.counts
        totals = counts.sum(axis=1)
        return MixingSample(
            leaving_out(counts),
            leaving_out(totals[:, None] * self._local_matrix),
            totals.sum() ** 2 / max(totals @ totals, 1e-30),
            float(self.ions @ weights**2 / max(self.ions @ weights, 1e-30) ** 2),
        )

    def zone(self, start: float, stop: float) -> MixingSample:
        """Take the levels that hold a part of the excess solute: 0 is the edge and 1 the core."""
        held = self.ions * self.excess
        middles = (np.cumsum(held) - held / 2) / held.sum()
        return self.sample(((self.excess > 0) & (middles >= start) & (middles < stop)) * 1.0)

    def extrapolated(self, sample: MixingSample, concentration: float | np.ndarray) -> np.ndarray:
        """Return the point of a sample's line that holds this much solute."""
        contrast = sample.counts - sample.matrix
        matrix = shares(sample.matrix)
        with np.errstate(invalid="ignore", divide="ignore"):
            slopes = contrast / self.solute_in(contrast)
        return matrix + slopes * (concentration - self.solute_in(matrix))

    def solute_in(self, amounts: np.ndarray) -> np.ndarray:
        return amounts[..., self.is_solute].sum(axis=-1, keepdims=True)


def leaving_out(counts: np.ndarray) -> np.ndarray:
    """Return the sum of all blocks, and then the sum without each."""
    return counts.sum(axis=0) - np.vstack([np.zeros_like(counts[0]), counts])


def shares(amounts: np.ndarray) -> np.ndarray:
    """Divide by the sum along the last axis. Where that is zero, so are the shares."""
    totals = amounts.sum(axis=-1, keepdims=True)
    return amounts / np.where(totals == 0, np.inf, totals)


def jackknife(values: np.ndarray) -> np.ndarray:
    """Turn the rows of `leaving_out` into deviations whose squares add up to the variance."""
    replicates = values[1:]
    return (replicates - replicates.mean(axis=0)) * np.sqrt(1 - 1 / len(replicates))


def lever(cluster: np.ndarray, mean: np.ndarray, cluster_share: float | np.ndarray) -> np.ndarray:
    """Return the matrix's composition, where the clusters hold this share of the ions."""
    return (mean - cluster_share * cluster) / (1 - cluster_share)


def feasible(cluster: np.ndarray, most: np.ndarray, is_solute: np.ndarray) -> np.ndarray:
    """Bring each share between 0 and its `most`, and keep the sums of the solute and the host."""
    result = np.empty_like(cluster)
    for part in (is_solute, ~is_solute):
        total = max(cluster[part].sum(), 0)
        limit = most[part]
        wanted = np.maximum(cluster[part], 1e-15)
        full = np.zeros(len(limit), bool)
        for _ in range(len(limit) + 1):
            rest = max(total - limit[full].sum(), 0)
            result[part] = np.where(full, limit, rest * shares(wanted * ~full))
            full |= result[part] > limit
    return np.where(result < 1e-12, 0, result)
