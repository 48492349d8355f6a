"""Poles and zone lines: troughs of density that persist along the specimen's axis.

They are sought in slabs across that axis, in a frame whose z it is. A straight line in that frame
is held as its x and y at z = 0, and their slopes.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_ripley.data.tally import chunks
from napari_ripley.fields.arrays import CORNERS, lookup, marking, median, smooth
from napari_ripley.fields.concentration import BEYOND_CHANCE, Field
from napari_ripley.fields.maps import SOLUTE
from napari_ripley.running.stopping import checkpoint
from napari_ripley.spatial.cuts import axes_along
from napari_ripley.spatial.voxels import dilate
from napari_ripley.surveying.candidates import Candidate, log_within
from napari_ripley.surveying.margins import differs
from napari_ripley.surveying.specimen import Specimen

_TROUGH = 0.91
"""The most density in a trough, as a share of that around it."""
_LONE_ZONE_LINE = 0.7
_WIDEST = 38.0
"""In ion spacings: a wider trough is the uneven density that all reconstructions have."""
_STEEPEST = 0.4
"""The tangent of the largest angle between a pole and the axis."""
_LEAST_SIGNIFICANCE = 3.0
"""Of a trough that is worth a score."""
_SLABS = 10
_RAYS = 240


class PoleSearch:
    """The ions in each voxel, and the troughs that have been `taken` as poles."""

    def __init__(self, specimen: Specimen) -> None:
        self.specimen = specimen
        self.taken = np.zeros(specimen.grid.shape, bool)
        self._counts = _shaken_counts(specimen)
        is_upright = specimen.axis[2] == 1
        self._turn = np.eye(3) if is_upright else axes_along(specimen.axis)[[1, 2, 0]]
        corners = CORNERS * np.subtract(self.taken.shape, 1) @ self._turn.T
        self._low = corners.min(axis=0)
        self._shape = tuple(np.ptp(corners, axis=0).round().astype(int) + 1)

    def propose(self) -> Iterator[list[Candidate]]:
        """Yield the deepest few troughs, one at a time."""
        specimen = self.specimen
        whole = specimen.free & (specimen.depth > 1.2) & ~self.taken
        depths, density = self._slabs(whole)
        if len(depths) < 4:
            return
        width = 2 * round(_WIDEST * specimen.spacing / 2) + 1
        # A closing fills troughs, but not the fall of the density towards the specimen's edge.
        filled = np.minimum(_closing(density, (1, width, 1)), _closing(density, (1, 1, width)))
        pits = _relative(density, filled)
        troughs = _relative(density, _closing(density, (1, width, width)))
        levels = np.log(np.where(density > 0, density, np.nan))
        # Counting noise, and precipitates imaged denser or thinner, differ from slab to slab.
        changes = (levels[2:] - levels[:-2]).reshape(len(depths) - 2, -1)
        noise = 1.05 * float(median(np.abs(changes - median(changes.T)[:, None]).ravel()))
        for _ in range(3):
            if not (found := _deepest_line(pits, levels, depths, noise)):
                break
            line = _centred(found[0], troughs, depths)
            yield [self._pole(line, found[1], depths, troughs, pits, whole)]
        # Zone lines whose pole lies outside the specimen, where the density is otherwise even.
        columns = np.argwhere(median(troughs, 3) < _LONE_ZONE_LINE)
        if len(columns) > 2 * width and noise < 1 - _TROUGH:
            points = self._extruded(columns, np.zeros(2))
            if differs(specimen, marking(points, whole.shape)):
                yield [Candidate("pole", points, specimen.axis, is_solid=True, trough=points)]

    def _upright(self, values: np.ndarray) -> np.ndarray:
        if self.specimen.axis[2] == 1:
            return values
        return ndimage.affine_transform(
            values, self._turn.T, self._low @ self._turn, self._shape, order=0, mode="grid-constant"
        )

    def _extruded(self, columns: np.ndarray, slope: np.ndarray) -> np.ndarray:
        """Return the specimen's points on the lines that start from some x and y."""
        z = np.arange(0, self._shape[2], 1 if self.specimen.axis[2] == 1 else 0.5)[:, None, None]
        points = np.concatenate([columns + z * slope, z.repeat(len(columns), 1)], axis=2)
        points = (points + self._low) @ self._turn
        return points[lookup(self.specimen.inside, points)]

    def _slabs(self, whole: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the slabs' depths, and the density across each, or 0 where too little is seen."""
        ions = self._upright(self._counts * whole)
        voxels = self._upright(whole)
        layers = np.flatnonzero(voxels.any(axis=(0, 1)))
        parts = np.array_split(layers, np.clip(len(layers) // 4, 1, _SLABS))
        sums = [
            np.array([each[..., part].sum(axis=2, dtype=np.float32) for part in parts])
            for each in (ions, voxels)
        ]
        field = Field(sums[0], sums[1], sigma=(0, 1, 1))
        seen = field.ions > 0.4 * field.ions.max(axis=(1, 2), keepdims=True)
        return np.array([part.sum() / max(len(part), 1) for part in parts]), field.values * seen

    def _pole(
        self,
        line: np.ndarray,
        measures: dict[str, float],
        depths: np.ndarray,
        troughs: np.ndarray,
        pits: np.ndarray,
        whole: np.ndarray,
    ) -> Candidate:
        """Measure the trough on a line, and blank it in `pits`."""
        widest = _WIDEST * self.specimen.spacing
        slope = line[1]
        foot = line[0] + depths.mean() * slope
        shifts = np.outer(depths - depths.mean(), slope)
        moved = [
            ndimage.shift(slab, -shift, order=0, cval=np.nan)
            for slab, shift in zip(troughs, shifts, strict=True)
        ]
        projection = median(np.array(moved), 3)
        distance = np.linalg.norm(np.moveaxis(np.indices(projection.shape), 0, -1) - foot, axis=-1)
        radii = np.arange(0.75, widest, 0.5)
        rings = [median(np.r_[projection[np.abs(distance - r) < 0.75], np.nan]) for r in radii]
        profile = np.maximum.accumulate(np.nan_to_num(rings, nan=1))
        half = np.interp((profile[0] + 1) / 2, profile, radii)
        disc = distance <= min(1.5 * half, widest / 2) + 0.5
        for slab, shift in zip(pits, shifts, strict=True):
            slab[ndimage.shift(distance < 2.5 * half + 1, shift, order=0)] = np.nan

        def extruded(mask: np.ndarray) -> np.ndarray:
            # Zone lines that lean reach beyond the projection's edge.
            pad = int(np.abs(shifts).max()) + 2
            columns = np.argwhere(np.pad(mask, pad, mode="edge")) - pad
            return self._extruded(columns - depths.mean() * slope, slope)

        def finish(pole: Candidate) -> Candidate:
            rays = _zone_lines(projection, foot, 1.5 * half + 2)
            return replace(pole, trough=extruded(disc), zone_lines=extruded(rays))

        points = self._extruded(line[:1], slope)
        width = 2 * float(np.sqrt(max(half**2 - 1.6, 0.25)))
        return Candidate(
            kind="pole",
            form="trough",
            measures=measures | self._beside_precipitates(points, width, whole),
            points=points,
            direction=np.r_[slope, 1] @ self._turn,
            length=float(np.linalg.norm(np.diff(points, axis=0), axis=1).sum()),
            width=width,
            finish=finish,
        )

    def _beside_precipitates(
        self, points: np.ndarray, width: float, whole: np.ndarray
    ) -> dict[str, float]:
        """Precipitates change the density around them. Learn how much, and allow for it."""
        view = self.specimen.view(SOLUTE, 0)
        axis = marking(points, whole.shape)
        elsewhere = whole & ~dilate(axis, round(width + 1), corners=True)
        peaks = view.values[elsewhere & (view.richness > BEYOND_CHANCE)]
        half = (np.quantile(peaks, 0.9) + view.baseline) / 2 if len(peaks) >= 20 else 1
        on_axis = np.flatnonzero(axis & whole)
        sample = np.flatnonzero(elsewhere)
        rows = np.r_[on_axis, sample[:: len(sample) // 30_000 + 1]]
        columns = [np.ones(len(rows))]
        near = view.smooth(whole & (view.values > half))
        for sigma in (0, 1.5, 2.5, 4) if half < 1 else ():
            near = smooth(near, sigma * np.sqrt(np.maximum(1 - self.specimen.axis**2, 0)))
            columns.append(near.ravel()[rows])
        density = Field(self._counts * whole, whole, view.sigma).values.ravel()[rows]
        own, others = np.split(np.column_stack([*columns, density]), [len(on_axis)])
        weights = np.linalg.lstsq(others[:, :-1], others[:, -1])[0]
        # A pole is low all along its axis.
        left = np.quantile(own[:, -1] / (own[:, :-1] @ weights), 0.75) if len(own) else 1
        return {"unexplained": float(np.clip(1 - left, -0.1, 0.3))}


def _shaken_counts(specimen: Specimen) -> np.ndarray:
    """Count the ions, shaken so that crystal planes cannot beat with the voxels."""
    shakes = np.random.default_rng(0).uniform(-0.5, 0.5, (10_007, 3)) * specimen.voxel
    positions = specimen.pattern.positions
    counts = np.zeros(specimen.grid.shape, np.float32)
    for rows in chunks(len(positions)):
        shake = np.resize(shakes.astype(np.float32), positions[rows].shape)
        np.add.at(counts.ravel(), specimen.grid.index(positions[rows] + shake), np.float32(1))
    return counts


def _closing(values: np.ndarray, size: tuple[int, int, int]) -> np.ndarray:
    checkpoint()
    pad = max(size)
    padded = np.pad(values, ((0, 0), (pad, pad), (pad, pad)))
    return ndimage.grey_closing(padded, size)[:, pad:-pad, pad:-pad]


def _relative(density: np.ndarray, around: np.ndarray) -> np.ndarray:
    ratio = np.where(density > 0, density / np.maximum(around, 1e-6), np.nan)
    return ratio / median(ratio.ravel())


def _deepest_line(
    pits: np.ndarray, levels: np.ndarray, depths: np.ndarray, noise: float
) -> tuple[np.ndarray, dict[str, float]] | None:
    """Return the most significant of the lines through two deep pits, and its measures."""
    filled = np.nan_to_num(pits, nan=2)
    lowest = (filled == ndimage.minimum_filter(filled, (1, 5, 5))) & (filled < _TROUGH)
    minima = np.argwhere(lowest)[np.argsort(filled[lowest], kind="stable")[:80]]
    first, second = minima[np.array(np.nonzero(minima[:, None, 0] + 2 < minima[:, 0]))]
    slopes = (second - first)[:, 1:] / (depths[second[:, 0]] - depths[first[:, 0]])[:, None]
    lines = np.stack([first[:, 1:] - slopes * depths[first[:, :1]], slopes], axis=1)
    lines = lines[np.linalg.norm(slopes, axis=1) < _STEEPEST]
    if not len(lines):
        return None
    deficits = np.nansum(1 - _along(pits, lines, depths), axis=0)
    lines = lines[np.argsort(-deficits, kind="stable")[:40]]
    dips = np.where(np.isfinite(_along(pits, lines, depths)), _dips(levels, lines, depths), np.nan)
    counts = np.isfinite(dips).sum(axis=0)
    # Neither precipitates on a pole nor a few voids in line change the middle values much.
    lower = np.take_along_axis(np.sort(dips, axis=0), (0.3 * counts).astype(int)[None], 0)[0]
    significance = np.where(counts >= max(4, len(depths) / 2), lower * np.sqrt(counts) / noise, 0)
    best = np.nan_to_num(significance).argmax()
    if not significance[best] > _LEAST_SIGNIFICANCE:
        return None
    return lines[best], {
        "significance": log_within(significance[best], 2, 20),
        "dip": log_within(float(median(dips[:, best])), 0.03, 0.3),
    }


def _centred(line: np.ndarray, troughs: np.ndarray, depths: np.ndarray) -> np.ndarray:
    """Move the two ends of a line about, to where the density along it is lowest."""
    rng = np.random.default_rng(0)
    for step in (1.2, 0.6, 0.3):
        first, last = rng.normal(0, step, (2, 150, 2)) * (np.arange(150) > 0)[:, None]
        trials = line + np.stack([first, (last - first) / depths[-1]], axis=1)
        line = trials[np.nansum(1 - _along(troughs, trials, depths), axis=0).argmax()]
    return line


def _dips(levels: np.ndarray, lines: np.ndarray, depths: np.ndarray) -> np.ndarray:
    """How far each line lies, in each slab, below the lower part of the best ring around it."""
    angles = np.arange(24) * np.pi / 12
    rings = np.repeat(lines[None, None], 3, 0).repeat(len(angles), 1)
    spokes = np.column_stack([np.cos(angles), np.sin(angles)])
    rings[..., 0, :] += (np.array([3.0, 5.0, 8.0])[:, None, None] * spokes)[:, :, None]
    around = _along(levels, rings.reshape(-1, 2, 2), depths).reshape(len(depths), *rings.shape[:3])
    rises = around - _along(levels, lines, depths)[:, None, None]
    counts = np.isfinite(rises).sum(axis=2, keepdims=True)
    rims = np.take_along_axis(np.sort(rises, axis=2), counts // 3, 2)
    dips = np.where(counts > len(angles) / 2 + 1, rims, np.nan)[:, :, 0]
    # Along a zone line the density does not rise either way.
    both_ways = np.fmax(*np.split(median(rises), 2, axis=1))
    dips *= ~(both_ways < 0.15 * median(dips)[:, None]).any(axis=1)
    return dips[:, np.nansum(dips, axis=0).argmax(axis=0), np.arange(len(lines))]


def _along(slabs: np.ndarray, lines: np.ndarray, depths: np.ndarray) -> np.ndarray:
    return np.array(
        [
            ndimage.map_coordinates(slab, (lines[:, 0] + z * lines[:, 1]).T, order=1, cval=np.nan)
            for slab, z in zip(slabs, depths, strict=True)
        ]
    )


def _zone_lines(projection: np.ndarray, foot: np.ndarray, start: float) -> np.ndarray:
    """Mark the straight rays from a pole along which the density is lower than on both sides."""
    turns = np.exp(2j * np.pi * np.arange(_RAYS) / _RAYS)
    aside = np.arange(-4, 4.5, 0.5)
    along = np.arange(start, max(projection.shape), max(max(projection.shape) / 60, 1))
    places = complex(*foot) + (along[:, None, None] + 1j * aside) * turns[:, None]
    marked = np.zeros(projection.shape, bool)
    if not len(along):
        return marked
    values = ndimage.map_coordinates(projection, [places.real, places.imag], order=1, cval=np.nan)
    profiles = np.nan_to_num(median(values, 4), nan=1)
    middle = len(aside) // 2
    rims = np.minimum(profiles[:, :middle].max(axis=1), profiles[:, middle:].max(axis=1))
    floors = profiles[:, middle] / rims
    deepest = floors == ndimage.minimum_filter1d(floors, _RAYS // 16, mode="wrap")
    x, y = np.indices(projection.shape)
    for ray in np.flatnonzero(deepest & (floors < _TROUGH)):
        offsets = (x + 1j * y - complex(*foot)) / turns[ray]
        low = profiles[ray] < (profiles[ray, middle] + rims[ray]) / 2
        marked |= (offsets.real > 0) & (np.abs(offsets.imag) <= max(low.sum() / 4, 0.75))
    return marked
