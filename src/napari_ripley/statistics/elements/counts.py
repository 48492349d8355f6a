"""Pairs of ions, counted by their distance and by what the two are made of."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from napari_ripley.base.wording import Remark, joined, length, percent
from napari_ripley.data.pattern import Pattern
from napari_ripley.data.tally import Tally, chunks
from napari_ripley.running.memory import select_rows
from napari_ripley.running.parallel import side_by_side
from napari_ripley.running.progress import Progress, portion, report
from napari_ripley.spatial.hashing import uniform_hashes
from napari_ripley.spatial.pair_samples import neighbours_by_shell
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
_CENTRES = 3000
_FEWEST_THINNED = 1_000_000
"""The commonest class keeps at least so many ions. Set by judgement: a second's work."""
_THINNING_NOISE = 0.1
"""How much thinning may add to the variance of the other classes' share. Set by judgement."""


class Shells(NamedTuple):
    width: float
    number: int

    @property
    def radii(self) -> np.ndarray:
        return self.width * np.arange(1, self.number + 1)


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
    share: float
    """The part of the ions that those cubes hold."""
    notes: list[str]
    seed: int

    @cached_property
    def sizes(self) -> np.ndarray:
        parts = (self.classes[rows] for rows in chunks(len(self.classes)))
        return np.sum([np.bincount(each, minlength=len(self.atoms)) for each in parts], axis=0)

    @cached_property
    def centres(self) -> np.ndarray:
        """The positions of a few ions."""
        n_ions = len(self.classes)
        rows = np.random.default_rng(self.seed).choice(n_ions, min(n_ions, _CENTRES), replace=False)
        return self.positions[rows]

    def degrees(self, shells: Shells) -> np.ndarray:
        """Count the neighbours of the `centres` (rows) in each shell, as thinning gives them."""
        positions, classes, weights = self.thinned
        if (weights == 1).all():
            return neighbours_by_shell(positions, self.centres, *shells)
        counts = np.zeros((len(self.centres), shells.number))
        for weight in np.unique(weights):
            among = select_rows(positions, (weights == weight).take(classes))
            counts += weight * neighbours_by_shell(among, self.centres, *shells)
        return counts

    @cached_property
    def thinned(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The positions and classes whose pairs are counted, and each class's weight.

        In a dilute alloy nearly all pairs are of the host, and say little. So a random part of
        the commonest class stands for all of it, as the controls of a case-control study do.
        """
        common = self.sizes.argmax()
        others = 1 - self.sizes[common] / len(self.classes)
        share = max(others / (others + _THINNING_NOISE), _FEWEST_THINNED / self.sizes[common])
        if share > 0.9:
            return self.positions, self.classes, np.ones(len(self.sizes))
        kept = self.classes != common
        salt = np.uint64(np.random.default_rng(self.seed).integers(2**63))
        for rows in chunks(len(kept)):
            kept[rows] |= uniform_hashes(self.positions[rows], salt) < share
        classes = select_rows(self.classes, kept)
        return select_rows(self.positions, kept), classes, self.sizes / np.bincount(classes)


@dataclass(frozen=True, eq=False)
class PairCounts:
    sample: IonSample
    width: float
    pairs: np.ndarray
    """Ordered pairs, by shell, the centre's class and the neighbour's."""
    left_out: np.ndarray
    """Likewise, those of multiple hits."""
    degrees: np.ndarray
    """The neighbours of some ions, by shell."""
    weights: np.ndarray
    """The ions of each class for which one was counted."""

    @property
    def n_ions(self) -> int:
        return len(self.sample.classes)

    @cached_property
    def shares(self) -> np.ndarray:
        return self.sample.sizes / self.n_ions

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
        return np.minimum(self.sample.atoms, 1.0)

    def centred(self, values: np.ndarray) -> np.ndarray:
        return values - self.shares @ values


def count_elements(
    sample: IonSample, wanted: set[Shells], threads: int, progress: Progress | None
) -> dict[Shells, PairCounts]:
    """Count the pairs in each set of shells. Those of one width share the work."""
    positions, classes, weights = sample.thinned
    by_width: dict[float, list[np.ndarray]] = {}
    counts = {}
    for number, shells in enumerate(sorted(wanted, reverse=True)):
        step = portion(progress, number / len(wanted), (number + 1) / len(wanted))
        if shells.width not in by_width:
            options: dict[str, Any] = {"classes": classes, "workers": threads, "progress": step}
            by_width[shells.width] = side_by_side(
                threads,
                partial(count_pairs, positions, shells.radii, **options),
                partial(sample.degrees, shells),
            )
        pairs, degrees = (each[..., : shells.number] for each in by_width[shells.width])
        pairs = pairs.transpose(2, 0, 1) * np.outer(weights, weights)
        report(step, 1, "Looking for multiple hits")
        left_out = pairs_of_multiple_hits(sample.positions, sample.classes, shells.radii, pairs)
        kept = np.ascontiguousarray(pairs - left_out)
        counts[shells] = PairCounts(sample, shells.width, kept, left_out, degrees, weights)
    return counts


def elements_of(tally: Tally) -> tuple[list[str], np.ndarray, list[str]]:
    """Return the commonest elements, each kind's atoms of them, and the names of the others."""
    ranged = np.flatnonzero(tally.is_ranged)
    totals = pd.Series(tally.totals[ranged]).groupby(np.array(tally.species)[ranged], sort=False)
    by_count = ranged[np.argsort(-totals.transform("sum").to_numpy(), kind="stable")]
    species = list(dict.fromkeys(tally.species[kind] for kind in by_count))
    rare = set(species[_MOST_SPECIES:])
    common = [kind for kind in by_count if tally.species[kind] not in rare]
    elements, matrix = tally.atoms_of(common)
    ranks = np.argsort(-(tally.totals[common] @ (matrix > 0)), kind="stable")
    kept = ranks[:_MOST_ELEMENTS]
    atoms = np.zeros((len(tally), len(kept)))
    atoms[common] = matrix[:, kept]
    others = [elements[i] for i in ranks[_MOST_ELEMENTS:]] + species[_MOST_SPECIES:]
    return [elements[i] for i in kept], atoms, others


def take_sample(pattern: Pattern, reach: float, seed: int) -> IonSample:
    tally = Tally(pattern)
    elements, atoms, others = elements_of(tally)
    notes = [f"Too many kinds of ion, so the rarest are left out: {joined(others)}."] * bool(others)
    positions = pattern.positions
    kinds = np.concatenate([tally.kinds(rows) for rows in chunks(len(pattern))])
    cube = None
    if len(pattern) > MOST_IONS:
        cube = _CUBE * reach
        chosen = _in_some_cubes(pattern, cube, seed)
        positions = select_rows(positions, chosen)
        kinds = select_rows(kinds, chosen)
        notes.append(
            Remark(
                f"Pairs of elements were counted in a sample of {len(kinds):,} of the "
                f"{len(pattern):,} ions: cubes of {length(cube)} nm, drawn from the whole specimen."
            )
        )
    share = len(kinds) / len(pattern)
    if pattern._n_repeated:
        positions, kinds = _one_at_each_position(positions, kinds, seed)
    occurs = np.zeros(len(atoms), bool)
    occurs[kinds] = True
    classes = np.zeros(len(atoms), np.uint8)
    distinct, numbers = np.unique(atoms[occurs], axis=0, return_inverse=True)
    classes[occurs] = numbers.ravel()
    found = np.asarray(distinct.any(axis=0))
    names = [name for name, is_found in zip(elements, found, strict=True) if is_found]
    atoms = distinct[:, found]
    sample = IonSample(positions, classes[kinds], names, atoms, cube, share, notes, seed)
    if (weight := sample.thinned[2].max()) > 1:
        notes.append(
            Remark(
                f"In the pairs of elements, {percent(1 / weight)} of the commonest ions stand for "
                "all of them. The tests and the bands allow for that."
            )
        )
    return sample


def _one_at_each_position(
    positions: np.ndarray, kinds: np.ndarray, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Copied rows would make every element gather.

    Rounding can put unlike ions together, so the kind is drawn from all that share the position.
    """
    hashes = [uniform_hashes(positions[rows] + 0, np.uint64(1)) for rows in chunks(len(kinds))]
    tied = np.flatnonzero(pd.Series(np.concatenate(hashes)).duplicated(keep=False))
    _, first, places = np.unique(positions[tied], return_index=True, return_inverse=True, axis=0)
    order = np.random.default_rng(seed).permutation(len(tied))
    drawn = kinds.copy()
    drawn[tied[first[places.ravel()[order]]]] = kinds[tied[order]]
    kept = np.ones(len(kinds), bool)
    kept[np.delete(tied, first)] = False
    return select_rows(positions, kept), drawn[kept]


def _in_some_cubes(pattern: Pattern, side: float, seed: int) -> np.ndarray:
    window = pattern.window
    positions = pattern.positions
    grid = VoxelGrid.of(window.bounds[0], side, window.sides // side + 1)
    counts = grid.count(positions).ravel()
    order = np.random.default_rng(seed).permutation(len(counts))
    drawn = np.zeros(len(counts), bool)
    drawn[order[: np.searchsorted(counts[order].cumsum(), MOST_IONS) + 1]] = True
    return np.concatenate([drawn[grid.index(positions[rows])] for rows in chunks(len(positions))])


def kept_by_sampling(counts: PairCounts) -> np.ndarray | float:
    """The part of an ion's neighbours in each shell that the sample holds too."""
    if (side := counts.sample.cube) is None:
        return 1.0
    same_cube = Box(0, side).mean_overlap(counts.mean_distances) / side**3
    return same_cube + (1 - same_cube) * counts.sample.share
