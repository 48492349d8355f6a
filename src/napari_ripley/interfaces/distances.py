"""Signed distances from points to a mesh's faces.

Each node of the grid knows a nearby vertex. From the best of the eight around it, a point walks
over the mesh for as long as a neighbouring face is nearer.
"""

import math

import numpy as np
from scipy import ndimage

from napari_ripley.interfaces.meshes import Mesh
from napari_ripley.interfaces.objects import cube_of, value_at
from napari_ripley.running.compiled import kernel
from napari_ripley.running.stopping import checkpoint
from napari_ripley.spatial.voxels import VoxelGrid, group_by_voxel


class Ruler:
    """Measures distances to a mesh that has faces."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        grid = mesh.field.counts.grid
        corners, self._starts = group_by_voxel(mesh.faces.ravel(), len(mesh.vertices))
        faces, places = np.divmod(corners, 3)
        # For each vertex in turn: its faces, each with its two other corners in their order.
        others = [mesh.faces[faces, (places + step) % 3] for step in (1, 2)]
        self._fans = np.column_stack([*others, faces]).astype(np.int32)
        held = np.full(grid.shape, -1, np.int32)
        held.ravel()[grid.index(mesh.vertices)] = np.arange(len(mesh.vertices))
        checkpoint()
        nodes = ndimage.distance_transform_edt(
            held < 0, return_distances=False, return_indices=True
        )
        for layer in range(len(held)):  # in place, to spare memory
            nodes[0, layer] = held[tuple(nodes[:, layer])]
        self._nearest = nodes[0].copy()

    def __call__(self, points: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
        """Return distances, positive on the rich side, and nearest faces: -1 beyond `reach`."""
        mesh = self.mesh
        counts = self.mesh.field.counts
        distances = np.zeros(len(points))
        faces = np.full(len(points), -1, np.int32)
        _measure(
            *(counts.grid, mesh.values, mesh.level, self._nearest, mesh.vertices),
            *(self._starts, self._fans, points.astype(float), reach + counts.voxel),
            *(distances, faces),
        )
        faces[np.abs(distances) >= reach] = -1
        return distances, faces


@kernel
def _dot(a: tuple, b: tuple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def _from(origin: tuple, points: np.ndarray, i: int) -> tuple:
    return points[i, 0] - origin[0], points[i, 1] - origin[1], points[i, 2] - origin[2]


@kernel
def _to_triangle(p: tuple, b: tuple, c: tuple) -> tuple[float, int, float]:
    """For the triangle of the origin, b and c, return the squared distance of p, the corner (0 to
    2) that the nearest point lies closest to, and p's side if that point is on no edge, or 0."""
    bb, bc, cc, pb, pc, pp = _dot(b, b), _dot(b, c), _dot(c, c), _dot(p, b), _dot(p, c), _dot(p, p)
    whole = bb * cc - bc * bc
    u = cc * pb - bc * pc
    v = bb * pc - bc * pb
    if u > 0 and v > 0 and u + v < whole and whole > 1e-9 * bb * cc:
        normal = (b[1] * c[2] - b[2] * c[1], b[2] * c[0] - b[0] * c[2], b[0] * c[1] - b[1] * c[0])
        height = _dot(p, normal)
        return height * height / whole, 0, height
    s, t = min(max(pb / (bb + 1e-30), 0.0), 1.0), min(max(pc / (cc + 1e-30), 0.0), 1.0)
    to_b, to_c = pp - s * (2 * pb - s * bb), pp - t * (2 * pc - t * cc)
    side = bb - 2 * bc + cc
    along = pc - pb - bc + bb
    r = min(max(along / (side + 1e-30), 0.0), 1.0)
    opposite = pp - 2 * pb + bb - r * (2 * along - r * side)
    if opposite < min(to_b, to_c):
        return opposite, 1 if r < 0.5 else 2, 0.0
    return (to_b, 1 if s == 1 else 0, 0.0) if to_b < to_c else (to_c, 2 if t == 1 else 0, 0.0)


@kernel
def _nearest_vertex(
    point: tuple, vertex: int, vertices: np.ndarray, starts: np.ndarray, fans: np.ndarray
) -> int:
    """Walk along the edges, which is cheaper than over the faces."""
    arm = _from(point, vertices, vertex)
    least = _dot(arm, arm)
    before = -1
    while vertex != before:
        before = vertex
        for row in range(starts[before], starts[before + 1]):
            arm = _from(point, vertices, fans[row, 0])
            if _dot(arm, arm) < least:
                least = _dot(arm, arm)
                vertex = fans[row, 0]
    return vertex


@kernel
def _measure(
    grid: VoxelGrid,
    values: np.ndarray,
    level: float,
    nearest: np.ndarray,
    vertices: np.ndarray,
    starts: np.ndarray,
    fans: np.ndarray,
    points: np.ndarray,
    reach: float,
    distances: np.ndarray,
    faces: np.ndarray,
) -> None:
    for i in range(len(points)):
        x, y, z = cube_of(grid, points, i)
        if x < 0:
            continue
        point = (points[i, 0], points[i, 1], points[i, 2])
        least = np.inf
        vertex = 0
        for corner in range(8):
            other = nearest[x + (corner >> 2), y + (corner >> 1 & 1), z + (corner & 1)]
            arm = _from(point, vertices, other)
            if _dot(arm, arm) < least:
                least = _dot(arm, arm)
                vertex = other
        if least > reach * reach:
            continue
        vertex = _nearest_vertex(point, vertex, vertices, starts, fans)
        least = np.inf
        side = 0.0
        before = -1
        while vertex != before:
            before = vertex
            origin = (vertices[before, 0], vertices[before, 1], vertices[before, 2])
            arm = _from(origin, points, i)
            for row in range(starts[before], starts[before + 1]):
                b, c = _from(origin, vertices, fans[row, 0]), _from(origin, vertices, fans[row, 1])
                square, corner, height = _to_triangle(arm, b, c)
                if square < least:
                    least = square
                    side = height
                    faces[i] = fans[row, 2]
                    vertex = fans[row, corner - 1] if corner else before
        # Near the faces only they tell the side. From afar the field is the safer witness.
        is_near = side != 0 and least * grid.scale[0] ** 2 < 0.04
        is_rich = side < 0 if is_near else value_at(grid, values, points, i) > level
        distances[i] = math.sqrt(max(least, 0.0)) * (1 if is_rich else -1)
