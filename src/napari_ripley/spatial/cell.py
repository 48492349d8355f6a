"""The cell of a simulation, whose opposite faces may be one and the same."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from napari_ripley.base.stored import stored

if TYPE_CHECKING:
    from napari_ripley.spatial.windows import Window

ROUNDING = 1e-9
"""A point this share of an edge beyond a face still lies on it."""


@stored("Cell", "origin", "edges", "periodic", "is_window")
@dataclass(frozen=True, eq=False)
class Cell:
    """A corner, and three edges as rows, in nm. Space repeats along the `periodic` edges."""

    origin: np.ndarray
    edges: np.ndarray
    periodic: np.ndarray
    is_window: bool = False
    """Whether the atoms are a sample of all of it. A film or a particle in vacuum is not."""

    def __post_init__(self) -> None:
        layout = (self.origin.shape, self.edges.shape, self.periodic.shape, self.periodic.dtype)
        is_sound = layout == ((3,), (3, 3), (3,), bool) and np.isfinite(self.origin).all()
        if not (is_sound and 0 < self.volume < np.inf):
            raise ValueError("its cell is no solid")

    @property
    def volume(self) -> float:
        with np.errstate(all="ignore"):
            return abs(float(np.linalg.det(self.edges)))

    @property
    def widths(self) -> np.ndarray:
        """The distances between opposite faces."""
        return 1 / np.linalg.norm(np.linalg.inv(self.edges), axis=0)

    @property
    def is_upright(self) -> bool:
        return np.count_nonzero(self.edges) == 3

    @property
    def corners(self) -> np.ndarray:
        return self.origin + np.array(list(np.ndindex(2, 2, 2))) @ self.edges

    @cached_property
    def window(self) -> "Window":
        # Windows bring in the compiler, which reading a file does not need.
        from napari_ripley.spatial.convex import ConvexWindow
        from napari_ripley.spatial.regions import Box

        if self.is_upright:
            return Box(self.corners.min(axis=0), self.corners.max(axis=0))
        return ConvexWindow(self.corners)

    def fractions(self, points: np.ndarray) -> np.ndarray:
        """Return the points' places along the edges, which are from 0 to 1 inside."""
        return (points - self.origin) @ np.linalg.inv(self.edges)

    def wrapped(self, points: np.ndarray) -> np.ndarray:
        """Bring points into the cell along its periodic edges. Those on a face stay there."""
        fractions = self.fractions(points)
        is_beyond = self.periodic & (np.abs(fractions - 0.5) > 0.5 + ROUNDING)
        return points - (np.floor(fractions) * is_beyond) @ self.edges

    def unwrapped(self, points: np.ndarray, labels: np.ndarray, reach: float) -> np.ndarray:
        """Make whole the labelled groups that a periodic face cuts, by links up to `reach` long."""
        whole = points.copy()
        fractions = self.fractions(points)
        for axis in np.flatnonzero(self.periodic):
            place = fractions[:, axis]
            is_near = np.minimum(place, 1 - place) <= reach / self.widths[axis] + ROUNDING
            rows = np.flatnonzero(np.isin(labels, labels[is_near]))
            rows = rows[np.lexsort((place[rows], labels[rows]))]
            for group in np.split(rows, np.flatnonzero(np.diff(labels[rows])) + 1):
                # A group starts after its widest gap, which is the first if it crosses the face.
                if len(group):
                    start = np.diff(place[group], prepend=place[group[-1]] - 1).argmax()
                    whole[group[:start]] += self.edges[axis]
        return whole


def with_images(
    points: np.ndarray, reach: float, cell: Cell | None
) -> tuple[np.ndarray, np.ndarray]:
    """Add the points' images in the adjoining cells that come within `reach` of this one.

    Returns the points followed by those images, and for each the row that it is an image of.
    """
    rows = np.arange(len(points), dtype=np.int32)
    if cell is None:
        return points, rows
    for axis in np.flatnonzero(cell.periodic):
        place = cell.fractions(points)[:, axis]
        margin = reach / cell.widths[axis] + ROUNDING
        is_low = place <= margin
        is_high = place >= 1 - margin
        edge = cell.edges[axis].astype(points.dtype)
        points = np.concatenate([points, points[is_low] + edge, points[is_high] - edge])
        rows = np.concatenate([rows, rows[is_low], rows[is_high]])
    return points, rows
