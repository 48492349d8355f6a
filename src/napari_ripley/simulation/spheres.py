"""Compiled loops over spheres and spheroids: keeping them apart, and finding their ions."""

import numpy as np

from napari_ripley.running.compiled import kernel
from napari_ripley.spatial.voxels import (
    VoxelGrid,
    find_voxels,
    layers_within,
    n_voxels,
    voxel_number,
    voxel_of,
)


@kernel
def _make_grid(low: np.ndarray, high: np.ndarray, side: float) -> VoxelGrid:
    """Divide a box into cells of at least `side`, and at most some 16 million of them."""
    side = max(side, np.cbrt(np.prod(high - low) / 16e6))
    n = np.maximum((high - low) / side, 1).astype(np.int64)
    scale = n / (high - low)
    return VoxelGrid((low[0], low[1], low[2]), (scale[0], scale[1], scale[2]), (n[0], n[1], n[2]))


@kernel
def _index_spheroids(
    centres: np.ndarray, widths: np.ndarray, axes: np.ndarray, aspect: float, grid: VoxelGrid
) -> tuple[np.ndarray, np.ndarray]:
    """List for each cell the spheroids that may touch it."""
    starts = np.zeros(n_voxels(grid) + 2, np.int32)
    listed = np.empty(0, np.int32)
    # A sphere is listed wherever its bounding box reaches, which takes no margin.
    margin = 0.5 * np.hypot(1 / grid.scale[0], 1 / grid.scale[1]) * (aspect != 1)
    for filling in (False, True):
        for k in range(len(centres)):
            # The squared half-axes of a spheroid that holds this one and a margin all round it.
            least = widths[k] * min(aspect, 1.0)
            wide = (least + margin) * (widths[k] ** 2 / least + margin)
            long = (least + margin) * ((widths[k] * aspect) ** 2 / least + margin)
            u, v, w = axes[k, 0], axes[k, 1], axes[k, 2]
            squeeze = 1 - wide / long
            x0, x1 = layers_within(grid, 0, centres[k, 0], np.sqrt(wide + (long - wide) * u * u))
            y0, y1 = layers_within(grid, 1, centres[k, 1], np.sqrt(wide + (long - wide) * v * v))
            for x in range(x0, x1):
                dx = grid.low[0] + (x + 0.5) / grid.scale[0] - centres[k, 0]
                for y in range(y0, y1):
                    dy = grid.low[1] + (y + 0.5) / grid.scale[1] - centres[k, 1]
                    along = dx * u + dy * v
                    steep = 1 - squeeze * w * w
                    middle = squeeze * along * w / steep
                    square = middle**2 + (wide - dx * dx - dy * dy + squeeze * along**2) / steep
                    # Cells at the grid's sides also hold the points beyond it.
                    if aspect == 1 or min(x, y, grid.shape[0] - 1 - x, grid.shape[1] - 1 - y) == 0:
                        middle, square = 0.0, wide + (long - wide) * w * w
                    z0, z1 = layers_within(grid, 2, centres[k, 2] + middle, np.sqrt(max(square, 0)))
                    row = voxel_number(grid, x, y, 0)
                    for cell in range(row + z0, row + (z1 if square > 0 else z0)):
                        if filling:
                            listed[starts[cell + 1]] = k
                        starts[cell + (1 if filling else 2)] += 1
        if not filling:
            starts = np.cumsum(starts).astype(np.int32)
            listed = np.empty(starts[-1], np.int32)
    return starts, listed


@kernel
def _square_distance(first: np.ndarray, i: int, second: np.ndarray, j: int) -> float:
    dx, dy = first[i, 0] - second[j, 0], first[i, 1] - second[j, 1]
    return dx * dx + dy * dy + (first[i, 2] - second[j, 2]) ** 2


