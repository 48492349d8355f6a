"""The part of space in which a pattern was observed."""

import copy
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import fields
from functools import cache
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from napari_ripley.base.checks import read_only
from napari_ripley.base.errors import InputError
from napari_ripley.base.results import plain
from napari_ripley.running.stopping import checkpoint, slices

_CHUNK = 1 << 16
# Coordinates that were stored in single precision may miss a surface by this share of its size.
# Derived: it is about eight units in the last place.
ROUNDING = 1e-6


class PartOfSpace(ABC):
    """Subclasses give the depth and the membership of a chunk of points in double precision."""

    _name: ClassVar[str]

    def _shape(self: Any) -> dict[str, Any]:
        """Its entries in `to_dict`: by default its `_name` and its public fields."""
        names = [field.name for field in fields(self) if not field.name.startswith("_")]
        return {"shape": self._name} | {name: plain(getattr(self, name)) for name in names}

    @abstractmethod
    def _depth(self, points: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _contains(self, points: np.ndarray) -> np.ndarray: ...

    def depth(self, points: ArrayLike) -> np.ndarray:
        """Return each point's distance to the surface.

        Parameters
        ----------
        points : (n, 3) array
            Positions in nm.

        Returns
        -------
        (n,) array
            Distances in nm, negative outside.
        """
        return _in_chunks(self._depth, points, np.float64)

    def contains(self, points: ArrayLike) -> np.ndarray:
        """Return which points lie inside or on the surface.

        Parameters
        ----------
        points : (n, 3) array
            Positions in nm.

        Returns
        -------
        (n,) array of bool
        """
        return _in_chunks(self._contains, points, np.bool_)


class Window(PartOfSpace):
    """The solid in which points could have been observed: a volume, a surface, an edge correction.

    `Box`, `Cylinder` and `Sphere` are windows, and so is the outline that is inferred for a needle.
    A subclass gives `volume`, `bounds`, `describe`, `mean_overlap`, `_depth` and `_shape` (its
    entries in `to_dict`).

    Attributes
    ----------
    correction : str
        The name of the edge correction that K uses in this window.

    Examples
    --------
    >>> import numpy as np, napari_ripley as nr
    >>> points = np.random.default_rng(0).uniform(0, 10, (20_000, 3))
    >>> window = nr.Pattern(points, points[:, 0] < 1).window
    >>> round(window.volume, -1), window.notes
    (1000.0, ())
    >>> window.contains([[5, 5, 5], [5, 5, 11]]).tolist()
    [True, False]
    """

    correction: ClassVar[str] = "direction-averaged translation"
    _strays: int = 0
    """How many ions were left outside when the window was inferred."""
    _doubt: str = ""
    """Why an inferred window is rough, as a clause, or nothing."""

    def __repr__(self) -> str:
        return f"<Window: {self.describe()}>"

    @property
    @abstractmethod
    def volume(self) -> float:
        """The volume, in nm³."""

    @property
    @abstractmethod
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest corner of the smallest box around the window, in nm."""

    @abstractmethod
    def describe(self) -> str:
        """Name the shape and its size in words."""

    @abstractmethod
    def mean_overlap(self, distances: np.ndarray) -> np.ndarray:
        """Return the volume shared with a shifted copy, averaged over the directions of the shift.

        Parameters
        ----------
        distances : (m,) array
            The lengths of the shift, in nm.

        Returns
        -------
        (m,) array
            Volumes in nm³.
        """

    def _contains(self, points: np.ndarray) -> np.ndarray:
        depth = self._depth(points)
        sides = self.sides
        inside = depth >= -ROUNDING * sides.max()
        # A region may be made vast to leave an axis free, which must not loosen its other faces.
        doubtful = np.flatnonzero(inside & (depth < 0))
        size = np.maximum(np.abs(points[doubtful]).max(axis=1), sides.min())
        inside[doubtful] = depth[doubtful] >= -ROUNDING * size
        return inside

    def contains_all(self, points: np.ndarray) -> bool:
        """Tell whether every point lies inside or on the surface.

        Parameters
        ----------
        points : (n, 3) array
            Positions in nm.

        Returns
        -------
        bool
        """
        return bool(self.contains(points).all())

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader should know before trusting the volume. Patterns carry them on."""
        if not self._doubt:
            return ()
        return (
            f"The window, {self.describe()}, is rough: {self._doubt}. Its volume may be over 4% "
            "off, and K and densities with it. If you know the window, state it: window= in "
            "Python, --window on the command line, or Window in the viewer's Load tab.",
        )

    @property
    def n_strays(self) -> int:
        """How many points were left outside, as far from the rest, when it was inferred."""
        return self._strays

    @property
    def resolution(self) -> float:
        """The size in nm below which `depth` does not show the shape. 0 for an exact surface."""
        return 0.0

    @property
    def sides(self) -> np.ndarray:
        """The sides of the smallest box around the window, in nm."""
        low, high = self.bounds
        return high - low

    def same_as(self, other: "Window") -> bool:
        """Tell whether another window is the same solid.

        Parameters
        ----------
        other : Window

        Returns
        -------
        bool
        """
        return self == other

    def to_dict(self) -> dict[str, Any]:
        """Return the shape, its dimensions in nm, the volume and the correction, fit for JSON."""
        return {**self._shape(), "volume": self.volume, "correction": self.correction}


def as_inferred(window: Window, strays: int | None = None, doubt: str = "") -> Window:
    """Return a copy of a window with its count of strays, and the clause on why it is rough."""
    if strays is None and not doubt:
        return window
    marked = copy.copy(window)
    vars(marked).update(_strays=window.n_strays if strays is None else strays, _doubt=doubt)
    return marked


def _in_chunks(function: Any, points: ArrayLike, dtype: type) -> np.ndarray:
    rows = np.atleast_2d(np.asarray(points))
    result: np.ndarray = np.empty(len(rows), dtype)
    for part in slices(len(rows), _CHUNK):
        result[part] = function(rows[part].astype(np.float64))
    return result


class OverlapCurve:
    """Interpolates between distances, at each of which the overlap is worked out when needed."""

    def __init__(self, distances: np.ndarray, volume: float) -> None:
        self._distances = distances
        self._known = np.r_[volume, np.full(len(distances) - 1, np.nan)]

    def at(self, distances: np.ndarray, overlap: Callable[[float], float]) -> np.ndarray:
        needed = self._distances.searchsorted(np.max(distances, initial=0), "right") + 1
        for index in np.flatnonzero(np.isnan(self._known[:needed])):
            checkpoint()
            self._known[index] = overlap(self._distances[index])
        return np.interp(distances, self._distances[:needed], self._known[:needed], right=0)


@cache
def directions(count: int = 2000) -> np.ndarray:
    """Return unit vectors spread evenly over the upper half of the sphere."""
    steps = np.arange(count)
    height = (steps + 0.5) / count
    angle = steps * np.pi * (3 - np.sqrt(5))
    ring = np.sqrt(1 - height**2)
    return read_only(np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height]))


