"""A small region round a group of points."""

import numpy as np

from napari_ripley.spatial.regions import Cylinder, Sphere

_WORTH_A_CYLINDER = 0.6
"""Of the sphere's volume. Set by judgement, so that round groups get a sphere."""


def enclosing_region(points: np.ndarray, margin: float) -> Sphere | Cylinder:
    """Return a sphere at least `margin` beyond the points, or a cylinder round a rod or a plate.

    Its numbers are rounded to be fit for a methods paragraph.
    """
    points = points.astype(np.float64)
    axes = np.linalg.eigh(np.cov(points.T, ddof=0))[1].T
    reach = points @ axes.T
    center = ((reach.min(axis=0) + reach.max(axis=0)) / 2 @ axes).round(2)
    offsets = points - center

    def beyond(distances: np.ndarray) -> float:
        return float(np.ceil(100 * (np.abs(distances).max() + margin)) / 100)

    def cylinder(axis: np.ndarray) -> Cylinder:
        unit = axis / np.linalg.norm(axis)
        across = np.linalg.norm(np.cross(offsets, unit), axis=1)
        return Cylinder(center, beyond(across), 2 * beyond(offsets @ unit), axis)

    sphere = Sphere(center, beyond(np.linalg.norm(offsets, axis=1)))
    best = min(map(cylinder, axes.round(3)), key=lambda each: each.volume)
    return best if best.volume < _WORTH_A_CYLINDER * sphere.volume else sphere
