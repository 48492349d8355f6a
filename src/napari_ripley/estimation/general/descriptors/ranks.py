"""The solute's share among ions ranked by the concentration around them.

A voxel's own ions are left out of its surroundings, so the share is an unbiased estimate of the
concentration in the richest parts, the clusters, and in the poorest, the matrix.
"""

from dataclasses import dataclass

import numpy as np

from napari_ripley.estimation.general.descriptors.grid import Grid
from napari_ripley.running.compiled import kernel

_BINS = 2048
_ODDS_FACTORS = np.array([0.04, 0.12, 0.25, 0.4, 0.6, 0.85, 1.2, 1.7, 2.5, 4, 8])


@dataclass(frozen=True)
class Ranking:
    """Running sums from the richest surroundings to the poorest."""

    ions: np.ndarray
    solute: np.ndarray
    crowding: np.ndarray
    level: np.ndarray

    def _up_to(self, sums: np.ndarray, shares: np.ndarray | float) -> np.ndarray:
        return np.asarray(np.interp(np.multiply(shares, self.ions[-1]), self.ions, sums))

    def richest(self) -> float:
        """The concentration in the top ranks that is highest after allowing for its noise."""
        ions = self.ions[1:]
        share = self.solute[1:] / ions
        error = np.sqrt((self.solute[1:] + 2) * (1.1 - share)) / ions
        return float(share[np.argmax(share - 4 * error)])

    def rest(self, shares: np.ndarray | float) -> np.ndarray:
        """The concentration among the ions below the given top shares."""
        left = (1 - np.asarray(shares)) * self.ions[-1]
        return (self.solute[-1] - self._up_to(self.solute, shares)) / left

    def descriptors(self, odds: float, background: float, contrast: float) -> list[float]:
        """Concentrations in bins of rank, laid out around the clusters' likely share of ions."""
        shares = np.r_[0, odds * _ODDS_FACTORS / (1 + odds * _ODDS_FACTORS), 1]
        ions = shares * self.ions[-1]
        within = np.diff(self._up_to(self.solute, shares)) / np.diff(ions)
        edges = self._up_to(self.level, shares[1:-1:2])
        crowding = self._up_to(self.crowding, shares[[3, 6]]) / ions[[3, 6]]
        return [
            *((within - background) / contrast),
            *((edges - background) / contrast),
            *(crowding * self.ions[-1] / max(self.crowding[-1], 1e-9)),
        ]


def rank(grid: Grid, smooth: Grid, own_weight: float) -> Ranking:
    """Rank the voxels by the concentration in `smooth`, less their own `own_weight` in it."""
    sums = _histogram(
        grid.solute.ravel(),
        grid.ions.ravel(),
        smooth.solute.ravel(),
        smooth.ions.ravel(),
        np.float32(own_weight),
        np.float32(grid.fraction),
    ).sum(axis=0)[::-1]
    used = sums[:, 0] > 0
    level = (np.arange(_BINS)[::-1][used] / (_BINS - 1)) ** 2
    ions, solute, crowding = np.vstack([np.zeros(3), np.cumsum(sums[used], axis=0)]).T
    return Ranking(ions, solute, crowding, np.r_[level[0], level])


@kernel
def _histogram(
    solute: np.ndarray,
    ions: np.ndarray,
    solute_around: np.ndarray,
    ions_around: np.ndarray,
    own: np.float32,
    fraction: np.float32,
) -> np.ndarray:
    block = 512
    sums = np.zeros((4, _BINS, 3))
    bins = np.empty(block, np.uint32)
    # One imaginary ion of the mean composition steadies voxels with next to no neighbours.
    zero, one, top = np.float32(0), np.float32(1), np.float32(_BINS - 1)
    for start in range(0, len(ions), block):
        part = slice(start, start + block)
        s, n, s_near, n_near = solute[part], ions[part], solute_around[part], ions_around[part]
        if n_near[0] == 0 and not n.any():
            continue
        for i in range(len(n)):
            share = (s_near[i] - own * (s[i] - fraction)) / (n_near[i] - own * (n[i] - one))
            bins[i] = np.int32(np.sqrt(min(max(share, zero), one)) * top)
        for i in range(len(n)):
            sums[i & 3, bins[i], 0] += n[i]
            sums[i & 3, bins[i], 1] += s[i]
            sums[i & 3, bins[i], 2] += n[i] * (n_near[i] - own * n[i])
    return sums
