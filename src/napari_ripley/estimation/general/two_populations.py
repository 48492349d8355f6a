"""Set the larger of two populations aside, since beside it the smaller can hardly be measured.

Lengths are in ion spacings. The limits were set by judgement, and tried on benchmarks/alloys.py.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_ripley.base.quantities import QUANTITIES
from napari_ripley.data.pattern import Pattern
from napari_ripley.estimation.general.consistency import balance_two, unprefixed
from napari_ripley.estimation.general.general_2 import LEAST_RADIUS_RATIO
from napari_ripley.estimation.general.prediction import Prediction
from napari_ripley.estimation.general.remarks import LIKELY_TWO
from napari_ripley.estimation.model_output import ModelOutput, Values
from napari_ripley.running.memory import require_memory
from napari_ripley.running.stopping import checkpoint
from napari_ripley.spatial.voxels import VoxelGrid

_CLEAR_RATIO = 2.3
"""Of the radii. From it on, what is left is no mere tail of one population."""
_HIDING_RADIUS = 6.0
"""Beside clusters this large, the networks can overlook small ones."""
_OUTNUMBERING = 3.0
"""What such small ones must be of the large, in number. The tail of one population never is."""
_THRESHOLD = 0.4
"""From the matrix's concentration towards that of the large."""
_LEAST_LEFT = 0.4
"""The share of the ions that must lie clear of the large."""
_LEAST_PART = 0.03
"""Of the solute in excess of the matrix's, the share that each population must hold."""
_SPACINGS_PER_VOXEL = 2.0
_MOST_VOXELS = 24_000_000
_CHUNK = 1 << 20
_BY_VOLUME = ("number_density", "volume_fraction")


def may_be_two(found: Prediction) -> bool:
    """Tell whether to look for smaller clusters beside the large."""
    return _seems_two(found) or bool(found.values["weighted_radius"][0] > _HIDING_RADIUS)


def _seems_two(found: Prediction) -> bool:
    return bool(found.is_two[0] or found.morphologies["two"][0] > LIKELY_TWO)


def clear_of_large(pattern: Pattern, values: dict[str, float]) -> np.ndarray | None:
    """Return which ions lie clear of the large clusters, or None if they cannot be parted."""
    large, small = unprefixed(values)
    matrix = values["background_concentration"]
    if large["weighted_radius"] < LEAST_RADIUS_RATIO * small["weighted_radius"]:
        return None
    sides = pattern.window.sides
    voxel = max(_SPACINGS_PER_VOXEL * pattern.spacing, float(np.cbrt(sides.prod() / _MOST_VOXELS)))
    grid = VoxelGrid.of(pattern.window.bounds[0], voxel, np.ceil(sides / voxel))
    require_memory(
        40.0 * np.prod(grid.shape) + len(pattern), "The estimate", "Crop the data first."
    )
    spacing = pattern.spacing / voxel
    ions, solute = _count(pattern, grid)
    excess = solute - np.float32(matrix) * ions
    contrast = large["cluster_concentration"] - matrix
    width = max(0.9, spacing * large["thickness"] / 7)
    labels, _ = ndimage.label(_smooth(excess, width) > _THRESHOLD * contrast * _smooth(ions, width))
    least = min(1.7 * small["weighted_radius"], 0.67 * large["mean_radius"])
    sizes = np.bincount(labels.ravel(), excess.ravel()) / (4 / 3 * np.pi * least**3 * contrast)
    is_large = sizes > 0.75
    # What the specimen's surface leaves of a large cluster can be small.
    middling = ((sizes > 0.15) & ~is_large)[labels] & (labels > 0)
    depths = pattern.window.depth(grid.low + (np.argwhere(middling) + 0.5) * voxel)
    is_large[labels[middling][np.float32(depths / voxel) < 1]] = True
    is_large[0] = False
    margin = 2.0 + spacing * (1.5 * values["blur"] + 0.05 * large["weighted_radius"])
    is_clear = ndimage.binary_dilation(is_large[labels], _ball(margin)).ravel() == 0
    kept = np.concatenate([is_clear[grid.index(pattern.positions[r])] for r in _chunks(pattern)])
    return kept if _LEAST_LEFT < kept.mean() < 1 else None


def _chunks(pattern: Pattern) -> list[slice]:
    return [slice(start, start + _CHUNK) for start in range(0, len(pattern), _CHUNK)]


def _count(pattern: Pattern, grid: VoxelGrid) -> np.ndarray:
    """Count all ions and the solute, without strays. One just beyond the grid joins its edge."""
    counts = np.zeros((2, np.prod(grid.shape)), np.float32)
    for rows in _chunks(pattern):
        voxels = grid.index(pattern.positions[rows])
        inside = np.ones(len(voxels), bool) if pattern._inside is None else pattern._inside[rows]
        np.add.at(counts[0], voxels[inside], np.float32(1))
        np.add.at(counts[1], voxels[inside & pattern.is_solute[rows]], np.float32(1))
    return counts.reshape(2, *grid.shape)


def _smooth(field: np.ndarray, width: float) -> np.ndarray:
    checkpoint()
    return ndimage.gaussian_filter(field, width, output=np.float32, mode="constant", truncate=2.6)


def with_small(
    both: Prediction, rest: ModelOutput, fraction: float, spacing: float
) -> tuple[Prediction, Values]:
    """Put in what was estimated beside the large, if that fits. Also return its intervals."""
    if not rest.values:
        return both, {}
    # If the rest seems two again, its larger clusters are remains of the large.
    measured = rest.values | (rest.populations[-1] if rest.populations else {})
    small = {
        name: value / spacing ** QUANTITIES[name].length_power
        for name, (value, _, _) in measured.items()
    }
    matrix = small.pop("background_concentration")
    values = dict(both.values)
    excess = small["volume_fraction"] * (small["cluster_concentration"] - matrix)
    # The lever rule, where the small fill only the room that the large leave.
    share = (fraction - matrix - excess) / (values["large_cluster_concentration"] - matrix - excess)
    room = 1 - float(share[0])
    ratio = values["large_weighted_radius"][0] / small["weighted_radius"]
    is_part = _LEAST_PART < excess * room / (fraction - matrix) < 1 - _LEAST_PART
    if not (
        is_part
        and 0 < room < 1
        and ratio > (LEAST_RADIUS_RATIO if both.is_two[0] else _CLEAR_RATIO)
    ):
        return both, {}
    least_density = _OUTNUMBERING * values["number_density"][0]
    if not _seems_two(both) and small["number_density"] < least_density:
        return both, {}
    small |= {"sample_share": room * small["volume_fraction"], "overlap": rest.effects["overlap"]}
    values |= {f"small_{name}": np.array([value]) for name, value in small.items()}
    values |= {"background_concentration": np.array([matrix]), "large_sample_share": share}
    intervals = {
        f"small_{name}": tuple(number * room ** (name in _BY_VOLUME) for number in numbers)
        for name, numbers in measured.items()
    }
    intervals["background_concentration"] = intervals.pop("small_background_concentration")
    values |= balance_two(values, np.array([fraction]))
    return replace(both, values=values, is_two=np.array([True])), intervals  # type: ignore[return-value]


def _ball(radius: float) -> np.ndarray:
    reach = int(radius)
    return np.linalg.norm(np.indices([2 * reach + 1] * 3) - reach, axis=0) <= radius