def is_worth_a_note(count: int, among: int) -> bool:
    """Tell whether so many odd points could show in a result's three digits."""
    return count > max(1, among / 1000)


def members(window: Window, points: np.ndarray, *, warn: bool = False) -> np.ndarray | None:
    """Return which points a window holds, or None for all. Only its known strays may be outside."""
    if not isinstance(window, Window):
        raise InputError(
            f"window must be a Box, a Cylinder, a Sphere or a pattern's window, not {window!r}."
        )
    if not window.n_strays and window.contains_all(points):
        return None
    inside = window.contains(points)
    if not (outside := len(points) - int(np.count_nonzero(inside))):
        return None
    if outside > window.n_strays:
        raise InputError(
            f"{outside:,} of the {len(points):,} points {'lies' if outside == 1 else 'lie'} "
            f"outside the window, {window.describe()}. "
            "Crop the data to it, or let the window be inferred."
        )
    if warn and is_worth_a_note(outside, len(points)):
        warnings.warn(f"{outside:,} stray points outside the window are left out.", stacklevel=3)
    return inside


def scatter(
    window: Window, count: int, rng: np.random.Generator, bounds: np.ndarray | None = None
) -> np.ndarray:
    """Draw uniform random points in a window, or in its part between the two corners `bounds`."""
    low, high = window.bounds if bounds is None else bounds
    parts = []
    missing = count
    while missing:
        checkpoint()
        points = rng.uniform(low, high, (min(2 * count + 1000, 1 << 20), 3))
        parts.append(points[window.contains(points)][:missing])
        missing -= len(parts[-1])
    return np.concatenate(parts)
