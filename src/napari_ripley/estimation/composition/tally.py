"""One pass over the ions, tile by tile, that counts all that the composition needs."""

from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from napari_ripley.data.corrected import CorrectedTally
from napari_ripley.data.pattern import Pattern
from napari_ripley.data.tally import Tally, chunks
from napari_ripley.estimation.composition.surroundings import PROFILE_REACH, Phases, Tile
from napari_ripley.running.memory import require_memory
from napari_ripley.running.parallel import run_tasks
from napari_ripley.running.progress import Progress
from napari_ripley.running.stopping import checkpoint, slices
from napari_ripley.spatial.voxels import VoxelGrid

N_RINGS = 16
STEP = "Measuring the composition"

# All of these were set by judgement.
_N_LEVELS = 32
_RICHEST = 1.2
_N_BLOCKS = (100, 300)
"""The fewest and the most blocks. Between those, a block is `_BLOCK_SIDE` weighted radii wide."""
_BLOCK_SIDE = 4
_TILE_SIDE = 128
"""In ion spacings, for tiles of about two million ions."""
_CELL_SIDE = 4
"""In ion spacings: the cells in which the matrix is searched for other precipitates."""
_IN_CLUSTER = 0.25
"""The richness above which an ion is taken to lie in or beside a cluster."""
_IONS_AT_ONCE = 1 << 17
_BYTES_PER_ION = 50


@dataclass
class SurroundingCounts:
    """Counts of ions. The last axis of each is the kind of ion."""

    levels: np.ndarray
    """By block, and by the richness of their surroundings."""
    rings: np.ndarray
    """By distance from the nearest centre, out to `PROFILE_REACH`."""
    clusters: list[np.ndarray] = field(default_factory=list)
    """The solute of single clusters."""
    patches: list[np.ndarray] = field(default_factory=list)
    """For each tile, the sums of `_patchiness`."""

    @classmethod
    def none(cls, blocks: VoxelGrid, tally: Tally) -> "SurroundingCounts":
        levels = np.zeros((np.prod(blocks.shape), _N_LEVELS, len(tally)), np.int64)
        return cls(levels, np.zeros((N_RINGS, len(tally)), np.int64))


