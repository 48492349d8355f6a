"""Solute arranged in known ways, by code that shares nothing with the package."""

import numpy as np
from scipy.spatial import KDTree

import napari_ripley as nr


def host(rng, side):
    return rng.random((side**3, 3)) * side


def pattern(points, is_solute):
    return nr.Pattern(points, is_solute, nr.Box(0, np.ceil(points.max())))


def random(rng, side=30):
    return pattern(host(rng, side), rng.random(side**3) < 0.05)


def dimers(rng, side=30, share=0.06):
    """A share of the solute has its nearest ion as a partner."""
    points, is_solute = host(rng, side), rng.random(side**3) < 0.05
    paired = np.flatnonzero(is_solute & (rng.random(side**3) < share))
    is_solute[KDTree(points).query(points[paired], 2)[1][:, 1]] = True
    return pattern(points, is_solute)


def avoiding(rng, side=30, strength=0.7):
    """Of solute pairs closer than one spacing, most lose an ion."""
    points, is_solute = host(rng, side), rng.random(side**3) < 0.05
    solute = np.flatnonzero(is_solute)
    close = KDTree(points[solute]).query_pairs(1.0, output_type="ndarray")
    is_solute[solute[close[rng.random(len(close)) < strength, 0]]] = False
    return pattern(points, is_solute)


def gradient(rng, side=40, ends=(0.02, 0.08), n_clusters=0, step=False):
    points = host(rng, side)
    height = points[:, 2] / side
    chance = np.interp(height > rng.uniform(0.3, 0.7) if step else height, [0, 1], ends)
    if n_clusters:
        centres = rng.uniform(3, side - 3, (n_clusters, 3))
        chance[KDTree(centres).query(points)[0] < 2] = 0.6
    return pattern(points, rng.random(side**3) < chance)


def l12(rng, cells=10, noise=0.0, majority=True):
    """An ordered fcc alloy: the corners of the cells hold one element, and the faces the other."""
    basis = np.array([(0, 0, 0), (0, 1, 1), (1, 0, 1), (1, 1, 0)]) / 2
    points = (np.indices((cells,) * 3).reshape(3, -1).T[:, None] + basis).reshape(-1, 3)
    on_faces = np.arange(len(points)) % 4 > 0
    points = (points + 0.25 + rng.normal(0, noise, points.shape)) % cells
    return nr.Pattern(points, on_faces == majority, nr.Box(0, cells))


def with_boundary(rng, side=64):
    """Spheres of radius 3 and 50% solute, cut by a boundary. Also returns their number density."""
    points, pitch = host(rng, side), 12.8
    cells = points // pitch
    jitter = rng.uniform(-3, 3, (5, 5, 5, 3))[tuple(cells.astype(int).T)]
    inside = np.linalg.norm(points - (cells + 0.5) * pitch - jitter, axis=1) < 3
    on_boundary = np.abs((points - side / 2) @ [0.28, 0, 0.96]) < 1.5
    chance = np.where(on_boundary, 0.35, np.where(inside, 0.5, 0.01))
    return pattern(points, rng.random(len(points)) < chance), pitch**-3
