"""Atoms shared among the nodes of a grid and smoothed, as in IVAS."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from napari_ripley.data.pattern import Pattern
from napari_ripley.data.tally import Tally, chunks, place_of
from napari_ripley.fields.concentration import Field
from napari_ripley.running.compiled import kernel
from napari_ripley.running.memory import require_memory, select_rows
from napari_ripley.spatial.voxels import (
    VoxelGrid,
    extremes,
    group_by_voxel,
    in_voxels,
    voxel_number,
)

DEVIATIONS = 3
"""The standard deviations in a delocalisation, by APAV's reading of IVAS."""

_TRANSFER = 1 / 6
"""In voxels: the standard deviation with which an ion is first shared among the nearest nodes."""
_SHARES = special.expit((np.arange(0.5, 1024) / 1024 - 0.5) / _TRANSFER**2)
"""What the next node gets of an ion, by the ion's place between two."""
_SHARES = np.where(abs(_SHARES - 0.5) > 0.4999, _SHARES.round(), _SHARES)
_VOID = 0.005
"""Set by judgement: below this share of the usual density there is no concentration."""
_BYTES_PER_VOXEL = 64


class AtomSource:
    """A pattern, and what each of its ions adds to a concentration's numerator and denominator."""

    def __init__(self, pattern: Pattern, element: str | None) -> None:
        self.pattern = pattern
        self.tally = Tally(pattern)
        totals = self.tally.totals
        whole = self.tally.atoms.sum(axis=1)
        part = self.tally.solute_and_host[:, 0]
        if element is not None:
            part = self.tally.atoms[:, place_of(element, self.tally.elements)]
        self.weights = np.column_stack([part, whole]).astype(float)
        self.mean = float(totals @ part / (totals @ whole))
        self.density = float(totals @ whole / pattern.window.volume)
        self.clump = float(totals @ part**3 / (totals @ part**2))
        """How many atoms arrive together, which makes them that much less evidence."""
        inside = pattern._inside
        low, high = pattern.window.bounds
        shape = np.clip((high - low) / (6 * pattern.spacing), 1, 200).astype(int)
        require_memory(16 * len(pattern), "The isosurface", "Crop the data.")
        cells = VoxelGrid.dividing(low, high - low, shape).index(pattern.positions)
        order = group_by_voxel(cells, int(shape.prod()))[0]
        self.order: np.ndarray = order if inside is None else order[inside[order]]
        """The ions in the window, neighbours in turn, whose nodes then stay in the cache."""
        kept = pattern.positions if inside is None else select_rows(pattern.positions, inside)
        self.low, self.high = extremes(kept)

    def counts(self, voxel: float, chosen: np.ndarray | None = None) -> "Counts":
        """Share the ions, or the `chosen` ones, among nodes that reach a voxel beyond them."""
        shape = np.ceil((self.high - self.low) / voxel) + 3
        size = _BYTES_PER_VOXEL * shape.prod() if shape.prod() < 2**31 else math.inf
        require_memory(size, f"A grid of {voxel:g} nm voxels", "Make voxel larger, or crop.")
        grid = VoxelGrid.of(self.low - 1.5 * voxel, voxel, shape)
        sums = np.zeros((int(shape.prod()), 2), np.float32)
        for part in chunks(len(self.order)):
            rows = self.order[part]
            rows = rows if chosen is None else rows[chosen[rows]]
            points = self.pattern.positions.take(rows, 0).astype(float)
            _transfer(grid, points, self.tally.kinds(rows).astype(np.intp), self.weights, sums)
        solute, ions = (np.ascontiguousarray(each).reshape(grid.shape) for each in sums.T)
        share = 1 if chosen is None else np.count_nonzero(chosen) / len(chosen)
        return Counts(self, grid, voxel, solute, ions, share * self.density * voxel**3)


@dataclass(frozen=True, eq=False)
class Counts:
    """The atoms of the solute and of all ions at a grid's nodes, the centres of its voxels."""

    source: AtomSource
    grid: VoxelGrid
    voxel: float
    solute: np.ndarray
    ions: np.ndarray
    usual: float
    """The mean of `ions` inside the specimen."""

    def without(self, some: "Counts") -> "Counts":
        """Return the counts of the ions that `some` of these leave."""
        solute = np.maximum(self.solute - some.solute, 0)
        ions = np.maximum(self.ions - some.ions, 0)
        return replace(self, solute=solute, ions=ions, usual=self.usual - some.usual)

    @property
    def origin(self) -> np.ndarray:
        """The first node."""
        return np.array(self.grid.low) + self.voxel / 2


class NodeField(Field):
    """The concentration at the nodes, smoothed by a delocalisation in nm."""

    def __init__(self, counts: Counts, delocalization: np.ndarray) -> None:
        self.counts = counts
        self.delocalization = delocalization
        wanted = delocalization / DEVIATIONS / counts.voxel
        super().__init__(
            counts.solute,
            counts.ions,
            np.sqrt(np.maximum(wanted**2 - _TRANSFER**2, 0)),
            truncate=4,
            void=_VOID * counts.usual,
            clump=counts.source.clump,
        )
        self._needed = self.least_evidence(counts.source.pattern.window.volume / counts.voxel**3)

    def stands_out(self, mean: float, among: np.ndarray) -> np.ndarray:
        """Return the nodes, `among` some, that are too far from `mean` to be anywhere by chance."""
        return self.deviations(mean, among) > math.sqrt(2 * self._needed)

    def noise_ceiling(self) -> float:
        """Return the level that random solute does not reach, at the usual density."""
        mean = self.counts.source.mean
        levels = mean + (1 - mean) * np.geomspace(1e-5, 1, 400)
        evidence = self.counts.usual * self.rate(levels, mean)
        return float(np.interp(self._needed, evidence, levels))

    def level_enclosing(self, ions: float, among: np.ndarray) -> float:
        """Return the level above which the nodes, `among` some, hold that many ions."""
        values = self.values[among]
        held, edges = np.histogram(values, 4000, weights=self.counts.ions[among].astype(float))
        return float(np.interp(ions, np.r_[0, np.cumsum(held[::-1])], edges[::-1]))


@kernel
def _shares(place: float) -> tuple[int, float]:
    """Return the node before a coordinate, and the share that goes to the next."""
    node = math.floor(place - 0.5)
    return node, _SHARES[int((place - 0.5 - node) * len(_SHARES))]


@kernel
def _transfer(
    grid: VoxelGrid, points: np.ndarray, kinds: np.ndarray, weights: np.ndarray, sums: np.ndarray
) -> None:
    """Add the weights of ions that lie at least a voxel inside the outermost nodes."""
    for i in range(len(points)):
        x, wx = _shares(in_voxels(grid, 0, points[i, 0]))
        y, wy = _shares(in_voxels(grid, 1, points[i, 1]))
        z, wz = _shares(in_voxels(grid, 2, points[i, 2]))
        part, whole = weights[kinds[i], 0], weights[kinds[i], 1]
        for corner in range(4):
            a, b = corner >> 1, corner & 1
            share = abs(1 - a - wx) * abs(1 - b - wy)
            node = np.uintp(voxel_number(grid, x + a, y + b, z))
            for at, amount in ((node, share - share * wz), (node + np.uintp(1), share * wz)):
                sums[at, 0] += amount * part
                sums[at, 1] += amount * whole
