"""Find the window that a cloud of points fills."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from napari_ripley.base.errors import InputError
from napari_ripley.running.memory import require_memory
from napari_ripley.running.stopping import checkpoint
from napari_ripley.spatial.regions import Box
from napari_ripley.spatial.voxel_window import VoxelWindow
from napari_ripley.spatial.voxels import VoxelGrid, extremes
from napari_ripley.spatial.windows import Window

_POINTS_PER_VOXEL = 16
_MOST_VOXELS = 1_000_000
_CHUNK = 1 << 20
_SAMPLE = 200_000
_SHORTFALL = 0.015
"""The share of a box or a region that may be empty for the cloud to count as filling it."""
_STRAY_GAP = 12.0
"""A point is a stray if the empty space before it should have held this many points."""
FEWEST_FOR_SHAPE = 2000
"""With fewer points than this, the shape of a cloud can only be told roughly."""


def infer_window(positions: np.ndarray, crops: Sequence[Window] = ()) -> Window:
    """Return the last crop if the points fill it, else a box that they fill, else their outline."""
    region = crops[-1] if crops else None
    if len(positions) < 4:
        raise InputError(
            f"{len(positions)} points span no volume. Give more points, or a window of your own."
        )
    require_memory(
        (positions.itemsize + 2) * len(positions),
        "Finding the specimen's outline",
        "Crop the data first, or give the window.",
    )
    sample = positions[:: len(positions) // _SAMPLE + 1].astype(np.float64)
    low, high = _bulk(positions, sample)
    sample = sample[((sample >= low) & (sample <= high)).all(axis=1)]
    _refuse_flat(sample, len(positions))
    box = _box_without_strays(positions)
    outline = _outline(positions, low, high)
    # Counting noise in the volume of the surface voxels.
    enough = 1 - _SHORTFALL - 3 / np.sqrt(len(positions))
    if outline is None:
        return box
    if region is not None and outline.volume >= enough * region.volume:
        return region
    few = len(positions) < FEWEST_FOR_SHAPE
    if (few or outline.volume >= enough * box.volume) and _reaches_edges(sample, box):
        return box
    return dataclasses.replace(outline, _strays=_count_outside(outline, positions))


def _count_outside(window: Window, positions: np.ndarray) -> int:
    if window.contains_all(positions):
        return 0
    return len(positions) - int(np.count_nonzero(window.contains(positions)))


def _bulk(positions: np.ndarray, sample: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return bounds that leave out far strays, and still hold the tip of a cone."""
    low, high = extremes(positions)
    if len(positions) < 200:
        return low, high
    first, last = np.quantile(sample, [0.01, 0.99], axis=0)
    margin = 0.75 * (last - first)
    return np.maximum(low, first - margin), np.minimum(high, last + margin)


def _refuse_flat(sample: np.ndarray, n_points: int) -> None:
    spans = np.sqrt(12 * np.maximum(np.linalg.eigvalsh(np.cov(sample.T)), 0))
    if spans[0] <= max(0.2 * np.cbrt(spans.prod() / n_points), 1e-6 * spans[2]):
        raise InputError(
            "The points are flat: they lie in a plane, on a line or at one place, and span no "
            "volume. The analysis needs 3D data: check that x, y and z all vary and share a unit."
        )


def _box_without_strays(positions: np.ndarray) -> Box:
    n_points = len(positions)
    # Fewer than one plane of a lattice holds, so that a plane is never taken for strays.
    outermost = int(min(0.01 * n_points, 0.25 * n_points ** (2 / 3)))
    tails = []
    for axis in range(3):
        checkpoint()
        column = positions[:, axis].copy()
        column.partition([outermost, n_points - 1 - outermost])
        tails.append(np.sort(column[: outermost + 1]))
        tails.append(np.sort(-column[n_points - 1 - outermost :]))
    ends = np.array(tails, dtype=np.float64)
    sides = -ends[1::2, -1] - ends[::2, -1]
    spacing = np.cbrt(sides.prod() / n_points)
    faces = []
    for tail, side in zip(ends, np.repeat(sides, 2), strict=True):
        face = tail[np.argmax(tail * n_points / side - _STRAY_GAP * np.arange(len(tail)))]
        faces.append(tail[tail >= face - spacing / 2][0])
    box = Box(faces[::2], np.negative(faces[1::2]))
    if box.contains_all(positions):
        return box
    inside = box.contains(positions)
    parts = (slice(start, start + _CHUNK) for start in range(0, n_points, _CHUNK))
    corners = [extremes(positions[part][inside[part]]) for part in parts if inside[part].any()]
    return Box(*extremes(np.vstack(corners)), n_points - int(np.count_nonzero(inside)))


