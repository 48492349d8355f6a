"""The solute's structure factor, in a window of any shape and free of the instrument's blur."""

from functools import cached_property

import numpy as np
from scipy import fft, special

from napari_ripley.data.pattern import Pattern
from napari_ripley.running.memory import require_memory, select_rows
from napari_ripley.running.stopping import checkpoint
from napari_ripley.spatial.voxels import VoxelGrid

_VOXEL = 1.2
"""In ion spacings."""
_MOST_VOXELS = 3_000_000
_N_CONES = 6
"""Waves are also sorted by their angle to the depth, which shows the blur."""
_SHELL_RATIO = 1.05
_DEPTH_SHARE = 1 / 8
"""The variance of the blur in depth over what it has more sideways: that is a third as wide."""
_USUAL_BLUR = 1.0
"""In squared ion spacings: the mean of the prior on that surplus, whose root is normal."""
_MOST_AMPLIFIED = 12
"""Shells whose noise the correction for blur would raise further than this are left out."""
_BRAGG = 150
"""A short wave with this many times the mean power of such waves is a lattice's reflection."""


class Structure:
    """The power of the solute's fluctuations in shells of the wavenumber, over that at random.

    Attributes
    ----------
    k : (shells,) array
        In radians per nm.
    modes : (shells,) array
        How many independent waves each holds.
    weights : (shells,) array
        Each shell's part in the concentration's variance, for an excess power of 1.
    blur, blur_error : float
        The variance by which positions err more sideways than in depth, in nm².
    solute, ions, trend : 3D arrays
        The counts on the `grid`, and the quadratic in the position that fits the concentration.
    """

    def __init__(self, pattern: Pattern) -> None:
        self.pattern = pattern
        low, high = pattern.window.bounds
        self.voxel = max(_VOXEL * pattern.spacing, np.cbrt(np.prod(high - low) / _MOST_VOXELS))
        shape = [fft.next_fast_len(int(side / self.voxel) + 2, True) for side in high - low]
        require_memory(60 * np.prod(shape), "The structure factor", "Crop the data first.")
        self.grid = VoxelGrid.of(low, self.voxel, shape)
        self._shaking = 0.0
        if self._sum_shells(pattern.positions) > _BRAGG:
            # An ordered lattice beats with the grid. Shaking its ions turns that into noise.
            self._shaking = 0.8 * self.voxel
            shaken = np.random.default_rng(0).standard_normal(pattern.positions.shape, np.float32)
            shaken *= np.float32(self._shaking)
            shaken = shaken.astype(pattern.positions.dtype, copy=False)
            self._sum_shells(np.add(shaken, pattern.positions, out=shaken))
        self.blur, self.blur_error = self._fit_blur()

    def _fit_trend(self) -> np.ndarray:
        axes = [np.vander(np.linspace(-1, 1, size), 5, increasing=True) for size in self.ions.shape]
        moments, pulls = (
            np.einsum("xyz,xa,yb,zc->abc", each, *axes, optimize=True)
            for each in (self.ions, self.solute)
        )
        powers = np.argwhere(np.indices((3, 3, 3)).sum(axis=0) <= 2)
        gram = moments[tuple((powers[:, None] + powers).T)]
        coefficients = np.zeros((5, 5, 5))
        coefficients[tuple(powers.T)] = np.linalg.lstsq(gram, pulls[tuple(powers.T)], rcond=1e-9)[0]
        return np.einsum("abc,xa,yb,zc->xyz", coefficients, *axes, optimize=True).astype(np.float32)

    @property
    def drift(self) -> float:
        """The trend's standard deviation over its mean, less all that chance could give."""
        squares = (self.ions * (self.trend - self.mean) ** 2).sum(dtype=float)
        squares -= special.chdtri(9, 1e-4) * self.mean * (1 - self.mean)
        return float(np.sqrt(max(squares, 0) / self.ions.sum(dtype=float)) / self.mean)

    def _sum_shells(self, points: np.ndarray) -> float:
        """Count the ions and sum their power. Return that of the strongest short wave."""
        checkpoint()
        solute = select_rows(points, self.pattern.is_solute)
        self.ions, self.solute = (
            self.grid.count(each).astype(np.float32) for each in (points, solute)
        )
        self.mean = float(self.solute.sum(dtype=float) / self.ions.sum(dtype=float))
        self.trend = self._fit_trend()
        # Labels less their mean carry no trace of the edge, of holes or of uneven density.
        transform = fft.rfftn(self.solute - self.trend * self.ions)
        squares = self.solute * (1 - 2 * self.trend) + self.ions * self.trend**2
        noise = max(squares.sum(dtype=float), 1e-9)
        nx, ny, nz = self.ions.shape
        x, y, z = np.ix_(fft.fftfreq(nx), fft.fftfreq(ny), fft.rfftfreq(nz))
        squares = (x**2 + y**2 + z**2).astype(np.float32)
        kept = (squares > 0) & (squares < 0.25)
        k = 2 * np.pi / self.voxel * np.sqrt(squares[kept])
        depth = np.broadcast_to(z**2, kept.shape)[kept] / squares[kept]
        # Each wave but those across the depth stands for its opposite too.
        twice = 1.0 + (depth > 0)
        shells = (np.log(k / k.min()) / np.log(_SHELL_RATIO)).astype(np.intp)
        cells = shells * _N_CONES + (np.sqrt(depth) * (_N_CONES - 1e-3)).astype(np.intp)
        sums = [
            np.bincount(cells, twice * values, (shells.max() + 1) * _N_CONES).reshape(-1, _N_CONES)
            for values in (1, k, k**2 * (1 - depth), abs(transform[kept]) ** 2 / noise)
        ]
        waves, k, across, power = (each[sums[0].any(axis=1)] for each in sums)
        self.k = k.sum(axis=1) / waves.sum(axis=1)
        self._across = across / np.maximum(waves, 1)
        self._excess = power / np.maximum(waves, 1) - 1
        volume = self.pattern.window.volume
        self._modes = waves / 2 * min(volume / (self.ions.size * self.voxel**3), 1)
        self.modes = self._modes.sum(axis=1)
        self.weights = 2 * self.modes * noise / self.ions.sum(dtype=float) ** 2
        short = abs(transform[squares > 0.1]) ** 2
        return float(short.max() / (short.mean() + 1e-9))

    def overlap(self, r: np.ndarray) -> np.ndarray:
        """Return the share of the window that a copy shifted by each distance still covers."""
        window = self.pattern.window
        steps = np.linspace(0, r.max(), 40)
        return np.interp(r, steps, window.mean_overlap(steps) / window.volume)

    def _left(self, blur: float) -> np.ndarray:
        """Return the part of each shell's and cone's power that the blur and the grid leave."""
        depth = _DEPTH_SHARE * blur + self.voxel**2 / 12 + self._shaking**2
        return np.exp(-np.minimum(blur * self._across + depth * self.k[:, None] ** 2, 30))

    def excess_for(self, blur: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the power beyond that at random as it was before a blur, with two errors.

        The first is that of counting, and the second adds the chance of which waves are caught.
        """
        left = self._left(blur)
        rough = (self._modes * self._excess).sum(axis=1) / (self._modes * left).sum(axis=1)
        weights = self._modes * left / (1 + left * rough.clip(0)[:, None]) ** 2
        total = (weights * left).sum(axis=1)
        counting = (self._modes * left**2).sum(axis=1)
        return (weights * self._excess).sum(axis=1) / total, counting**-0.5, total**-0.5

    @cached_property
    def excess(self) -> np.ndarray:
        return self.excess_for(self.blur)[0]

    @cached_property
    def error(self) -> np.ndarray:
        return self.excess_for(self.blur)[2]

    def _fit_blur(self) -> tuple[float, float]:
        """The microstructure is taken to have no preferred axis, by Whittle's likelihood."""
        usual = _USUAL_BLUR * self.pattern.spacing**2
        blurs = np.linspace(0, 1.7, 25) ** 2 * usual
        costs = np.zeros(len(blurs))
        scatter = np.inf
        for number, blur in enumerate(blurs):
            due = 1 + self._left(blur) * self.excess_for(blur)[0].clip(0)[:, None]
            ratios = (1 + self._excess) / due
            costs[number] = (self._modes * (np.log(due) + ratios)).sum()
            # Waves along a crystal's axes scatter more than chance has it, and tell that much less.
            telling = self._modes * (1 - 1 / due) ** 2
            scatter = min(
                scatter, (telling * self._modes * (ratios - 1) ** 2).sum() / (telling.sum() + 1e-9)
            )
        costs = costs / max(scatter, 1) + blurs / (2 * usual)
        chances = np.exp(costs.min() - costs)
        median = np.interp(chances.sum() / 2, chances.cumsum() - chances / 2, blurs)
        return float(median), float(np.average((blurs - median) ** 2, weights=chances) ** 0.5)

    @cached_property
    def _matched(self) -> tuple[float, float, float]:
        lengths = np.geomspace(0.3 * self.voxel, 1 / self.k[0], 80)
        passed = np.exp(-np.outer(lengths**2, self.k**2))
        # As many waves as a filter lets through, and their mean power, which is a gamma variable.
        modes = (passed @ self.modes) ** 2 / (passed**2 @ self.modes)
        excess = passed @ (self._modes * self._excess).sum(axis=1) / (passed @ self.modes)
        best = (excess * np.sqrt(modes)).argmax()
        deviations = 3 * np.sqrt(modes) * (np.cbrt(1 + excess) - 1)
        return float(lengths[best]), float(deviations.max()), float(modes[best])

    @property
    def reach(self) -> float:
        """The width of the Gaussian that shows the fluctuations best against the noise, in nm."""
        return self._matched[0]

    @property
    def significance(self) -> float:
        """Of the excess power, in standard deviations."""
        return self._matched[1]

    @property
    def n_waves(self) -> float:
        """How many independent waves of that reach the specimen has room for."""
        return self._matched[2]

    @cached_property
    def band(self) -> slice:
        """The shells that hold the signal. Beyond them, a sum would gather mostly noise."""
        excess, counting, _ = self.excess_for(self.blur)
        width = 8  # shells, or a factor of 1.5 in the wavenumber
        scores = np.convolve(excess / counting**2, np.ones(width))[width - 1 :]
        scores /= np.sqrt(np.convolve(counting**-2.0, np.ones(width))[width - 1 :])
        top = int(scores.argmax())
        end = top + int(np.r_[scores[top:] > 2, False].argmin()) + width // 2
        seen = np.count_nonzero(counting**2 * self.modes < _MOST_AMPLIFIED**2)
        return slice(max(min(end, seen), 1))

    @cached_property
    def parts(self) -> np.ndarray:
        """Each shell's part in the concentration's variance, within the band."""
        return (self.weights * self.excess)[self.band]

    @property
    def porod_tail(self) -> float:
        """The variance that sharp interfaces would add beyond the band, with power as 1/k⁴."""
        k = self.k[self.band]
        return max(float(self.parts[k > k[-1] / 1.25].sum()), 0) / (1.25 - 1)
