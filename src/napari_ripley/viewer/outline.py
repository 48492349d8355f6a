"""A region of interest as a wire frame."""

from itertools import product

import numpy as np

from napari_ripley.spatial.regions import Box, Cylinder, Sphere
from napari_ripley.viewer.dataset import Dataset, LayerData
from napari_ripley.viewer.layers import layer_options

Region = Box | Cylinder | Sphere
_SEGMENTS = 48


def region_layer(dataset: Dataset, region: Region) -> LayerData:
    starts, ends = _edges(region).transpose(1, 0, 2)
    low, high = region.bounds
    options = {
        **layer_options(dataset, "region", "region"),
        "edge_color": "#00c0e0",
        "edge_width": float(np.linalg.norm(high - low)) / 200,
        "vector_style": "line",
        "opacity": 1.0,
        "blending": "translucent_no_depth",
    }
    return np.stack([starts, ends - starts], axis=1), options, "vectors"


def _edges(region: Region) -> np.ndarray:
    """Return the (n, 2, 3) end points of the lines."""
    if isinstance(region, Box):
        corners = np.array(list(product(*zip(region.low, region.high, strict=True))))
        return corners[[(i, i | bit) for i in range(8) for bit in (1, 2, 4) if not i & bit]]
    if isinstance(region, Sphere):
        x, y, z = region.radius * np.eye(3)
        return region.center + np.concatenate([_circle(x, y), _circle(y, z), _circle(z, x)])
    axis, *across = np.linalg.svd([region.axis])[2]
    half = axis * region.height / 2
    ring = _circle(*(region.radius * direction for direction in across))
    feet = ring[:: _SEGMENTS // 8, 0]
    sides = np.stack([feet - half, feet + half], axis=1)
    return region.center + np.concatenate([ring - half, ring + half, sides])


def _circle(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    angles = np.linspace(0, 2 * np.pi, _SEGMENTS + 1)[:, None]
    points = np.cos(angles) * first + np.sin(angles) * second
    return np.stack([points[:-1], points[1:]], axis=1)
