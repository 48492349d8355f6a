"""Choose the smoothing and the level of an isosurface from the data."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from napari_ripley.fields.objects import having, label
from napari_ripley.interfaces.grids import DEVIATIONS, AtomSource, Counts, NodeField

# Lengths are in ion spacings. All were set by judgement, and tried on benchmarks/interfaces.py.
_FINEST = 1.4
_STEPS_TO_DOUBLE = 3
_STEPS = 10
_FALLBACK_STEP = 3
"""Where nothing stands out: about the 1 nm that is usual in IVAS."""
_VOXELS = (0.8, 1.6)
_CHEAP_GRID = 400_000
CLEARANCE = 5.0
"""The standard deviations of the matrix's noise by which the level should lie above it."""
_RICH_ALLOWANCE = 1.5
"""Noise inside an object makes only cavities, which are filled, so it may come this much nearer."""
_NEARLY_BEST = 0.85
_DRIFT_SMOOTHING = 3.2
_DRIFT_RATIO = 1.3
"""What shows only with more smoothing than this, at a level less than this many times the matrix's
concentration, is a drift. Most needles have one."""
_LEVEL_LIMITS = (0.2, 0.7)
"""As shares of the step between the phases."""


class TwoPhases(NamedTuple):
    matrix: float
    rich: float
    level: float
    clearance: float
    is_drift: bool


def choose(
    source: AtomSource, voxel: float | None, delocalization: np.ndarray | None
) -> tuple[NodeField, TwoPhases | None]:
    """Return the least smoothing that parts two phases, and those. None if nothing stands out."""
    tried: list[tuple[float, np.ndarray, TwoPhases | None]] = []
    for field in _fields(source, voxel, delocalization):
        phases = _phases(field)
        if delocalization is not None or _merit(phases) >= CLEARANCE:
            return field, phases
        tried.append((field.counts.voxel, field.delocalization, phases))
    best = max(_merit(phases) for *_, phases in tried)
    if best:
        voxel, sides, phases = next(row for row in tried if _merit(row[2]) >= _NEARLY_BEST * best)
    else:
        voxel, sides, _ = tried[_FALLBACK_STEP]
        phases = next((phases for *_, phases in tried if phases), None)
    return NodeField(source.counts(voxel), sides), phases


def _merit(phases: TwoPhases | None) -> float:
    return 0.0 if phases is None or phases.is_drift else phases.clearance


def voxel_for(source: AtomSource, sigma: float) -> float:
    """Return a voxel that resolves a smoothing, and is finer where the grid stays small."""
    affordable = np.cbrt(np.prod(source.high - source.low) / _CHEAP_GRID)
    voxel = np.clip(affordable, *np.multiply(_VOXELS, sigma / _FINEST))
    # A tilted film fills little of its box.
    sparse = np.cbrt(np.prod(source.high - source.low) / (len(source.pattern) + _CHEAP_GRID) / 2)
    return rounded(max(voxel, sparse))


def rounded(value: float, digits: int = 3) -> float:
    """Return a setting that can be quoted in full, and is the same on every machine."""
    return float(f"{value:.{digits}g}")


def _fields(
    source: AtomSource, voxel: float | None, delocalization: np.ndarray | None
) -> Iterator[NodeField]:
    if delocalization is not None:
        sigma = max(delocalization.min() / DEVIATIONS, _FINEST * source.pattern.spacing)
        yield NodeField(source.counts(voxel or voxel_for(source, sigma)), delocalization)
        return
    finest = max(_FINEST * source.pattern.spacing, (voxel or 0) / 2)
    counts: Counts | None = None
    for step in range(_STEPS):
        sigma = finest * 2 ** (step / _STEPS_TO_DOUBLE)
        if counts is None or (voxel is None and step % _STEPS_TO_DOUBLE == 0):
            counts = source.counts(voxel or voxel_for(source, sigma))
        yield NodeField(counts, np.full(3, rounded(DEVIATIONS * sigma)))


def _phases(field: NodeField) -> TwoPhases | None:
    mean = field.counts.source.mean
    seeds = field.stands_out(mean, field.values > mean)
    if not seeds.any():
        return None
    level = (mean + float(np.quantile(field.values[seeds], 0.75))) / 2
    phases = None
    for _ in range(2):
        labels, count = label(field.values > level, corners=True)
        phases = _balance(field, having(labels, count, seeds)[labels]) or phases
        if phases is None:
            return None
        level = phases.level
    return phases


def _balance(field: NodeField, rich: np.ndarray) -> TwoPhases | None:
    """Find the level that encloses as many ions as the excess of solute would fill.

    Smoothing shrinks a sphere at half height, but keeps its excess. Cores and matrix are chosen by
    their distance from the surface and counted unsmoothed: the highest values would be noise.
    """
    counts = field.counts
    occupied = counts.ions > 0
    inner, outer = rich & occupied, ~rich & occupied
    if not (inner.any() and outer.any()):
        return None
    nearness = field.smooth(rich)
    core = inner & (nearness >= min(_quantile(nearness[inner], 0.75), 0.995))
    far = outer & (nearness <= max(_quantile(nearness[outer], 0.25), 0.02))
    near = occupied & ~far
    (core_solute, core_ions), (far_solute, far_ions), (solute, ions) = (
        [float(each[part].sum(dtype=float)) for each in (counts.solute, counts.ions)]
        for part in (core, far, near)
    )
    matrix = far_solute / far_ions
    step = core_solute / core_ions - far_solute / far_ions
    if step <= 0:
        return None
    level = field.level_enclosing((solute - matrix * ions) / step, near)
    level = rounded(np.clip(level, *(matrix + step * np.array(_LEVEL_LIMITS))), 4)
    below, above = (
        float(np.sqrt(2 * counts.usual * field.rate(level, mean)))
        for mean in (matrix, matrix + step)
    )
    sigma = field.delocalization.mean() / DEVIATIONS / counts.source.pattern.spacing
    is_slight = level * (1 - matrix) < _DRIFT_RATIO * matrix * (1 - level)
    clearance = min(below, _RICH_ALLOWANCE * above)
    return TwoPhases(
        matrix, matrix + step, level, clearance, is_slight and sigma > _DRIFT_SMOOTHING
    )


def _quantile(values: np.ndarray, share: float) -> np.float32:
    return np.quantile(values[:: len(values) // 100_000 + 1], share, method="nearest")
