"""The connected regions of a mask, and their moments."""

from functools import cached_property

import numpy as np
from scipy import ndimage

from napari_ripley.running.stopping import checkpoint
from napari_ripley.spatial.shapes import Shapes, measure


def label(mask: np.ndarray, *, corners: bool = False) -> tuple[np.ndarray, int]:
    """Number the connected regions, which meet at faces, or at `corners` too."""
    checkpoint()
    return ndimage.label(mask, np.ones((3,) * mask.ndim) if corners else None)


def having(labels: np.ndarray, count: int, seeds: np.ndarray) -> np.ndarray:
    """Return for each label whether it has a voxel of the mask `seeds`. Label 0 never has."""
    found = np.zeros(count + 1, bool)
    found[labels[seeds]] = True
    found[0] = False
    return found


def region_with_most(mask: np.ndarray, votes: np.ndarray) -> np.ndarray:
    """Return the connected part of a mask that holds most of the voxels in `votes`."""
    labels, _ = label(mask)
    return mask & (labels == np.bincount(labels[votes & mask], minlength=1).argmax())


def principal_axes(points: np.ndarray) -> np.ndarray:
    """Unit vectors as rows, from the direction in which points spread most to the least."""
    offsets = points - points.mean(axis=0)
    return np.linalg.eigh(offsets.T @ offsets)[1].T[::-1]


class Regions:
    """The regions of a mask that hold one of the `seeds`, the largest first.

    Attributes
    ----------
    voxels : (n, 3) array of float
        Those of all regions, one region after the other.
    numbers : (n,) array of int
        Each voxel's region, from 1.
    sizes : array of int
    """

    def __init__(self, mask: np.ndarray, seeds: np.ndarray) -> None:
        labels, count = label(mask)
        flat = np.flatnonzero(mask)
        own = labels.ravel()[flat]
        sizes = np.bincount(own, minlength=count + 1) * having(labels, count, seeds)
        by_size = np.argsort(-sizes, kind="stable")
        self.sizes = sizes[by_size][: np.count_nonzero(sizes)]
        numbers = np.argsort(by_size)[own] + 1
        order = np.argsort(numbers, kind="stable")[: self.sizes.sum()]
        self.numbers = numbers[order]
        self.voxels = np.column_stack(np.unravel_index(flat[order], mask.shape)).astype(float)

    def __len__(self) -> int:
        return len(self.sizes)

    def largest(self, count: int) -> list[np.ndarray]:
        """Return the voxels of each of the first few."""
        return np.split(self.voxels, np.cumsum(self.sizes[:count]))[:-1]

    def total(self, values: np.ndarray) -> np.ndarray:
        """Return the sum of a 3D array over each region."""
        return np.bincount(self.numbers - 1, values[tuple(self.voxels.astype(np.intp).T)])

    @cached_property
    def semi_axes(self) -> np.ndarray:
        """Of the ellipsoids with the same moments, the longest first."""
        return voxel_shapes(self.voxels, self.numbers, 1).principal_axes()[0]


def voxel_shapes(centres: np.ndarray, numbers: np.ndarray, side: float) -> Shapes:
    """Return the moments of regions made of cubes, whose `numbers` run from 1."""
    shapes = measure(centres, numbers.astype(np.int32))
    return shapes._replace(covariances=shapes.covariances + np.eye(3) * side**2 / 12)
