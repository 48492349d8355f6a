"""One pass over the ions, tile by tile, that counts all that the composition needs."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from napari_ripley.data.pattern import Pattern
from napari_ripley.estimation.composition.surroundings import PROFILE_REACH, Phases, Tile
from napari_ripley.running.memory import require_memory
from napari_ripley.running.progress import Progress, report
from napari_ripley.running.stopping import checkpoint
from napari_ripley.spatial.voxels import VoxelGrid

UNRANGED = "(unranged)"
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
_CHUNK = 1 << 20
_BYTES_PER_ION = 100


@dataclass(frozen=True)
class Kinds:
    """The kinds of ion that occur: each a species, as solute or as host."""

    species: list[str]
    is_solute: np.ndarray
    totals: np.ndarray
    _numbers: np.ndarray

    @classmethod
    def of(cls, pattern: Pattern) -> "Kinds":
        assert pattern.species is not None
        names = [UNRANGED, *map(str, pattern.species.categories)]
        counts = np.zeros(2 * len(names), np.int64)
        for start in range(0, len(pattern), _CHUNK):
            checkpoint()
            counts += np.bincount(_keys(pattern, slice(start, start + _CHUNK)), None, len(counts))
        keys = np.flatnonzero(counts)
        species = [names[key // 2] for key in keys]
        return cls(species, keys % 2 == 1, counts[keys], np.cumsum(counts > 0) - 1)

    def __len__(self) -> int:
        return len(self.species)

    def numbers(self, pattern: Pattern, rows: np.ndarray) -> np.ndarray:
        return self._numbers[_keys(pattern, rows)]


def _keys(pattern: Pattern, rows: np.ndarray | slice) -> np.ndarray:
    assert pattern.species is not None
    return 2 * (pattern.species.codes[rows].astype(np.intp) + 1) + pattern.is_solute[rows]


@dataclass
class Tally:
    """Counts of ions. The last axis of each is the kind of ion."""

    levels: np.ndarray
    """By block, and by the richness of their surroundings."""
    rings: np.ndarray
    """By distance from the nearest centre, out to `PROFILE_REACH`."""
    clusters: list[np.ndarray] = field(default_factory=list)
    """The solute of single clusters."""
    patches: list[np.ndarray] = field(default_factory=list)
    """For each tile, the sums of `_patchiness`."""


def count(pattern: Pattern, kinds: Kinds, phases: Phases, progress: Progress | None) -> Tally:
    """Count the ions of each kind by their surroundings."""
    volume = pattern.window.volume
    n_blocks = np.clip(volume / (_BLOCK_SIDE * phases.radius) ** 3, *_N_BLOCKS)
    blocks = _dividing(pattern, np.cbrt(volume / n_blocks))
    levels = np.zeros((np.prod(blocks.shape), _N_LEVELS, len(kinds)), np.int64)
    tally, done = Tally(levels, np.zeros((N_RINGS, len(kinds)), np.int64)), 0
    for rows in _tiles(pattern):
        report(progress, done / len(pattern), STEP)
        tile = Tile(pattern.positions.take(rows, axis=0), pattern.is_solute[rows], phases)
        kind, richness = kinds.numbers(pattern, rows), tile.richness()
        # The root gives the faint edges of clusters more levels than their middles.
        level = (np.sqrt(np.clip(richness / _RICHEST, 0, 0.999)) * _N_LEVELS).astype(np.intp)
        tally.levels += _counted(levels.shape, blocks.index(tile.points), level, kind)
        in_cluster = richness > _IN_CLUSTER
        for parity in (0, 1):
            ions, owner, distance = tile.around_centres(parity)
            ring = (distance * (N_RINGS / PROFILE_REACH / phases.radius)).astype(np.intp)
            near = ring < N_RINGS
            tally.rings += _counted(tally.rings.shape, ring[near], kind[ions[near]])
            held = (in_cluster & tile.is_solute)[ions]
            shape = (owner.max(initial=0) + 1, len(kinds))
            tally.clusters.append(_counted(shape, owner[held], kind[ions[held]]))
        tally.patches.append(_patchiness(tile, kind, len(kinds), in_cluster))
        done += len(rows)
    return tally


def _dividing(pattern: Pattern, side: float) -> VoxelGrid:
    low, high = pattern.window.bounds
    return VoxelGrid.dividing(low, high - low, np.maximum(np.rint((high - low) / side), 1))


def _tiles(pattern: Pattern) -> Iterator[np.ndarray]:
    """Yield the rows of the ions in each tile, in their order. Strays are in none."""
    grid = _dividing(pattern, _TILE_SIDE * pattern.spacing)
    n_tiles = int(np.prod(grid.shape))
    tiles = np.empty(len(pattern), np.min_scalar_type(n_tiles))
    for start in range(0, len(pattern), _CHUNK):
        tiles[start : start + _CHUNK] = grid.index(pattern.positions[start : start + _CHUNK])
    if pattern._inside is not None:
        tiles[~pattern._inside] = n_tiles
    for number in range(n_tiles):
        checkpoint()
        if len(rows := np.flatnonzero(tiles == number)) > 1:
            require_memory(_BYTES_PER_ION * len(rows), "The composition", "Crop the data first.")
            yield rows


def _counted(shape: tuple[int, ...], *indices: np.ndarray) -> np.ndarray:
    flat = indices[0].astype(np.intp)
    for size, index in zip(shape[1:], indices[1:], strict=True):
        flat *= size
        flat += index
    return np.bincount(flat, minlength=int(np.prod(shape))).reshape(shape)


def _patchiness(tile: Tile, kind: np.ndarray, n_kinds: int, in_cluster: np.ndarray) -> np.ndarray:
    """Compare the host, clear of the clusters, in cells that follow each other in depth.

    Each is measured against cells further off, on its own side, so that a gradient counts against
    patches. Returns three sums for each kind: the weighted covariance of its share, the variance
    that chance gives this sum, and the weights.
    """
    side = _CELL_SIDE * tile.phases.spacing
    shape = np.multiply(tile.grid.shape, tile.phases.voxel / side).astype(int) + 1
    grid, used = VoxelGrid.of(tile.grid.low, side, shape), tile.clear_of(in_cluster)
    used &= ~tile.is_solute
    counts = _counted((n_kinds, int(shape.prod())), kind[used], grid.index(tile.points)[used])
    counts = counts.reshape(n_kinds, *shape)
    ions, sums = counts.sum(axis=0), np.zeros((3, n_kinds))
    before, first, second, after = (np.s_[..., i : i - 5 or None] for i in (0, 2, 3, 5))
    wide = _widened(ions)
    with np.errstate(divide="ignore"):
        weights = 1 / ((1 / ions[first] + 1 / wide[before]) * (1 / ions[second] + 1 / wide[after]))
    for number in np.flatnonzero(counts.any(axis=(1, 2, 3))):
        own, mean = counts[number], counts[number].sum() / ions.sum()
        shares, around = own / np.maximum(ions, 1), _widened(own) / np.maximum(wide, 1)
        products = (shares[first] - around[before]) * (shares[second] - around[after])
        sums[:, number] = (weights * products).sum(), (mean * (1 - mean)) ** 2, 1
    return sums * [[1], [weights.sum()], [weights.sum()]]


def _widened(counts: np.ndarray) -> np.ndarray:
    return ndimage.correlate(counts, np.ones((3, 3, 1)), mode="constant")
