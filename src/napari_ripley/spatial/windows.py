"""The part of space in which a pattern was observed."""

import warnings
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from napari_ripley.base.errors import InputError
from napari_ripley.running.stopping import checkpoint

_CHUNK = 1 << 18
# Coordinates that were stored in single precision may miss a surface by this share of its size.
_ROUNDING = 1e-6


class Window(ABC):
    """A solid with a volume, a surface, and an edge correction for K."""

    correction: ClassVar[str] = "direction-averaged translation"
    _strays: int = 0
    """How many ions were left outside when the window was inferred."""

    @property
    @abstractmethod
    def volume(self) -> float:
        """The volume, in the cube of the data's unit."""

    @property
    @abstractmethod
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest corner of the smallest box around the window."""

    @abstractmethod
    def describe(self) -> str:
        """Name the shape and its size in words."""

    @abstractmethod
    def _depth(self, points: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def mean_overlap(self, distances: np.ndarray) -> np.ndarray:
        """The volume shared with a copy shifted by each distance, averaged over directions."""

    @abstractmethod
    def _shape(self) -> dict[str, Any]: ...

    def _contains(self, points: np.ndarray) -> np.ndarray:
        return self._depth(points) >= -_ROUNDING * self.sides.max()

    def contains_all(self, points: np.ndarray) -> bool:
        """Tell whether every point lies inside or on the surface."""
        return bool(self.contains(points).all())

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader should know before trusting the volume. Patterns carry them on."""
        return ()

    @property
    def sides(self) -> np.ndarray:
        """The sides of the smallest box around the window."""
        low, high = self.bounds
        return high - low

    def depth(self, points: ArrayLike) -> np.ndarray:
        """Return each point's distance to the surface, negative outside."""
        return _in_chunks(self._depth, points, np.float64)

    def contains(self, points: ArrayLike) -> np.ndarray:
        """Return which points lie inside or on the surface."""
        return _in_chunks(self._contains, points, np.bool_)

    def same_as(self, other: "Window") -> bool:
        """Tell whether another window is the same solid."""
        return self == other

    def to_dict(self) -> dict[str, Any]:
        return {**self._shape(), "volume": self.volume, "correction": self.correction}


def _in_chunks(function: Any, points: ArrayLike, dtype: type) -> np.ndarray:
    rows = np.atleast_2d(np.asarray(points))
    result: np.ndarray = np.empty(len(rows), dtype)
    for start in range(0, len(rows), _CHUNK):
        checkpoint()
        result[start : start + _CHUNK] = function(rows[start : start + _CHUNK].astype(np.float64))
    return result


def directions(count: int = 2000) -> np.ndarray:
    """Return unit vectors spread evenly over the upper half of the sphere."""
    steps = np.arange(count)
    height = (steps + 0.5) / count
    angle = steps * np.pi * (3 - np.sqrt(5))
    ring = np.sqrt(1 - height**2)
    return np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])


def members(window: Window, points: np.ndarray, *, warn: bool = False) -> np.ndarray | None:
    """Return which points the window holds, or None for all. Only known strays may be outside."""
    if not isinstance(window, Window):
        raise InputError(
            f"window must be a Box, a Cylinder, a Sphere or a pattern's window, not {window!r}."
        )
    if window.contains_all(points):
        return None
    inside = window.contains(points)
    outside = len(points) - int(np.count_nonzero(inside))
    if outside > window._strays:
        raise InputError(
            f"{outside:,} of the {len(points):,} points lie outside the window, "
            f"{window.describe()}. Crop the data to it, or let the window be inferred."
        )
    if warn:
        warnings.warn(f"{outside:,} stray points outside the window are left out.", stacklevel=3)
    return inside
