"""The covariance of the solute's concentration, which is the derivative of K."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from napari_ripley.estimation.general.descriptors.grid import Grid
from napari_ripley.running.stopping import checkpoint

_LEVELS = 4


@dataclass(frozen=True)
class Covariance:
    """Sums over pairs of ions, for each lag between their voxels."""

    lags: np.ndarray
    products: np.ndarray
    pairs: np.ndarray

    def mean(self, chosen: np.ndarray) -> float:
        """The covariance over the lags that `chosen` marks."""
        return float(self.products[chosen].sum() / (self.pairs[chosen].sum() + 1))

    @property
    def squares(self) -> np.ndarray:
        """The squared length of each lag, in voxels."""
        return (self.lags**2).sum(axis=1)

    def at(self, sideways_square: int, depth: int) -> np.ndarray:
        depths = np.abs(self.lags[:, 2])
        return (self.squares - depths**2 == sideways_square) & (depths == depth)

    def significance(self, fraction: float) -> float:
        """How many standard deviations the close solute pairs exceed those of random labels."""
        weights = np.exp(-self.squares / 2.5)
        spread = np.sqrt(weights**2 @ self.pairs + 1)
        score = weights @ self.products / (fraction * (1 - fraction) * spread)
        # Few expected pairs make a skewed count, which the root evens out.
        root = fraction * (weights @ self.pairs + 1) / spread
        return float(2 * (np.sqrt(max(root**2 + score * root, 0)) - root))


@cache
def _half_lags(reach: int) -> np.ndarray:
    lags = np.indices((2 * reach + 1,) * 3).reshape(3, -1).T - reach
    lags = lags[len(lags) // 2 :]
    return lags[(lags**2).sum(axis=1) <= 14]


def covariances(grid: Grid) -> list[Covariance]:
    """Return the covariance at short lags in the grid, and in grids 2, 4 and 8 times as coarse."""
    fraction = grid.fraction
    levels = []
    for level in range(_LEVELS):
        lags = _half_lags(3 if level else 2)
        ions = grid.ions.ravel()
        excess = grid.solute.ravel() - np.float32(fraction) * ions
        products, pairs = (_lagged(field, lags @ grid.strides) for field in (excess, ions))
        # At no lag, leave out each ion's pair with itself, and count the others once.
        products[0] = (products[0] - fraction * (1 - fraction) * grid.n_ions) / 2
        pairs[0] = max(pairs[0] - grid.n_ions, 0) / 2
        levels.append(Covariance(lags, products, pairs))
        grid = grid.halved()
    return levels


def _lagged(field: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    # In blocks that stay in the cache, and whose single-precision sums stay accurate.
    sums = np.zeros(len(shifts))
    block = 1 << 16
    for start in range(0, len(field), block):
        checkpoint()
        for index, shift in enumerate(shifts.tolist()):
            later = field[start + shift : start + shift + block]
            sums[index] += field[start : start + len(later)] @ later
    return sums


def peak_covariance(levels: list[Covariance]) -> float:
    """The covariance at short range, from whichever grid shows it best."""
    return max(1e-12, *(level.mean(level.squares <= 3) for level in levels[:3]))


def covariance_descriptors(levels: list[Covariance]) -> list[float]:
    """The shape of the covariance: by depth and sideways lag, then by distance and anisotropy."""
    peak = peak_covariance(levels)
    fine = levels[0]
    values = [
        fine.mean(fine.at(across, along)) / peak
        for across in (0, 1, 2, 4, 5, 8)
        for along in (0, 1, 2)
    ]
    for level in levels[1:]:
        squares = level.squares
        shells = np.digitize(squares, [1, 2, 4, 5, 8, 10, 13])
        values += [level.mean(shells == shell) / peak for shell in range(8)]
        covariance = level.products / (level.pairs + 0.02 * level.pairs.max() + 1) / peak
        unit = level.lags[1:] / np.sqrt(squares[1:, None])
        tensor = (unit.T * covariance[1:]) @ unit / len(unit)
        tensor -= np.eye(3) * np.trace(tensor) / 3
        values += [*np.linalg.eigvalsh(tensor)[[0, 2]], tensor[2, 2]]
        # Planes and rods keep their covariance in some direction, where spheres have lost it.
        values += [*np.quantile(covariance[squares >= 8], [0, 0.5, 0.9, 1])]
    values += [
        level.pairs[level.squares == 4].mean() / (level.pairs[0] + 1) for level in levels[2:]
    ]
    return values
