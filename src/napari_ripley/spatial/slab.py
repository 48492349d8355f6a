"""The space between two parallel planes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_ripley.base.checks import positive
from napari_ripley.base.errors import InputError
from napari_ripley.base.stored import stored
from napari_ripley.spatial.regions import Triple, as_triple
from napari_ripley.spatial.windows import ROUNDING, PartOfSpace


@stored("Slab", "center", "normal", "thickness")
@dataclass(frozen=True, init=False)
class Slab(PartOfSpace):
    """A flat layer that has no end sideways: a region to crop to or to exclude, but no window.

    Parameters
    ----------
    center : float or (3,) array
        The x, y and z of any point of its middle plane, in nm. One number stands for all three.
    normal : (3,) array
        The direction across it, of any length.
    thickness : float
        The whole distance between its two faces, in nm.

    Examples
    --------
    >>> import napari_ripley as nr
    >>> boundary = nr.Slab((0, 0, 10), normal=(0, 0, 1), thickness=4)
    >>> boundary.depth([[500, 0, 11], [0, 0, 15]]).tolist()
    [1.0, -3.0]
    """

    center: Triple
    normal: Triple
    thickness: float
    _name = "slab"

    def __init__(self, center: ArrayLike, normal: ArrayLike, thickness: float) -> None:
        vars(self).update(
            center=as_triple("center", center),
            normal=as_triple("normal", normal),
            thickness=positive("thickness", thickness),
        )
        if np.ndim(normal) != 1 or not 0 < np.linalg.norm(self.normal) < np.inf:
            raise InputError(
                f"normal {normal!r} is no direction. Give one such as (0, 0, 1) for z."
            )

    @property
    def _direction(self) -> np.ndarray:
        return np.array(self.normal) / np.linalg.norm(self.normal)

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest x, y and z, in nm. Those without an end are infinite."""
        reach = np.full(3, np.inf)
        if np.count_nonzero(self.normal) == 1:
            reach[np.flatnonzero(self.normal)] = self.thickness / 2
        return self.center - reach, self.center + reach

    def describe(self) -> str:
        """Name the shape and its size in words."""
        return f"a slab {self.thickness:.4g} nm thick"

    def _depth(self, points: np.ndarray) -> np.ndarray:
        return self.thickness / 2 - np.abs((points - self.center) @ self._direction)

    def _contains(self, points: np.ndarray) -> np.ndarray:
        return self._depth(points) >= -ROUNDING * self.thickness

    def to_dict(self) -> dict[str, Any]:
        """Return the shape and its dimensions in nm, fit for JSON."""
        return self._shape()