def _reaches_edges(sample: np.ndarray, box: Box) -> bool:
    """Check the twelve edges of the box, which a round cloud of even few points leaves empty."""
    low, high = box.bounds
    scaled = (2 * sample - low - high) / (high - low)
    expected = len(sample) * (1 - np.pi / 4) / 4
    for u, v in ((0, 1), (0, 2), (1, 2)):
        edge = scaled[scaled[:, u] ** 2 + scaled[:, v] ** 2 > 1]
        counts = np.bincount(2 * (edge[:, u] > 0) + (edge[:, v] > 0), minlength=4)
        if counts.min() < min(0.25 * expected, expected - 3.5 * np.sqrt(expected)):
            return False
        if counts.sum() < min(expected, 4 * expected - 8 * np.sqrt(expected)):
            return False
    return True


def _outline(positions: np.ndarray, low: np.ndarray, high: np.ndarray) -> VoxelWindow | None:
    """Return the outline, or None if the cloud is many separate clumps, which have none."""
    origin, voxel, counts = _voxelise(positions, low, high)
    body = _body(counts)
    (held,) = ndimage.find_objects(body.astype(np.int8))
    if any(part.stop - part.start < n for part, n in zip(held, body.shape, strict=True)):
        # Strays had widened the grid: lay it again around the rest.
        corners = origin + voxel * np.array([(part.start, part.stop) for part in held]).T
        origin, voxel, counts = _voxelise(positions, *corners)
        body = _body(counts)
    pieces, n_pieces = ndimage.label(body)
    if n_pieces > 5 and np.bincount(pieces[body], counts[body]).max() < len(positions) / 2:
        return None
    return VoxelWindow(origin, voxel, _filled_share(counts, body))


def _voxelise(
    positions: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Count in a grid whose typical occupied voxel holds enough points never to be empty."""
    margin = 1e-6 * (high - low)
    origin, sides = low - margin, high - low + 2 * margin
    finest = np.cbrt(sides.prod() / _MOST_VOXELS)
    side = max(np.cbrt(sides.prod() / len(positions) * _POINTS_PER_VOXEL), finest)
    for _ in range(6):
        shape = np.maximum(np.round(sides / side), 1).astype(int)
        counts = VoxelGrid.of(origin, sides / shape, shape).count(positions)
        change = np.cbrt(_POINTS_PER_VOXEL / np.median(counts[counts > 0]))
        wanted = max(side * change, finest)
        if abs(wanted / side - 1) < 0.08:
            break
        side = wanted
    return origin, sides / shape, counts


def _body(counts: np.ndarray) -> np.ndarray:
    """Return the voxels that are well filled or touch one that is, with pinholes closed."""
    solid = counts >= max(np.median(counts[counts > 0]) / 4, 1)
    occupied = np.pad((counts > 0) & ndimage.maximum_filter(solid, 3), 2)
    return ndimage.minimum_filter(ndimage.maximum_filter(occupied, 3), 3)[2:-2, 2:-2, 2:-2]


def _filled_share(counts: np.ndarray, body: np.ndarray) -> np.ndarray:
    interior = ndimage.minimum_filter(body, 3, mode="constant")
    typical = (
        np.median(counts[interior]) if interior.sum() >= 8 else np.quantile(counts[body], 0.75)
    )
    # A dense cluster at the surface is no extra volume.
    capped = np.minimum(counts, 1.5 * typical + 3 * np.sqrt(typical)).astype(np.float32)
    usual = capped[interior].mean() if interior.sum() >= 8 else typical
    # The density of real needles varies, so compare with the interior nearby where there is some.
    weight, prior = interior.astype(np.float32), 0.02
    nearby = (ndimage.uniform_filter(capped * weight, 9) + prior * usual) / (
        ndimage.uniform_filter(weight, 9) + prior
    )
    return np.where(interior, 1, body * capped / np.maximum(nearby, 1)).astype(np.float32)
