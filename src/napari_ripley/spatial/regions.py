"""Boxes, cylinders and spheres: regions to crop to, and windows of known shape."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from napari_ripley.base.checks import positive
from napari_ripley.base.errors import InputError
from napari_ripley.base.stored import stored
from napari_ripley.spatial.voxels import extremes
from napari_ripley.spatial.windows import Window, directions

Triple = tuple[float, float, float]


def as_triple(name: str, value: ArrayLike) -> Triple:
    """Return three finite numbers. One number stands for all three."""
    try:
        x, y, z = np.broadcast_to(np.asarray(value, dtype=float), 3).tolist()
    except (TypeError, ValueError):
        raise InputError(f"{name} must be three numbers, x, y and z, not {value!r}.") from None
    if not np.isfinite([x, y, z]).all():
        raise InputError(f"{name} must be three finite numbers, not {value!r}.")
    return x, y, z


@stored("Box", "low", "high", strays="_strays", doubt="_doubt")
@dataclass(frozen=True, init=False)
class Box(Window):
    """A box along the axes: a region to crop to, or a window.

    Parameters
    ----------
    low, high : float or (3,) array
        The lowest and the highest x, y and z, in nm. One number stands for all three.

    Examples
    --------
    >>> import napari_ripley as nr
    >>> box = nr.Box(0, (10, 20, 5))
    >>> box.volume, box.depth([[3, 10, 1], [3, 10, 7]]).tolist()
    (1000.0, [1.0, -2.0])
    """

    low: Triple
    high: Triple
    _strays: int = field(default=0, repr=False, compare=False)
    _doubt: str = field(default="", repr=False, compare=False)
    correction: ClassVar[str] = "translation"
    _name = "box"

    def __init__(self, low: ArrayLike, high: ArrayLike, _strays: int = 0, _doubt: str = "") -> None:
        vars(self).update(low=as_triple("low", low), high=as_triple("high", high))
        vars(self).update(_strays=_strays, _doubt=_doubt)
        if (self.sides <= 0).any():
            raise InputError(
                f"The box from {self.low} to {self.high} has no volume. "
                "Make high greater than low along x, y and z."
            )

    @property
    def volume(self) -> float:
        return float(self.sides.prod())

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array(self.low), np.array(self.high)

    def describe(self) -> str:
        return "a box of " + " × ".join(f"{side:.4g}" for side in self.sides) + " nm"

    def _depth(self, points: np.ndarray) -> np.ndarray:
        ends = zip(points.T, self.low, self.high, strict=True)
        x, y, z = (np.minimum(along - low, high - along) for along, low, high in ends)
        return np.minimum(np.minimum(x, y), z)

    def contains_all(self, points: np.ndarray) -> bool:
        return not len(points) or bool(self.contains(np.array(extremes(points))).all())

    def mean_overlap(self, distances: np.ndarray) -> np.ndarray:
        shifts = distances[:, None, None] * np.abs(directions())
        return np.maximum(self.sides - shifts, 0).prod(axis=2).mean(axis=1)


@stored("Sphere", "center", "radius", doubt="_doubt")
@dataclass(frozen=True, init=False)
class Sphere(Window):
    """A ball: a region to crop to, or a window.

    Parameters
    ----------
    center : float or (3,) array
        Its x, y and z, in nm. One number stands for all three.
    radius : float
        In nm.

    Examples
    --------
    >>> import napari_ripley as nr
    >>> nr.Sphere((0, 0, 10), 5).contains([[0, 0, 0], [3, 0, 12]]).tolist()
    [False, True]
    """

    center: Triple
    radius: float
    _doubt: str = field(default="", repr=False, compare=False)
    _name = "sphere"

    def __init__(self, center: ArrayLike, radius: float, _doubt: str = "") -> None:
        vars(self).update(
            center=as_triple("center", center), radius=positive("radius", radius), _doubt=_doubt
        )

    @property
    def volume(self) -> float:
        return 4 / 3 * np.pi * self.radius**3

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return np.subtract(self.center, self.radius), np.add(self.center, self.radius)

    def describe(self) -> str:
        return f"a sphere of radius {self.radius:.4g} nm"

    def _depth(self, points: np.ndarray) -> np.ndarray:
        return self.radius - np.linalg.norm(points - self.center, axis=1)

    def mean_overlap(self, distances: np.ndarray) -> np.ndarray:
        shift = np.minimum(distances / (2 * self.radius), 1)
        return self.volume * (1 - shift) ** 2 * (1 + shift / 2)


@stored("Cylinder", "center", "radius", "height", "axis", doubt="_doubt")
@dataclass(frozen=True, init=False)
class Cylinder(Window):
    """A cylinder: a region to crop to, or a window.

    Parameters
    ----------
    center : float or (3,) array
        The x, y and z of its middle, in nm. One number stands for all three.
    radius : float
        In nm.
    height : float
        Its whole length, in nm.
    axis : (3,) array
        The direction of that length.

    Examples
    --------
    >>> import napari_ripley as nr
    >>> nr.Cylinder(0, radius=2, height=30, axis=(1, 0, 0)).sides.tolist()
    [30.0, 4.0, 4.0]
    """

    center: Triple
    radius: float
    height: float
    axis: Triple
    _doubt: str = field(default="", repr=False, compare=False)
    _name = "cylinder"

    def __init__(
        self,
        center: ArrayLike,
        radius: float,
        height: float,
        axis: ArrayLike = (0, 0, 1),
        _doubt: str = "",
    ) -> None:
        vars(self).update(
            center=as_triple("center", center),
            radius=positive("radius", radius),
            height=positive("height", height),
            axis=as_triple("axis", axis),
            _doubt=_doubt,
        )
        if np.ndim(axis) != 1 or not any(self.axis):
            raise InputError(f"axis {axis!r} is no direction. Give one such as (0, 0, 1) for z.")

    @property
    def _direction(self) -> np.ndarray:
        return np.array(self.axis) / np.linalg.norm(self.axis)

    @property
    def volume(self) -> float:
        return np.pi * self.radius**2 * self.height

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        along = np.abs(self._direction)
        reach = along * self.height / 2 + np.sqrt(np.maximum(1 - along**2, 0)) * self.radius
        return self.center - reach, self.center + reach

    def describe(self) -> str:
        return f"a cylinder of radius {self.radius:.4g} nm and height {self.height:.4g} nm"

    def _depth(self, points: np.ndarray) -> np.ndarray:
        offsets = points - self.center
        along = offsets @ self._direction
        across = np.linalg.norm(offsets - along[:, None] * self._direction, axis=1)
        return np.minimum(self.radius - across, self.height / 2 - np.abs(along))

    def mean_overlap(self, distances: np.ndarray) -> np.ndarray:
        cosine = directions()[:, 2]
        across = np.minimum(np.outer(distances, np.sqrt(1 - cosine**2)) / (2 * self.radius), 1)
        lens = 2 * self.radius**2 * (np.arccos(across) - across * np.sqrt(1 - across**2))
        return (lens * np.maximum(self.height - np.outer(distances, cosine), 0)).mean(axis=1)