@kernel
def scatter_apart(
    radii: np.ndarray, low: np.ndarray, high: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Place each sphere at a random spot clear of the earlier ones, if 100 tries find one."""
    centres = np.empty((len(radii), 3))
    grid = _make_grid(low, high, np.cbrt(np.prod(high - low) / (len(radii) + 1)))
    heads = np.full(n_voxels(grid), -1, np.int32)
    following = np.empty(len(radii), np.int32)
    largest = 0.0
    for k in range(len(radii)):
        for _ in range(100):
            for a in range(3):
                centres[k, a] = low[a] + rng.random() * (high[a] - low[a])
            x0, x1 = layers_within(grid, 0, centres[k, 0], radii[k] + largest)
            y0, y1 = layers_within(grid, 1, centres[k, 1], radii[k] + largest)
            z0, z1 = layers_within(grid, 2, centres[k, 2], radii[k] + largest)
            clear = True
            for x in range(x0, x1):
                for y in range(y0, y1):
                    for z in range(z0, z1):
                        j = heads[voxel_number(grid, x, y, z)]
                        while clear and j >= 0:
                            clear = _square_distance(centres, k, centres, j) >= (
                                (radii[k] + radii[j]) ** 2
                            )
                            j = following[j]
            if clear:
                break
        cell = voxel_of(grid, centres, k)
        following[k], heads[cell] = heads[cell], k
        largest = max(largest, radii[k])
    return centres


@kernel
def push_apart(centres: np.ndarray, radii: np.ndarray, low: np.ndarray, high: np.ndarray) -> bool:
    """Shift overlapping spheres away from one another, in place. Return whether that succeeded."""
    grid = _make_grid(low, high, np.cbrt(np.prod(high - low) / (len(radii) + 1)))
    for _ in range(300):
        starts, listed = _index_spheroids(centres, radii, np.zeros_like(centres), 1.0, grid)
        moved = False
        for cell in range(len(starts) - 2):
            for first in range(starts[cell], starts[cell + 1]):
                for second in range(first + 1, starts[cell + 1]):
                    i, j = listed[first], listed[second]
                    contact = radii[i] + radii[j]
                    square = _square_distance(centres, i, centres, j)
                    if square < contact**2:
                        moved = True
                        # A little past contact, or crowded spheres would take for ever to settle.
                        push = (1.01 * contact / max(np.sqrt(square), 1e-9 * contact) - 1) / 2
                        for a in range(3):
                            shift = push * (centres[i, a] - centres[j, a])
                            centres[i, a] += shift
                            centres[j, a] -= shift
        if not moved:
            return True
    return False


@kernel
def label_points(
    points: np.ndarray,
    centres: np.ndarray,
    radii: np.ndarray,
    axes: np.ndarray,
    aspect: float,
    blunt: bool,
    low: np.ndarray,
    high: np.ndarray,
) -> np.ndarray:
    """Return the number, from 1, of the spheroid that holds each point, or 0.

    Each has the volume of a sphere of its radius, and is `aspect` times as long along its axis as
    it is wide. If `blunt`, they are cylinders.
    """
    labels = np.zeros(len(points), np.int32)
    if len(radii) == 0:
        return labels
    widths = radii / np.cbrt(aspect * (1.5 if blunt else 1.0))
    finest = np.cbrt(8 * np.prod(high - low) / (len(points) + 1))
    grid = _make_grid(low, high, max(radii.mean() / 2, finest))
    starts, listed = _index_spheroids(centres, widths * np.sqrt(1 + blunt), axes, aspect, grid)
    squeeze = 1.0 if blunt else 1 - 1 / aspect**2
    find_voxels(grid, points, labels)
    for i in range(len(points)):
        cell = np.uint32(labels[i])
        label = 0
        for entry in range(starts[cell], starts[cell + 1]):
            k = np.uint32(listed[np.uint32(entry)])
            dx, dy = points[i, 0] - centres[k, 0], points[i, 1] - centres[k, 1]
            dz = points[i, 2] - centres[k, 2]
            along = dx * axes[k, 0] + dy * axes[k, 1] + dz * axes[k, 2]
            inside = dx * dx + dy * dy + dz * dz - squeeze * along**2 <= widths[k] ** 2
            inside &= abs(along) <= aspect * widths[k]
            label = max(label, inside * (np.int64(k) + 1))
        labels[i] = label
    return labels


@kernel
def magnify(
    points: np.ndarray,
    centres: np.ndarray,
    radii: np.ndarray,
    axes: np.ndarray,
    aspect: float,
    stretch: tuple[float, float],
    fade: float,
    low: np.ndarray,
    high: np.ndarray,
) -> None:
    """Stretch each spheroid's points, in place, by the given shares sideways and in depth.

    The shift fades out over `fade` more radii.
    """
    if len(radii) == 0:
        return
    widths = radii / np.cbrt(aspect)
    finest = np.cbrt(8 * np.prod(high - low) / (len(points) + 1))
    grid = _make_grid(low, high, max(radii.mean(), finest))
    starts, listed = _index_spheroids(centres, (1 + fade) * widths, axes, aspect, grid)
    squeeze = 1 - 1 / aspect**2
    for i in range(len(points)):
        cell = voxel_of(grid, points, i)
        x = y = z = 0.0
        for entry in range(starts[cell], starts[cell + 1]):
            k = listed[entry]
            dx, dy = points[i, 0] - centres[k, 0], points[i, 1] - centres[k, 1]
            dz = points[i, 2] - centres[k, 2]
            along = dx * axes[k, 0] + dy * axes[k, 1] + dz * axes[k, 2]
            reach = np.sqrt(dx * dx + dy * dy + dz * dz - squeeze * along**2) / widths[k]
            share = min(max((1 + fade - reach) / fade, 0), 1)
            x, y, z = x + share * dx, y + share * dy, z + share * dz
        points[i, 0] += stretch[0] * x
        points[i, 1] += stretch[0] * y
        points[i, 2] += stretch[1] * z


@kernel
def mark_exactly(
    labels: np.ndarray, left: np.ndarray, wanted: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Mark `wanted[k]` points, chosen at random, of the `left[k]` that have the label k."""
    marks = np.empty(len(labels), np.bool_)
    for i in range(len(labels)):
        k = labels[i]
        marks[i] = rng.random() * left[k] < wanted[k]
        wanted[k] -= marks[i]
        left[k] -= 1
    return marks
