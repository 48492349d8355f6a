"""Populations of precipitates that benchmarks/needles.py does not draw. None holds a feature.

Lengths are in nm. Each pair is a range, from which a specimen draws one value.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

import napari_ripley as nr


class Family(NamedTuple):
    radius: tuple  # of the sphere of equal volume
    volume: tuple  # the share of the specimen, were none to overlap
    concentration: tuple = (0.25, 0.7)
    aspect: tuple = (1, 1)  # length over diameter
    flat_ends: bool = False
    density: tuple = (1, 1)


_RODS, _DISCS = (4, 10), (0.1, 0.25)
FAMILIES = {
    "cylinders": [Family((1.2, 2.5), (0.005, 0.04), aspect=_RODS, flat_ends=True)],
    "prolate spheroids": [Family((1.2, 2.5), (0.005, 0.04), aspect=_RODS)],
    "discs": [Family((1.5, 3.5), (0.01, 0.06), aspect=_DISCS, flat_ends=True)],
    "oblate spheroids": [Family((1.5, 3.5), (0.01, 0.06), aspect=_DISCS)],
    "rods among clusters": [
        Family((1.5, 2.2), (0.008, 0.02), aspect=_RODS, flat_ends=True),
        Family((0.7, 1), (0.005, 0.015)),
    ],
    "3 to 4 nm among 1 nm": [Family((3, 4), (0.02, 0.06)), Family((0.9, 1.1), (0.005, 0.02))],
    "sparse large spheres": [Family((3, 6), (0.01, 0.05))],
    "Fe-Cr, 30% to 50%": [Family((1, 3), (0.36, 0.7), (0.55, 0.9), density=(1, 1.5))],
    "superalloy, 30% to 50%": [Family((2, 6), (0.36, 0.7), (0.17, 0.25))],
    "imaged dense": [Family((1, 3), (0.005, 0.05), density=(3, 5))],
    "imaged thin": [Family((1, 3), (0.005, 0.04), density=(0.3, 0.4))],
}
SIMULATED = {
    "simulate, rods": ("aspect_ratio", _RODS),
    "simulate, plates": ("aspect_ratio", _DISCS),
    "simulate, imaged dense": ("density_ratio", (3, 4)),
    "simulate, imaged thin": ("density_ratio", (0.3, 0.4)),
}
POPULATIONS = [*FAMILIES, *SIMULATED]
_MATRIX = {"Fe-Cr, 30% to 50%": (0.08, 0.2), "superalloy, 30% to 50%": (0.03, 0.08)}


def population(name, n_ions, seed):
    """Draw one of `POPULATIONS` in a box or a cylinder, as a pattern."""
    rng = np.random.default_rng(seed)
    intensity, slender = rng.uniform(20, 50), rng.uniform(1, 2.5)
    sides = np.cbrt(n_ions / intensity / slender) * np.array([1, 1, slender])
    matrix = rng.uniform(*_MATRIX.get(name, (0.002, 0.02)))
    if name in SIMULATED:
        setting, values = SIMULATED[name]
        rich = rng.uniform(0.25, 0.7)
        return nr.simulate(
            **{setting: rng.uniform(*values)},
            size=sides,
            density=intensity,
            host="poisson",
            placement="random",
            mean_radius=rng.uniform(1.2, 2.5),
            cluster_concentration=rich,
            background_concentration=matrix,
            solute_fraction=matrix + rich * rng.uniform(0.005, 0.04),
            seed=seed,
        ).pattern
    is_round = rng.random() < 0.6
    sides[:2] *= 1.13 if is_round else 1
    # Drawn wider and then cut, so that local magnification leaves the outline as it is.
    reach = sides / 2 + np.array([3, 3, 0])
    points = rng.uniform(-reach, reach, (int(8 * reach.prod() * intensity), 3))
    tree = cKDTree(points, balanced_tree=False, compact_nodes=False)
    chances, shifts = np.full(len(points), matrix), np.zeros_like(points)
    for family in FAMILIES[name]:
        _precipitate(family, reach + 8, tree, chances, shifts, rng)
    points = points + shifts + rng.normal(size=points.shape) * rng.uniform(0, 0.3) * [1, 1, 0.3]
    across = np.linalg.norm(points[:, :2], 2 if is_round else np.inf, axis=1)
    kept = across < sides[0] / 2
    return nr.Pattern(points[kept].astype(np.float32), (rng.random(len(points)) < chances)[kept])


def _axes(count, rng):
    """One variant, three at right angles, or any direction. Half the crystals have one along z."""
    variants = rng.choice([1, 3, 0])
    if not variants:
        return Rotation.random(count, random_state=rng).as_matrix()[:, 0]
    frame = Rotation.random(random_state=rng).as_matrix() if rng.random() < 0.5 else np.eye(3)[::-1]
    return frame[rng.integers(variants, size=count)]


def _precipitate(family, reach, tree, chances, shifts, rng):
    mean, volume, rich, aspect, squeeze = (
        rng.uniform(*getattr(family, name))
        for name in ("radius", "volume", "concentration", "aspect", "density")
    )
    count = round(volume * 8 * reach.prod() / (4 / 3 * np.pi * mean**3))
    radii = mean * rng.lognormal(0, rng.uniform(0.05, 0.2), count)
    centers = rng.uniform(-reach, reach, (count, 3))
    for center, radius, axis in zip(centers, radii, _axes(count, rng), strict=True):
        half_width = radius / np.cbrt(aspect * (1.5 if family.flat_ends else 1))
        around = half_width * max(aspect, 1) * (1.5 if squeeze == 1 else 2.5)
        near = np.array(tree.query_ball_point(center, around), int)
        offsets = tree.data[near] - center
        along = offsets @ axis
        across = np.sqrt(np.maximum((offsets**2).sum(axis=1) - along**2, 0))
        norm = np.maximum if family.flat_ends else np.hypot
        relative = norm(across, abs(along) / aspect) / half_width
        chances[near[relative <= 1]] = rich
        pull = (squeeze**-0.5 - 1) * np.clip((2.5 - relative) / 1.5, 0, 1) / np.maximum(relative, 1)
        shifts[near, :2] += pull[:, None] * offsets[:, :2]
