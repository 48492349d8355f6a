"""Count and size the precipitates behind the clusters, allowing for the specimen's surface."""

from typing import NamedTuple

import numpy as np

from napari_ripley.clustering.cut_spheres import fit_cut_spheres, is_thin
from napari_ripley.clustering.lobes import split_lobes
from napari_ripley.data.pattern import Pattern
from napari_ripley.spatial.shapes import measure
from napari_ripley.statistics.relabeling import has_hosts


class Census(NamedTuple):
    """One entry for each lobe of each cluster."""

    cluster: np.ndarray
    on_edge: np.ndarray
    radius: np.ndarray
    """The Guinier radius; on the edge, that of the sphere before it was cut."""
    share: np.ndarray
    """The part of that sphere's volume that lies inside the window."""

    @property
    def volume_inside(self) -> np.ndarray:
        return self.share * 4 / 3 * np.pi * self.radius**3

    @property
    def is_centered_inside(self) -> np.ndarray:
        return self.share >= 0.5


def take_census(
    pattern: Pattern, members: np.ndarray, labels: np.ndarray, d_max: float, n_min: int
) -> Census:
    """Split clusters into lobes, and find each lobe's radius and its share inside the window.

    A lobe has `n_min` of the `members` or more, and is on the edge if one is within `d_max` of it.
    """
    # Without a host the points are seldom atoms of precipitates, and objects may have any shape.
    lobes, owners = labels, np.arange(1, labels.max(initial=0) + 1)
    if has_hosts(pattern):
        lobes, owners = split_lobes(members, labels, n_min)
    window = pattern._surface
    shapes = measure(members, lobes)
    depths = window.depth(members).astype(np.float32)
    n = len(owners) + 1
    on_edge = np.bincount(lobes[depths <= d_max], minlength=n)[1:] > 0
    mean_depth = np.bincount(lobes, depths, n)[1:] / shapes.sizes
    cut = on_edge & (shapes.gyration_radii > 0)
    if not has_hosts(pattern):
        # The window of whole objects is drawn round them. A surface that cuts one meets its points.
        spacings = shapes.guinier_radii / np.cbrt(shapes.sizes) + window.resolution
        cut &= np.bincount(lobes[depths <= spacings[lobes - 1]], minlength=n)[1:] > 0
    radius, share = shapes.guinier_radii, np.ones(len(owners))
    if cut.any() and is_thin(window, shapes):
        radius[cut], share[cut] = fit_cut_spheres(window, shapes, cut)
        return Census(owners, on_edge, radius, share)
    growth, share[cut] = _restore(mean_depth[cut] / shapes.gyration_radii[cut])
    radius[cut] *= growth
    # A rod or a plate along the surface looks like the thin cap of a huge sphere. No cluster is
    # taken for part of one over twice the largest seen.
    share = np.maximum(share, shapes.sizes / (2 * shapes.sizes.max(initial=1)))
    return Census(owners, on_edge, radius, share)


def _restore(relative_depth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the sphere which, cut by a plane, has this mean depth over its radius of gyration.

    Returns its radius over the Guinier radius of the piece, and the piece's share of it.
    """
    h = np.linspace(-0.98, 1, 100)  # the depth of the centre of a unit sphere
    volume = (1 + h) - (1 + h**3) / 3
    centroid = (1 - h**2) ** 2 / 4 / volume
    second_moment = ((1 + h) - (1 + h**5) / 5) / 2 / volume
    gyration = np.sqrt(second_moment - centroid**2)
    known = (h + centroid) / gyration
    # A thin cap says little about its sphere, so it grows no more than a half sphere does.
    growth = np.sqrt(3 / 5) / np.interp(np.maximum(h, 0), h, gyration)
    return np.interp(relative_depth, known, growth), np.interp(relative_depth, known, volume * 0.75)
