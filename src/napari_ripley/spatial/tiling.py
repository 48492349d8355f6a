"""A window in a periodic cell, which has no surface where it runs on into its own image."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from napari_ripley.spatial.cell import Cell, with_images
from napari_ripley.spatial.cuts import Outside, corners
from napari_ripley.spatial.windows import PartOfSpace, Window, directions, scatter

_PROBES = 1 << 17
"""They only tell true surfaces from periodic faces. The depth under a true one stays exact."""


class TiledWindow(PartOfSpace):
    """A window of any shape with its images, for the depth under the surfaces that remain."""

    def __init__(self, window: Window, cell: Cell) -> None:
        self._window = window
        self._cell = cell
        self.volume = window.volume
        self.resolution = window.resolution
        probes, self._probe_step = _probe_grid(window, cell)
        flat = probes.reshape(-1, 3)
        images, rows = with_images(cell.wrapped(flat), self._probe_step, cell)
        is_inside = np.zeros(probes.shape[:3], bool)
        is_inside.ravel()[rows[window.contains(images)]] = True
        beyond = probes[ndimage.maximum_filter(is_inside, 3) & ~is_inside]
        images, rows = with_images(cell.wrapped(beyond), np.inf, cell)
        self._beyond_surface = KDTree(images)
        # The last entry is for a query that finds no probe.
        self._probe_depths = np.append(window.depth(beyond)[rows], 0)

    def _contains(self, points: np.ndarray) -> np.ndarray:
        return self._depth(points) >= 0

    def _depth(self, points: np.ndarray) -> np.ndarray:
        points = self._cell.wrapped(points)
        untiled = self._window.depth(points)
        distances, nearest = self._beyond_surface.query(points)
        probed = distances + self._probe_depths[nearest]
        # A probe lies under half a step to the side, so a larger excess shows a periodic face.
        is_under_face = self._window.contains(points) & (probed > untiled + self._probe_step / 2)
        depth = np.where(is_under_face, probed, untiled)
        # What is excluded may be small enough to lie between the probes.
        for hole in getattr(self._window, "holes", ()):
            if not isinstance(hole, Outside):
                depth = np.minimum(depth, -hole.depth(points))
        return np.minimum(depth, self._cell.widths.sum())

    def mean_overlap(self, distances: np.ndarray) -> np.ndarray:
        shifts = np.vstack([directions(), -directions()])
        points = scatter(self._window, len(shifts), np.random.default_rng(0))
        shares = [np.mean(self.contains(points + length * shifts)) for length in distances]
        return self.volume * np.array(shares)


def _probe_grid(window: Window, cell: Cell) -> tuple[np.ndarray, float]:
    """Return a grid along the cell's edges, one layer wider than the window, and its diagonal."""
    reach = cell.fractions(corners(*window.bounds))
    reach = np.where(cell.periodic, np.clip(reach, 0, 1), reach)
    spans = np.ptp(reach, axis=0)
    sides = spans * cell.widths
    shape = np.clip(sides * np.cbrt(_PROBES / sides.prod()), 2, 512).astype(int)
    places = np.moveaxis(np.indices(shape + 2), 0, -1) - 0.5
    probes = cell.origin + (reach.min(axis=0) + places * spans / shape) @ cell.edges
    voxel = corners(np.zeros(3), spans / shape) @ cell.edges
    return probes, float(2 * np.linalg.norm(voxel - voxel.mean(axis=0), axis=1).max())