def count_by_surroundings(
    pattern: Pattern, tally: Tally, phases: Phases, progress: Progress | None, threads: int = 1
) -> SurroundingCounts:
    volume = pattern.window.volume
    n_blocks = np.clip(volume / (_BLOCK_SIDE * phases.radius) ** 3, *_N_BLOCKS)
    blocks = _dividing(pattern, np.cbrt(volume / n_blocks))
    tiles, n_tiles = _tiles(pattern, tally)
    total = SurroundingCounts.none(blocks, tally)
    for counts in run_tasks(
        lambda _, number: _count_tile(tally, np.flatnonzero(tiles == number), blocks, phases),
        None,
        range(n_tiles),
        workers=min(threads, 1 + n_tiles // 4),  # each tile in progress takes memory
        progress=progress,
        step=STEP,
    ):
        for name, value in vars(counts).items():
            vars(total)[name] += value
    return total


def _count_tile(
    tally: Tally, rows: np.ndarray, blocks: VoxelGrid, phases: Phases
) -> SurroundingCounts:
    counts = SurroundingCounts.none(blocks, tally)
    if len(rows) < 2:
        return counts
    require_memory(_BYTES_PER_ION * len(rows), "The composition", "Crop the data first.")
    parts = list(slices(len(rows), _IONS_AT_ONCE))
    all_kinds = np.concatenate([tally.kinds(rows[part]) for part in parts])
    tile = Tile(tally.positions.take(rows, axis=0), tally.is_solute[all_kinds], phases)
    clusters = np.zeros((len(tile.centres), len(tally)), np.int64)
    clustered = np.zeros(tile.coarse.shape, bool)
    for part in parts:
        checkpoint()
        points, kinds = tally.positions.take(rows[part], axis=0), all_kinds[part]
        richness = tile.richness(part)
        # The root gives the faint edges of clusters more levels than their middles.
        level = (np.sqrt(np.clip(richness / _RICHEST, 0, 0.999)) * _N_LEVELS).astype(np.int32)
        cells = blocks.index(points) * _N_LEVELS + level
        by_cell = tally.count(cells, kinds, len(counts.levels) * _N_LEVELS)
        counts.levels += by_cell.reshape(counts.levels.shape)
        in_cluster = richness > _IN_CLUSTER
        clustered.ravel()[tile.coarse.index(points.compress(in_cluster, axis=0))] = True
        ions, owner, distance = tile.around_centres(part, points)
        ring = (distance * (N_RINGS / PROFILE_REACH / phases.radius)).astype(np.intp)
        counts.rings += tally.count(ring.clip(max=N_RINGS), kinds.take(ions), N_RINGS + 1)[:-1]
        held = np.flatnonzero((in_cluster & tile.is_solute[part]).take(ions))
        np.add.at(clusters, (owner[held], kinds[ions[held]]), 1)
    counts.clusters.append(clusters)
    if not isinstance(tally, CorrectedTally):
        counts.patches.append(_patchiness(tile, tally, rows, all_kinds, tile.clear_of(clustered)))
    return counts


def _dividing(pattern: Pattern, side: float) -> VoxelGrid:
    low, high = pattern.window.bounds
    return VoxelGrid.dividing(low, high - low, np.maximum(np.rint((high - low) / side), 1))


def _tiles(pattern: Pattern, tally: Tally) -> tuple[np.ndarray, int]:
    """Return each ion's tile, and their number, which stands for a stray."""
    grid = _dividing(pattern, _TILE_SIDE * pattern.spacing)
    n_tiles = int(np.prod(grid.shape))
    tiles = np.empty(len(tally.positions), np.min_scalar_type(n_tiles))
    for part in chunks(len(tiles)):
        tiles[part] = grid.index(tally.positions[part])
    if tally.inside is not None:
        tiles[~tally.inside] = n_tiles
    return tiles, n_tiles


def _patchiness(
    tile: Tile, tally: Tally, rows: np.ndarray, kinds: np.ndarray, is_clear: np.ndarray
) -> np.ndarray:
    """Compare the host, clear of the clusters, in cells that follow each other in depth.

    Each is measured against cells further off, on its own side, so that a gradient counts against
    patches. Returns three sums for each kind: the weighted covariance of its share, the variance
    that chance gives this sum, and the weights.
    """
    side = _CELL_SIDE * tile.phases.spacing
    shape = np.multiply(tile.grid.shape, tile.phases.voxel / side).astype(int) + 1
    grid = VoxelGrid.of(tile.grid.low, side, shape)
    counts = np.zeros((len(tally), *shape), np.int32)
    for part in slices(len(rows), _IONS_AT_ONCE):
        points = tally.positions.take(rows[part], axis=0)
        used = is_clear.take(tile.coarse.index(points)) & ~tile.is_solute[part]
        cells = kinds[part] * shape.prod() + grid.index(points)
        np.add.at(counts.ravel(), cells.compress(used), np.int32(1))
    ions = counts.sum(axis=0)
    sums = np.zeros((3, len(tally)))
    before, first, second, after = (np.s_[..., i : i - 5 or None] for i in (0, 2, 3, 5))
    wide = _widened(ions)
    with np.errstate(divide="ignore"):
        weights = 1 / ((1 / ions[first] + 1 / wide[before]) * (1 / ions[second] + 1 / wide[after]))
    for number in np.flatnonzero(counts.any(axis=(1, 2, 3))):
        own = counts[number]
        mean = own.sum() / ions.sum()
        shares = own / np.maximum(ions, 1)
        around = _widened(own) / np.maximum(wide, 1)
        products = (shares[first] - around[before]) * (shares[second] - around[after])
        sums[:, number] = (weights * products).sum(), (mean * (1 - mean)) ** 2, 1
    return sums * [[1], [weights.sum()], [weights.sum()]]


def _widened(counts: np.ndarray) -> np.ndarray:
    return ndimage.correlate(counts, np.ones((3, 3, 1)), mode="constant")
