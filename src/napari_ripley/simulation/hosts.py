"""The points that clusters are laid over: a sphere packing, crystals, or random points."""

from functools import cache
from pathlib import Path

import numpy as np

from napari_ripley.running.compiled import kernel
from napari_ripley.running.stopping import checkpoint

PAPER_INTENSITY = 1.029
"""From the paper: points per unit volume of its packing, whose smaller spheres are 1 across."""
PACKING_FILE = Path(__file__).with_name("packing.npy")
HOSTS = ("packing", "bcc", "fcc", "poisson")
TAPER = 0.5
"""A needle's width at its tip over that at its base. Set by judgement."""

_TILES_AT_ONCE = 128
_CRYSTALS = {
    "bcc": [(0, 0, 0), (0.5, 0.5, 0.5)],
    "fcc": [(0, 0, 0), (0, 0.5, 0.5), (0.5, 0, 0.5), (0.5, 0.5, 0)],
}


@cache
def _unit_cell(kind: str) -> np.ndarray:
    """Return the points of a periodic cube at an intensity of 1."""
    if kind == "packing":
        return np.load(PACKING_FILE).astype(np.float64) * np.cbrt(PAPER_INTENSITY)
    # Many cells to a tile, so that few tiles fill a specimen.
    corners = np.indices((12, 12, 12)).reshape(3, -1).T
    basis = np.array(_CRYSTALS[kind])
    return (corners[:, None] + basis).reshape(-1, 3) * np.cbrt(len(basis))


def fill_box(
    kind: str,
    low: np.ndarray,
    high: np.ndarray,
    density: float,
    rng: np.random.Generator,
    *,
    kept: float = 1.0,
    rotation: np.ndarray | None = None,
) -> np.ndarray:
    """Return the host's points between two corners, of which a random share is `kept`.

    Periodic hosts are shifted at random, and turned by the `rotation` matrix if there is one.
    """
    if kind == "poisson":
        count = rng.poisson(density * kept * np.prod(high - low))
        return low + rng.random((count, 3)) * (high - low)
    spacing = density ** (-1 / 3)
    cell = _unit_cell(kind) * spacing
    side = np.cbrt(len(cell)) * spacing
    turn = np.eye(3) if rotation is None else rotation
    half = (high - low) / 2
    starts = [
        np.arange(-reach - shift, reach, side)
        for reach, shift in zip(np.abs(turn).T @ half, rng.random(3) * side, strict=True)
    ]
    corners = np.stack(np.meshgrid(*starts, indexing="ij"), axis=-1).reshape(-1, 3) @ turn.T
    cell = cell @ turn.T
    lowest, highest = corners + cell.min(axis=0), corners + cell.max(axis=0)
    corners = corners[((lowest <= half) & (highest >= -half)).all(axis=1)]
    tiles = [np.empty((0, 3))]
    for start in range(0, len(corners), _TILES_AT_ONCE):
        checkpoint()
        tiles.append(_tile(cell, corners[start : start + _TILES_AT_ONCE], low, high, kept, rng))
    return tiles[1] if len(tiles) == 2 else np.concatenate(tiles)


@kernel
def _tile(
    cell: np.ndarray,
    corners: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    kept: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return the cell's points at each corner, which counts from the box's middle."""
    points = np.empty((len(cell) * len(corners), 3))
    count = 0
    middle, half = (low + high) / 2, (high - low) / 2
    for t in range(len(corners)):
        for i in range(len(cell)):
            if kept < 1 and rng.random() >= kept:
                continue
            x, y = corners[t, 0] + cell[i, 0], corners[t, 1] + cell[i, 1]
            z = corners[t, 2] + cell[i, 2]
            if abs(x) <= half[0] and abs(y) <= half[1] and abs(z) <= half[2]:
                for axis, value in enumerate((x, y, z)):
                    points[count, axis] = min(max(value + middle[axis], low[axis]), high[axis])
                count += 1
    return points[:count]


def in_cone(points: np.ndarray, sides: np.ndarray, taper: float = TAPER) -> np.ndarray:
    """Which points lie in the needle in the box from 0 to `sides`, narrowed to `taper` at z = 0."""
    x, y, z = (points / sides).T
    width = taper + (1 - taper) * z
    return (z >= 0) & (z <= 1) & ((2 * x - 1) ** 2 + (2 * y - 1) ** 2 <= width**2)
