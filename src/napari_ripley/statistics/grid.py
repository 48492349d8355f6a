"""K at radii of several voxels, from the autocorrelation of the counts in a grid."""

import numpy as np
from scipy import fft, ndimage

from napari_ripley.running.compiled import kernel
from napari_ripley.running.stopping import checkpoint
from napari_ripley.spatial.hashing import BLOCK, position_hashes
from napari_ripley.spatial.regions import Box
from napari_ripley.spatial.voxels import VoxelGrid, in_voxels, layer_at
from napari_ripley.spatial.windows import Window

_STEPS = 16
"""Offsets between voxels are binned by their length, in this many steps for each voxel. Set by
judgement, to be far finer than the blur."""
_BLUR = 3**-0.5
"""The standard deviation, in voxels and along any direction, of a pair's offset around that of its
voxels. Derived: each of the two points has a variance of 1/12 from its voxel and 1/12 from its
dither."""
_TAIL = 4.5 * _BLUR
"""The blur is followed this far. Derived: a normal distribution has 3e-6 of its weight beyond."""
_SALT = np.uint64(1)
"""Any number but 0, which would hash the origin to 0."""


def grid_shapes(sides: np.ndarray, width: float, reach: float) -> tuple[np.ndarray, ...]:
    """Return the number of voxels, of offsets within reach, and of voxels padded for the FFT."""
    shape = np.ceil(sides / width).astype(np.int64)
    offsets = np.minimum(np.ceil(reach * shape / sides + _TAIL).astype(np.int64), shape)
    padded = [fft.next_fast_len(int(n), real=True) for n in shape + offsets]
    return shape, offsets, np.array(padded)


class GridEstimator:
    """Like `KEstimator`, with each point moved to a voxel of at most `width`, less than one away.

    The cost is that of an FFT, however many pairs there are. Uniform points give the same mean as
    an exact count.
    """

    def __init__(self, window: Window, radii: np.ndarray, width: float) -> None:
        # Only in a box can the weights allow for points that are held back at the grid's faces.
        margin = 0 if isinstance(window, Box) else width / 2
        sides = window.sides + 2 * margin
        self.radii = radii
        self.volume = window.volume
        shape, self.offsets, self.padded = grid_shapes(sides, width, radii[-1])
        voxel = sides / shape
        self.grid = VoxelGrid.of(window.bounds[0] - margin, voxel, shape)
        side = np.cbrt(voxel.prod())
        self.step = side / _STEPS

        lags = np.ix_(*(np.arange(n) for n in self.offsets))
        # The blur across an offset lengthens it.
        x, y, z = (lag * length for lag, length in zip(lags, voxel, strict=True))
        lengths = np.sqrt(x**2 + y**2 + z**2 + 2 * (_BLUR * side) ** 2)
        mirrors = np.broadcast_to(2.0 ** sum((lag > 0) * 1 for lag in lags), lengths.shape)
        if isinstance(window, Box):
            sx, sy, sz = sides
            overlaps = (sx - x) * (sy - y) * (sz - z)
        else:
            steps = np.arange(0, lengths.max() + _TAIL * side, self.step)
            overlaps = np.interp(lengths, steps, _blurred(window.mean_overlap(steps)))
        self.wanted = np.flatnonzero((lengths < radii[-1] + _TAIL * side) & (overlaps > 0))
        self.places = (lengths / self.step).ravel()[self.wanted].round().astype(np.intp)
        self.weights = mirrors.ravel()[self.wanted] / overlaps.ravel()[self.wanted]
        # Whole voxels fill a sphere only nearly, which this takes out.
        self.filling = 4 / 3 * np.pi * radii**3 / self._within(mirrors.ravel()[self.wanted])
        self.filling /= voxel.prod()

    def __call__(self, points: np.ndarray) -> np.ndarray:
        counts = np.zeros(self.grid.shape, np.float32)
        _count_dithered(self.grid, points, counts)
        pairs = self._autocorrelation(counts).ravel()[self.wanted].astype(float)
        pairs[0] -= len(points)
        k = self._within(pairs * self.weights) * self.filling
        return np.maximum(k, 0) * (self.volume / max(len(points), 1)) ** 2

    def _autocorrelation(self, counts: np.ndarray) -> np.ndarray:
        """Return the ordered pairs at each offset, averaged with its mirror images."""
        # Axis by axis, so that neither the padding nor the offsets not needed are transformed.
        spectrum = fft.rfft(counts, self.padded[2], axis=2)
        for axis in (1, 0):
            checkpoint()
            spectrum = fft.fft(spectrum, self.padded[axis], axis=axis, overwrite_x=True)
        power = _power(spectrum)
        del spectrum
        checkpoint()
        nx, ny, nz = self.offsets
        power = fft.rfft(power, axis=0, norm="forward").real[:nx]
        power = fft.rfft(power, axis=1, norm="forward").real[:, :ny]
        return fft.irfft(power, self.padded[2], axis=2)[:, :, :nz]

    def _within(self, values: np.ndarray) -> np.ndarray:
        """Sum a value for each offset, times the chance that its pairs are within each radius."""
        sums = np.cumsum(np.bincount(self.places, values, int(self.radii[-1] / self.step) + 4))
        smooth = _blurred(sums)
        # The voxels and this filter each blur the pairs. A step of diffusion backwards undoes both
        # to first order, and leaves the K of uniform points as it is.
        places = np.arange(len(smooth)) + 0.5
        slope = np.gradient(smooth)
        smooth -= (_BLUR * _STEPS) ** 2 * (np.gradient(slope) - 2 * slope / places)
        return np.interp(self.radii / self.step, places, smooth)


def _blurred(steps: np.ndarray) -> np.ndarray:
    return ndimage.gaussian_filter1d(steps, _BLUR * _STEPS, mode="nearest", truncate=6)


@kernel
def _count_dithered(grid: VoxelGrid, points: np.ndarray, counts: np.ndarray) -> None:
    """Count points in voxels, each after a shift of up to half a voxel along each axis.

    Unshifted, a crystal would make a moiré with the grid. The shift is a hash of the position, so
    a point has the same one in every labeling.
    """
    hashes = np.empty(BLOCK, np.uint64)
    for start in range(0, len(points), BLOCK):
        block = points[start : start + BLOCK]
        position_hashes(block, _SALT, hashes)
        for i in range(len(block)):
            x = _dithered_layer(grid, 0, block[i, 0], hashes[i])
            y = _dithered_layer(grid, 1, block[i, 1], hashes[i])
            counts[x, y, _dithered_layer(grid, 2, block[i, 2], hashes[i])] += 1


@kernel
def _dithered_layer(grid: VoxelGrid, axis: int, coordinate: float, bits: np.uint64) -> int:
    shift = (bits >> np.uint64(48 - 16 * axis) & np.uint64(65535)) / 65536 - 0.5
    return layer_at(grid, axis, in_voxels(grid, axis, coordinate) + shift)


@kernel
def _power(spectrum: np.ndarray) -> np.ndarray:
    return spectrum.real**2 + spectrum.imag**2
