"""Local magnification, from a linear model of the evaporating surface.

Depth grows with z. A dent of depth h lowers the field by |k| h in Fourier space, and the surface
recedes faster where the field exceeds the local phase's threshold. So a soft phase is a dent, whose
slopes focus its ions, and a hard one is a bump. Each ion is imaged at the depth given by its turn.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from napari_ripley.running.compiled import kernel
from napari_ripley.running.stopping import checkpoint
from napari_ripley.spatial.voxels import VoxelGrid, extremes

_STEP = 0.7
"""The mean advance of the surface in one step, in cells. Set by judgement."""
_LEAST_SPEED = 0.05
"""Of any part of the surface, over the mean: the surface never grows back."""


@dataclass(frozen=True)
class Tip:
    """How a specimen evaporates. Lengths are in the points' unit."""

    softness: float
    """1 minus the clusters' evaporation field over the matrix's."""
    density_ratio: float
    """How dense clusters should be imaged, over the matrix. It sets the strength of the
    deflection, which in a real tip grows with the root of its radius."""
    cell: float
    """The side of the cells in which the surface is followed."""
    stiffness: float
    """The relative change in the rate of evaporation over that in the field."""
    curvature: float
    """1 over the tip's radius. It tilts the flight directions away from the axis."""

    def image(self, points: np.ndarray, in_cluster: np.ndarray) -> tuple[np.ndarray, float]:
        """Return where the points are imaged, and the density ratio that was reached."""
        low, high = extremes(points)
        axis = (low[:2] + high[:2]) / 2
        flat = points.astype(np.float32)
        _bend(flat, axis, -self.curvature)
        low[2] -= self.curvature * ((high[:2] - axis) ** 2).sum() / 2
        sides = ((high - low) / self.cell + 2).astype(int)
        shape = (*(fft.next_fast_len(side + 2, real=True) for side in sides[:2]), sides[2])
        grid = VoxelGrid.of(low - self.cell / 2, self.cell, shape)
        share = (grid.count(flat[in_cluster]) / np.maximum(grid.count(flat), 1)).astype(np.float32)
        shifts = self._shifts(share)
        gain, reached = self._gain(shifts, share)
        _displace(flat, shifts, np.array(grid.low) + self.cell / 2, self.cell, gain)
        _bend(flat, axis, self.curvature)
        return flat, reached

    def _shifts(self, share: np.ndarray) -> np.ndarray:
        """Return each cell's shift in cells: sideways for a gain of 1, and in depth."""
        nx, ny, nz = share.shape
        k = 2 * np.pi * np.hypot(fft.fftfreq(nx)[:, None], fft.rfftfreq(ny)).astype(np.float32)
        # Implicit in the field, which is stiff.
        damping = 1 / (1 + np.float32(_STEP * self.stiffness) * k)
        push = np.float32(_STEP * self.stiffness * self.softness)
        depths = np.zeros((int(nz / _STEP) + 2, nx, ny), np.float32)
        columns = np.arange(nx * ny).reshape(nx, ny) * nz
        shares = share.ravel()
        for step in range(1, len(depths)):
            checkpoint()
            before = depths[step - 1]
            layers = np.clip(before + (0.5 + _STEP / 2), 0, nz - 1).astype(np.int64)
            after = fft.irfft2(
                fft.rfft2(before + push * shares[columns + layers]) * damping, (nx, ny)
            )
            after += step * _STEP - after.mean()
            np.maximum(after, before + _LEAST_SPEED * _STEP, out=depths[step])
        k[0, 0] = np.inf
        return _follow_columns(depths, fft.irfft2(fft.rfft2(depths) / np.sqrt(k), (nx, ny)), nz)

    def _gain(self, shifts: np.ndarray, share: np.ndarray) -> tuple[float, float]:
        """Return the gain that comes closest to the density ratio, and the ratio that it gives."""
        cells = np.argwhere(share[1:-1, 1:-1, 1:-1] > 0.5) + 1
        if not len(cells):
            return 0.0, 1.0
        cells = cells[:: len(cells) // 1000 + 1]
        steps = np.eye(3, dtype=int)
        slopes = [shifts[tuple((cells + s).T)] - shifts[tuple((cells - s).T)] for s in steps]
        (a, b, c), (d, e, f), (g, h, i) = np.transpose(slopes, (0, 2, 1)) / 2
        # From the gain at which an average cluster would be imaged as a line.
        gains = np.linspace(0, 2, 41)[:, None] / (np.abs(np.mean(a + e)) + 1e-6)
        a, b, d, e, g, h = 1 + gains * a, gains * b, gains * d, 1 + gains * e, gains * g, gains * h
        volumes = a * (e * (1 + i) - f * h) - b * (d * (1 + i) - f * g) + c * (d * h - e * g)
        ratios = 1 / np.abs(volumes).mean(axis=1)
        if self.density_ratio > 1:
            ratios = ratios[: np.argmax(ratios) + 1]
        best = np.argmin(np.abs(np.log(ratios / self.density_ratio)))
        return float(gains[best, 0]), float(ratios[best])


@kernel
def _bend(points: np.ndarray, axis: np.ndarray, curvature: float) -> None:
    x, y = axis
    for i in range(len(points)):
        points[i, 2] += curvature / 2 * ((points[i, 0] - x) ** 2 + (points[i, 1] - y) ** 2)


@kernel
def _follow_columns(depths: np.ndarray, potentials: np.ndarray, nz: int) -> np.ndarray:
    """Note the deflection and the time at which the surface passes each cell."""
    n_steps, nx, ny = depths.shape
    shifts = np.zeros((nx, ny, nz, 3), np.float32)
    for x in range(nx):
        for y in range(ny):
            t = 0
            x1 = (x + 1) % nx
            y1 = (y + 1) % ny
            for z in range(nz):
                while t < n_steps - 2 and depths[t + 1, x, y] < z:
                    t += 1
                late = min((z - depths[t, x, y]) / (depths[t + 1, x, y] - depths[t, x, y]), 1.0)
                for step, weight in ((t, (1 - late) / 2), (t + 1, late / 2)):
                    dx = potentials[step, x1, y] - potentials[step, x - 1, y]
                    dy = potentials[step, x, y1] - potentials[step, x, y - 1]
                    shifts[x, y, z, 0] += weight * dx
                    shifts[x, y, z, 1] += weight * dy
                shifts[x, y, z, 2] = (t + late) * _STEP - z
    return shifts


@kernel
def _displace(
    points: np.ndarray, shifts: np.ndarray, first: np.ndarray, cell: float, gain: float
) -> None:
    """Move each point by the shifts of the eight cells around it. `first` is a cell's centre."""
    nx, ny, nz, _ = shifts.shape
    values = shifts.ravel()
    scale = 1 / cell
    for i in range(len(points)):
        u = min(max((points[i, 0] - first[0]) * scale, 0), nx - 1.001)
        v = min(max((points[i, 1] - first[1]) * scale, 0), ny - 1.001)
        w = min(max((points[i, 2] - first[2]) * scale, 0), nz - 1.001)
        start = ((int(u) * ny + int(v)) * nz + int(w)) * 3
        u, v, w = u - int(u), v - int(v), w - int(w)
        dx = dy = dz = 0.0
        for corner in range(4):
            weight = (u if corner & 1 else 1 - u) * (v if corner & 2 else 1 - v)
            at = np.uint64(start + ((corner & 1) * ny + (corner >> 1)) * nz * 3)
            near, far = weight * (1 - w), weight * w
            dx += near * values[at] + far * values[at + np.uint64(3)]
            dy += near * values[at + np.uint64(1)] + far * values[at + np.uint64(4)]
            dz += near * values[at + np.uint64(2)] + far * values[at + np.uint64(5)]
        points[i, 0] += gain * cell * dx
        points[i, 1] += gain * cell * dy
        points[i, 2] += cell * dz
