"""A region as a wire frame, with the handles by which the mouse changes it."""

from typing import NamedTuple

import numpy as np
from contourpy import contour_generator
from matplotlib.colors import to_rgba_array

from napari_ripley.spatial.cuts import Region, axes_along, corners
from napari_ripley.spatial.regions import Box, Cylinder, Sphere
from napari_ripley.viewer.dataset import Dataset, LayerData
from napari_ripley.viewer.layers import layer_options

_SEGMENTS = 48
_SECTION_POINTS = 120
_LINE = "#00c0e0"
_COLOURS = {"center": "#30d050", "direction": "#ff50d0"}
_RESIZE = "#ffd000"
HINT = (
    "In the canvas, drag the green handle to move, yellow to resize, pink to turn. Ctrl+click "
    "places the centre. Other drags move the camera."
)


class Handle(NamedTuple):
    field: str
    """What it changes: "center", "direction", or the name of a size."""
    position: np.ndarray
    pull: np.ndarray
    """The direction in which a size grows, with the length that the handle moves for each nm."""


def handles(region: Region, span: float) -> list[Handle]:
    """Return the handles, the centre's first. `span` is the specimen's size, in nm."""
    center = np.mean(region.bounds, axis=0) if isinstance(region, Box) else np.array(region.center)
    found = [Handle("center", center, np.zeros(3))]

    def size(field: str, value: float, pull: np.ndarray, aside: np.ndarray | float = 0) -> Handle:
        return Handle(field, center + value * pull + aside, pull)

    if isinstance(region, Box):
        return found + list(map(size, ("side_x", "side_y", "side_z"), region.sides, np.eye(3) / 2))
    if isinstance(region, Sphere):
        return found + [size("radius", region.radius, axis) for axis in np.eye(3)]
    axis, *across = axes_along(region._direction)
    if isinstance(region, Cylinder):
        length = region.height
        found += [size("radius", region.radius, each) for each in across]
        found.append(size("height", length, -axis / 2))
    else:
        length = region.thickness
        found += [size("thickness", length, -axis / 2, each * span / 6) for each in across]
    return [*found, Handle("direction", center + axis * (length / 2 + span / 8), axis)]


def region_layer(
    dataset: Dataset,
    role: str,
    region: Region,
    span: float,
    handle_size: float,
    section: tuple[int, float] | None = None,
) -> LayerData:
    """Draw a region. A 2D view has its `section`, an axis and a place on it, and all handles."""
    grips = handles(region, span)
    parts = [(_edges(region, span) if section is None else _cut(region, span, *section), _LINE)]
    star = _star()
    for grip in reversed(grips):
        if grip.field == "direction":
            parts.append((np.array([[grips[0].position, grip.position]]), _COLOURS["direction"]))
        parts.append((grip.position + handle_size * star, _COLOURS.get(grip.field, _RESIZE)))
    lines = np.concatenate([edges for edges, _ in parts])
    if section is not None:
        lines[..., section[0]] = section[1]
    colours = to_rgba_array([colour for _, colour in parts])
    options = {
        **layer_options(dataset, role, role),
        "edge_color": np.repeat(colours, [len(edges) for edges, _ in parts], axis=0),
        "edge_width": handle_size / 3,
        "vector_style": "line",
        "opacity": 1.0,
        "blending": "translucent_no_depth",
    }
    return np.stack([lines[:, 0], lines[:, 1] - lines[:, 0]], axis=1), options, "vectors"


def _star() -> np.ndarray:
    """Return lines through the origin that look like a blob from every side."""
    ends = np.indices((3, 3, 3)).reshape(3, -1).T[:13] - 1.0
    ends /= np.linalg.norm(ends, axis=1, keepdims=True)
    return np.stack([ends, -ends], axis=1)


def _edges(region: Region, span: float) -> np.ndarray:
    """Return the (n, 2, 3) end points of the lines."""
    if isinstance(region, Box):
        pairs = [(i, i | bit) for i in range(8) for bit in (1, 2, 4) if not i & bit]
        return corners(*region.bounds)[pairs]
    if isinstance(region, Sphere):
        x, y, z = region.radius * np.eye(3)
        return region.center + np.concatenate([_circle(x, y), _circle(y, z), _circle(z, x)])
    axis, *across = axes_along(region._direction)
    is_cylinder = isinstance(region, Cylinder)
    radius, length = (
        (region.radius, region.height)
        if isinstance(region, Cylinder)
        else (span / 2.5, region.thickness)
    )
    half = axis * length / 2
    ring = _circle(*(radius * direction for direction in across))
    feet = ring[:: _SEGMENTS // 8, 0]
    # A slab has no sides, so its faces get spokes instead.
    spokes = np.stack([feet[:4], feet[4:]], axis=1)
    rest = (
        [np.stack([feet - half, feet + half], 1)] if is_cylinder else [spokes - half, spokes + half]
    )
    return region.center + np.concatenate([ring - half, ring + half, *rest])


def _cut(region: Region, span: float, axis: int, place: float) -> np.ndarray:
    """Return the lines in which a plane across an axis meets the region's surface."""
    center = handles(region, span)[0].position
    low, high = np.clip(region.bounds, center - span / 2, center + span / 2)
    shown = [each for each in range(3) if each != axis]
    pad = (high - low) / 20
    grid = np.meshgrid(*np.linspace(low - pad, high + pad, _SECTION_POINTS).T[shown])
    points = np.insert(np.reshape(grid, (2, -1)).T, axis, place, axis=1)
    depths = region.depth(points).reshape(grid[0].shape)
    lines = contour_generator(grid[0], grid[1], depths).lines(0)
    paths = [np.insert(np.asarray(line), axis, place, axis=1) for line in lines]
    return np.concatenate([np.empty((0, 2, 3)), *(np.stack([p[:-1], p[1:]], 1) for p in paths)])


def _circle(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    angles = np.linspace(0, 2 * np.pi, _SEGMENTS + 1)[:, None]
    points = np.cos(angles) * first + np.sin(angles) * second
    return np.stack([points[:-1], points[1:]], axis=1)
