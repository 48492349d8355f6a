"""Spheres and triangles as pixels, with no graphics card."""

import math
from typing import NamedTuple

import numpy as np

from napari_ripley.running.compiled import kernel

_LIGHT = (-0.35, -0.45, -0.82)
"""Towards the lamp, which is up, left and in front."""
_AMBIENT = 0.5


class Raster(NamedTuple):
    """For each pixel, the nearest thing: its number or -1, its depth, and how well it is lit."""

    owner: np.ndarray
    depth: np.ndarray
    light: np.ndarray


def _blank(shape: tuple[int, int]) -> Raster:
    depth = np.full(shape, np.inf, np.float32)
    return Raster(np.full(shape, -1, np.int32), depth, np.ones(shape, np.float32))


def draw_spheres(centres: np.ndarray, radii: np.ndarray, shape: tuple[int, int]) -> Raster:
    """All is in pixels: to the right, down, and away."""
    raster = _blank(shape)
    _spheres(np.ascontiguousarray(centres, float), np.maximum(radii, 0.71, dtype=float), *raster)
    return raster


def draw_faces(vertices: np.ndarray, faces: np.ndarray, shape: tuple[int, int]) -> Raster:
    """Like `draw_spheres`, with the light blended between vertices."""
    raster = _blank(shape)
    corners = np.asarray(vertices, float)[faces]
    normals = np.zeros((len(vertices), 3))
    sides = corners[:, 1:] - corners[:, :1]
    np.add.at(normals, faces, np.cross(sides[:, 0], sides[:, 1])[:, None])
    facing = np.abs(normals @ _LIGHT) / (np.linalg.norm(normals, axis=1) + 1e-30)
    _faces(corners, (_AMBIENT + (1 - _AMBIENT) * facing)[faces], *raster)
    return raster


@kernel
def _pixels(low: float, high: float, count: int) -> tuple[int, int]:
    """Return the range of the pixels whose centres lie between two coordinates."""
    return math.ceil(min(max(low - 0.5, 0), count)), math.floor(max(min(high + 0.5, count), 0))


@kernel
def _spheres(
    centres: np.ndarray, radii: np.ndarray, owner: np.ndarray, depth: np.ndarray, light: np.ndarray
) -> None:
    for i in range(len(radii)):
        x, y, z, radius = centres[i, 0], centres[i, 1], centres[i, 2], radii[i]
        top, bottom = _pixels(y - radius, y + radius, owner.shape[0])
        left, right = _pixels(x - radius, x + radius, owner.shape[1])
        for row in range(top, bottom):
            for column in range(left, right):
                u, v = (column + 0.5 - x) / radius, (row + 0.5 - y) / radius
                if u * u + v * v <= 1:
                    w = -math.sqrt(1 - u * u - v * v)
                    if z + radius * w < depth[row, column]:
                        owner[row, column], depth[row, column] = i, z + radius * w
                        facing = max(u * _LIGHT[0] + v * _LIGHT[1] + w * _LIGHT[2], 0.0)
                        light[row, column] = _AMBIENT + (1 - _AMBIENT) * math.sqrt(facing)


@kernel
def _faces(
    corners: np.ndarray, lit: np.ndarray, owner: np.ndarray, depth: np.ndarray, light: np.ndarray
) -> None:
    for i in range(len(corners)):
        x, y, z = corners[i, :, 0], corners[i, :, 1], corners[i, :, 2]
        area = (x[1] - x[0]) * (y[2] - y[0]) - (x[2] - x[0]) * (y[1] - y[0])
        top, bottom = _pixels(min(y[0], y[1], y[2]), max(y[0], y[1], y[2]), owner.shape[0])
        left, right = _pixels(min(x[0], x[1], x[2]), max(x[0], x[1], x[2]), owner.shape[1])
        for row in range(top, bottom):
            for column in range(left, right):
                u, v = column + 0.5 - x[0], row + 0.5 - y[0]
                b = (u * (y[2] - y[0]) - v * (x[2] - x[0])) / area
                c = (v * (x[1] - x[0]) - u * (y[1] - y[0])) / area
                a = 1 - b - c
                here = a * z[0] + b * z[1] + c * z[2]
                if a >= -1e-9 and b >= -1e-9 and c >= -1e-9 and here < depth[row, column]:
                    owner[row, column], depth[row, column] = i, here
                    light[row, column] = a * lit[i, 0] + b * lit[i, 1] + c * lit[i, 2]
