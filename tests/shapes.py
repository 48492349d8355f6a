"""Point clouds of known shape, and brute-force answers, that share no code with the package."""

import numpy as np
from scipy.spatial.distance import pdist

from benchmarks.reference import reference_pattern as reference_pattern


def uniform_cone(n, radius, height, rng):
    """Uniform points in a pointed cone, whose volume is pi r² h / 3."""
    z = np.cbrt(rng.random(n))
    reach, angle = radius * z * np.sqrt(rng.random(n)), rng.uniform(0, 2 * np.pi, n)
    return np.column_stack([reach * np.cos(angle), reach * np.sin(angle), height * z])


def brute_force_k(points, radii, sides):
    distances = pdist(points)
    overlap = np.prod([side - pdist(points[:, [k]]) for k, side in enumerate(sides)], axis=0)
    scale = 2 * (np.prod(sides) / len(points)) ** 2
    return np.array([scale * (1 / overlap[distances <= radius]).sum() for radius in radii])
