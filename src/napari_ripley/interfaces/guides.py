"""What a profile is measured from: a plane, or a surface or a curve that was fitted to the ions."""

from typing import NamedTuple, Protocol

import numpy as np

from napari_ripley.data.pattern import Pattern
from napari_ripley.spatial.cuts import axes_along, corners
from napari_ripley.spatial.regions import Cylinder
from napari_ripley.spatial.slab import Slab

_PROBES = 100_000
_LATTICE = 1.324717957244746 ** -np.arange(1.0, 3)
"""Powers of the root of x³ = x + 1, whose multiples spread evenly over a square."""


class Size(NamedTuple):
    """An interface's area in nm², or a line's length in nm, inside the specimen."""

    value: float
    is_exact: bool


class Guide(Protocol):
    is_line: bool

    def locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each point's distance, NaN if it is not counted, and its foot on the guide."""

    def size(self, middle: float, spread: float) -> Size:
        """Return the size of a layer or a tube with a normal profile about the `middle`."""


def spread_evenly(count: int, dimensions: int) -> np.ndarray:
    """Return points that fill the interval or the square from -1 to 1."""
    steps = np.array([1 / count]) if dimensions == 1 else _LATTICE
    return 2 * (np.arange(0.5, count)[:, None] * steps % 1) - 1


class Plane:
    """The middle plane of a cylinder or a slab."""

    is_line = False

    def __init__(self, pattern: Pattern, region: Cylinder | Slab) -> None:
        self._window, self._region = pattern.window, region
        self.axes = axes_along(region._direction)

    def locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        distances = (points - self._region.center) @ self.axes[0]
        feet = points - np.outer(distances, self.axes[0])
        return np.where(self._region.contains(points), distances, np.nan), feet

    def size(self, middle: float, spread: float) -> Size:
        region, (normal, *_) = self._region, self.axes
        box = (corners(*self._window.bounds) - region.center) @ self.axes[1:].T
        low, high = box.min(axis=0), box.max(axis=0)
        radius = region.radius if isinstance(region, Cylinder) else np.inf
        low, high = np.maximum(low, -radius), np.minimum(high, radius)
        places = (low + high + spread_evenly(_PROBES, 2) * (high - low)) / 2
        places = places[np.hypot(*places.T) <= radius]
        depths = middle + spread * np.random.default_rng(0).normal(size=(len(places), 1))
        inside = self._window.depth(region.center + places @ self.axes[1:] + depths * normal) >= 0
        if isinstance(region, Cylinder) and inside.all() and (high - low).min() == 2 * radius:
            return Size(np.pi * radius**2, True)
        return Size(float(np.prod(high - low) * inside.sum() / _PROBES), False)
