"""The table of the objects that an isosurface encloses."""

import math

import numpy as np
import pandas as pd
from scipy import ndimage

from napari_ripley.data.atoms import atomic_fractions
from napari_ripley.interfaces.levels import having
from napari_ripley.interfaces.meshes import Mesh, radius_of
from napari_ripley.running.compiled import kernel
from napari_ripley.spatial.voxels import VoxelGrid, in_voxels


def measure(mesh: Mesh, matrix: float) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the table, the largest object first, and each label's number in it, or 0."""
    field, source = mesh.field, mesh.field.counts.source
    node_volumes, centres, semi_axes = _moments(mesh)
    volumes = np.where(mesh.is_cut, node_volumes, mesh.enclosed)
    # What has no face inside the specimen is the specimen itself, or lies outside it.
    labels = np.flatnonzero((mesh.areas > 0) & (volumes > 0))
    labels = labels[np.argsort(-volumes[labels].round(6), kind="stable")]
    numbers = np.zeros(mesh.n_labels + 1, np.int32)
    numbers[labels] = np.arange(1, len(labels) + 1)

    # For each cube, by its lowest node: the one object that has any of its corners.
    cubes = ndimage.maximum_filter(numbers[mesh.labels], 2, origin=-1)

    def objects_of(rows: slice) -> np.ndarray:
        points = source.pattern.positions[rows].astype(float)
        return _owners(field.counts.grid, mesh.values, cubes, mesh.level, points)

    tally = source.tally
    counts = tally.count_all(objects_of, len(labels) + 1)[1:]
    real = having(mesh.labels, mesh.n_labels, field.stands_out(matrix, _rich(mesh, matrix)))
    columns = {
        "object": numbers[labels].astype(int),
        **dict(zip("xyz", centres[labels].T, strict=True)),
        "volume": volumes[labels],
        "area": mesh.areas[labels],
        "radius": radius_of(volumes[labels]),
        **dict(
            zip(("semi_axis_a", "semi_axis_b", "semi_axis_c"), semi_axes[labels].T, strict=True)
        ),
        "edge": mesh.is_cut[labels],
        "significant": real[labels],
        "n_ions": counts.sum(axis=1),
        "solute_fraction": atomic_fractions(counts, tally.solute_and_host)[0][:, 0],
    }
    fractions, errors = atomic_fractions(counts, tally.atoms)
    for place, element in enumerate(tally.elements):
        columns |= {
            f"fraction_{element}": fractions[:, place],
            f"error_{element}": errors[:, place],
        }
    return pd.DataFrame(columns), numbers


def _rich(mesh: Mesh, matrix: float) -> np.ndarray:
    return (mesh.labels > 0) & (mesh.field.values > matrix)


def _moments(mesh: Mesh) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each label's volume, centre and semi-axes, from its nodes."""
    counts, size = mesh.field.counts, mesh.n_labels + 1
    nodes = np.flatnonzero(mesh.labels)
    labels = mesh.labels.ravel()[nodes]
    points = counts.origin + counts.voxel * np.column_stack(
        np.unravel_index(nodes, counts.grid.shape)
    )
    weights, cut = np.ones(len(nodes)), mesh.is_cut[labels]
    # A node on the specimen's surface stands for half a voxel.
    depths = counts.source.pattern.window.depth(points[cut])
    weights[cut] = np.clip(0.5 + depths / counts.voxel, 0, 1)
    totals = np.bincount(labels, weights, size)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(labels, weights * values, size) / np.maximum(totals, 1e-12)

    centres = np.column_stack([mean(column) for column in points.T])
    points -= centres[labels]
    spread = np.empty((size, 3, 3))
    for i, j in zip(*np.tril_indices(3), strict=True):
        spread[:, i, j] = spread[:, j, i] = mean(points[:, i] * points[:, j])
    variances = np.maximum(np.linalg.eigvalsh(spread)[:, ::-1], counts.voxel**2 / 20)
    return totals * counts.voxel**3, centres, np.sqrt(5 * variances)


@kernel
def cube_of(grid: VoxelGrid, points: np.ndarray, i: int) -> tuple[int, int, int]:
    """Return the lowest node of the cube around point `i`, or -1 first if it is off the grid."""
    x = math.floor(in_voxels(grid, 0, points[i, 0]) - 0.5)
    y = math.floor(in_voxels(grid, 1, points[i, 1]) - 0.5)
    z = math.floor(in_voxels(grid, 2, points[i, 2]) - 0.5)
    nx, ny, nz = grid.shape
    return (x if 0 <= x < nx - 1 and 0 <= y < ny - 1 and 0 <= z < nz - 1 else -1), y, z


@kernel
def value_at(grid: VoxelGrid, values: np.ndarray, points: np.ndarray, i: int) -> float:
    """Interpolate at a point that is on the grid."""
    x, y, z = cube_of(grid, points, i)
    u = in_voxels(grid, 0, points[i, 0]) - 0.5 - x
    v = in_voxels(grid, 1, points[i, 1]) - 0.5 - y
    w = in_voxels(grid, 2, points[i, 2]) - 0.5 - z
    total = 0.0
    for corner in range(8):
        a, b, c = corner >> 2, corner >> 1 & 1, corner & 1
        total += abs(1 - a - u) * abs(1 - b - v) * abs(1 - c - w) * values[x + a, y + b, z + c]
    return total


@kernel
def _owners(
    grid: VoxelGrid, values: np.ndarray, cubes: np.ndarray, level: float, points: np.ndarray
) -> np.ndarray:
    owners = np.zeros(len(points), np.int32)
    for i in range(len(points)):
        x, y, z = cube_of(grid, points, i)
        if x >= 0 and cubes[x, y, z] and value_at(grid, values, points, i) > level:
            owners[i] = cubes[x, y, z]
    return owners
