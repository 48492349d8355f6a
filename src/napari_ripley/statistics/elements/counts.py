"""Pairs of ions, counted by their distance and by what the two are made of."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_ripley.base.wording import Remark, joined, length
from napari_ripley.data.atoms import atom_matrix
from napari_ripley.data.pattern import Pattern
from napari_ripley.data.species import count_species
from napari_ripley.running.memory import select_rows
from napari_ripley.running.progress import Progress, report
from napari_ripley.spatial.pairs import count_pairs
from napari_ripley.spatial.regions import Box
from napari_ripley.spatial.voxels import VoxelGrid
from napari_ripley.statistics.elements.multiple_hits import pairs_of_multiple_hits

# Both keep the histograms of all pairs of species within a processor's cache.
_MOST_ELEMENTS = 32
_MOST_SPECIES = 96
MOST_IONS = 6_000_000
"""Set by judgement: a few seconds' work, and room for dozens of the sparsest precipitates."""
_CUBE = 6
"""The side of a sample's cubes over the reach, at which they keep four pairs in five."""
_CHUNK = 1 << 22


@dataclass(frozen=True, eq=False)
class IonSample:
    """The ions that take part, in the order of the file. Ions of equal atoms share a class."""

    positions: np.ndarray
    classes: np.ndarray
    elements: list[str]
    """The commonest first."""
    atoms: np.ndarray
    """For each class, its atoms of each element."""
    cube: float | None
    """The side of the cubes that were drawn from a large specimen."""
    notes: list[str]


@dataclass(frozen=True, eq=False)
class PairCounts:
    sample: IonSample
    width: float
    pairs: np.ndarray
    """Ordered pairs, by shell, the centre's class and the neighbour's."""
    left_out: np.ndarray
    """Likewise, those of multiple hits."""

    @property
    def n_ions(self) -> int:
        return len(self.sample.classes)

    @cached_property
    def shares(self) -> np.ndarray:
        return np.bincount(self.sample.classes) / self.n_ions

    @cached_property
    def totals(self) -> np.ndarray:
        return self.pairs.sum(axis=(1, 2))

    @property
    def edges(self) -> np.ndarray:
        return self.width * np.arange(len(self.pairs) + 1)

    @property
    def mean_distances(self) -> np.ndarray:
        return 0.75 * np.diff(self.edges**4) / np.diff(self.edges**3)

    @cached_property
    def present(self) -> np.ndarray:
        """For each class, 1 for the elements that it holds. Tests count an ion once."""
        return (self.sample.atoms > 0).astype(float)

    def centred(self, values: np.ndarray) -> np.ndarray:
        return values - self.shares @ values


def count_elements(
    sample: IonSample, width: float, n_shells: int, threads: int, progress: Progress | None
) -> PairCounts:
    radii = width * np.arange(1, n_shells + 1)
    pairs = count_pairs(
        sample.positions, radii, classes=sample.classes, workers=threads, progress=progress
    ).transpose(2, 0, 1)
    report(progress, 1, "Looking for multiple hits")
    left_out = pairs_of_multiple_hits(sample.positions, sample.classes, radii, pairs)
    return PairCounts(sample, width, np.ascontiguousarray(pairs - left_out), left_out)


def elements_of(pattern: Pattern) -> tuple[list[str], np.ndarray, list[str]]:
    """Return the commonest elements, each species' atoms of them, and the names of the others."""
    if pattern.species is None:
        return [], np.zeros((0, 0), int), []
    counts, names = count_species(pattern.species), list(map(str, pattern.species.categories))
    order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    common = order[:_MOST_SPECIES]
    species = [names[index] for index in common]
    elements, matrix = atom_matrix(species, pattern._atoms_of(species))
    ranks = np.argsort(-(counts[common] @ (matrix > 0)), kind="stable")
    kept = ranks[:_MOST_ELEMENTS]
    atoms = np.zeros((len(names), len(kept)), int)
    atoms[common] = matrix[:, kept]
    others = [elements[i] for i in ranks[_MOST_ELEMENTS:]]
    return [elements[i] for i in kept], atoms, others + [names[i] for i in order[_MOST_SPECIES:]]


def take_sample(pattern: Pattern, reach: float, seed: int) -> IonSample:
    assert pattern.species is not None
    elements, atoms, others = elements_of(pattern)
    notes = [f"Too many kinds of ion, so the rarest are left out: {joined(others)}."] * bool(others)
    positions, codes, cube = pattern.positions, pattern.species.codes, None
    if len(pattern) > MOST_IONS:
        cube = _CUBE * reach
        chosen = _in_some_cubes(pattern, cube, seed)
        positions, codes = select_rows(positions, chosen), select_rows(codes, chosen)
        notes.append(
            Remark(
                f"Pairs of elements were counted in a sample of {len(codes):,} of the "
                f"{len(pattern):,} ions: cubes of {length(cube)} nm, drawn from the whole specimen."
            )
        )
    # The last row is for the code -1 of unranged ions.
    atoms = np.vstack([atoms, np.zeros(len(elements), int)])
    occurs = np.zeros(len(atoms), bool)
    occurs[codes] = True
    classes = np.zeros(len(atoms), np.uint8)
    distinct, numbers = np.unique(atoms[occurs], axis=0, return_inverse=True)
    classes[occurs] = numbers.ravel()
    found = np.asarray(distinct.any(axis=0))
    names = [name for name, is_found in zip(elements, found, strict=True) if is_found]
    return IonSample(positions, classes[codes], names, distinct[:, found], cube, notes)


def _in_some_cubes(pattern: Pattern, side: float, seed: int) -> np.ndarray:
    window, positions = pattern.window, pattern.positions
    grid = VoxelGrid.of(window.bounds[0], side, window.sides // side + 1)
    counts = grid.count(positions).ravel()
    order = np.random.default_rng(seed).permutation(len(counts))
    drawn = np.zeros(len(counts), bool)
    drawn[order[: np.searchsorted(counts[order].cumsum(), MOST_IONS) + 1]] = True
    starts = range(0, len(positions), _CHUNK)
    return np.concatenate([drawn[grid.index(positions[at : at + _CHUNK])] for at in starts])


def kept_by_sampling(counts: PairCounts, share: float) -> np.ndarray | float:
    """The part of an ion's neighbours in each shell that a sample of that `share` holds too."""
    if (side := counts.sample.cube) is None:
        return 1.0
    same_cube = Box(0, side).mean_overlap(counts.mean_distances) / side**3
    return same_cube + (1 - same_cube) * share
