"""Which elements gather together, in clusters that are richer in them than the matrix?

With two phases, the covariance of two elements is the product of their contrasts. So a group is an
element that clusters, with those whose covariance with it is positive. What a group explains is
then taken out of all other elements, which removes those that are merely displaced by it.
Covariances are those of near pairs less those of far pairs, in which a slow drift cancels.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from napari_ripley.base.stored import stored
from napari_ripley.running.stopping import checkpoint
from napari_ripley.spatial.voxels import VoxelGrid, extremes
from napari_ripley.statistics.elements.counts import PairCounts
from napari_ripley.statistics.elements.null import Weights
from napari_ripley.statistics.elements.tables import n_tests, tested_shells
from napari_ripley.statistics.rank_test import SIGNIFICANCE

_LEAST_HOST = 1 / 3
"""The commonest element is the host if this share of the ions holds it. Set by judgement."""
_LEAST_FALL = 0.05
"""Of the covariance, from near pairs to far ones. Derived: spheres of radius up to 7 times the
reach lose more, and waves of composition longer than 9 times the reach lose less."""
_MOST_NEGATIVE_SKEW = -0.8
"""Derived: that of a phase which fills two thirds of the volume, and so is the matrix."""
# Set by judgement, and checked with benchmarks/correlations.py.
_CHANCE_MEMBER = 0.005
_LEAST_CORRELATION = 0.25
_LEAST_EXCESS = 0.25
"""A member either adds this much to the group's excess of ions in the clusters..."""
_LEAST_ENRICHMENT = 0.1
"""...or is enriched this much, over its own mean, as the group is over the group's."""
_PLAIN_SKEW = 2.0


@stored("Group", "elements", "p_value", "ratio", "shell")
@dataclass(frozen=True)
class Group:
    elements: tuple[str, ...]
    p_value: float
    """Allowing for all the pairs and radii that might have started a group."""
    ratio: float
    """How many times as common as at random its close pairs are."""
    shell: tuple[str, ...]
    """The members that gather beside the others, rather than among them."""


class _Candidate(NamedTuple):
    members: list[int]
    shell: list[int]
    p_value: float
    contrast: Weights


def find_groups(counts: PairCounts) -> tuple[Group, ...]:
    """Return the groups, the strongest first."""
    if counts.totals[tested_shells(counts)[-1] :].sum() == 0:
        return ()
    search, found = _Search(counts), []
    while (best := search.next_group()) is not None:
        found.append(best)
        search.take_out(best)
    return tuple(map(search.describe, sorted(found, key=search.strength, reverse=True)))


class _Search:
    def __init__(self, counts: PairCounts) -> None:
        self.counts, self.shells = counts, tested_shells(counts)
        self.contrasts = [
            Weights.within(counts, shells).less_beyond(self.shells[-1]) for shells in self.shells
        ]
        self.near = Weights.within(counts, self.shells[1])
        self.everywhere = Weights.within(counts, len(counts.totals))
        self.means = counts.shares @ counts.present
        self.host = int(self.means.argmax()) if self.means.max() > _LEAST_HOST else None
        self.minor = (np.arange(len(self.means)) != self.host) & (self.means <= 0.5)
        self.free = self.minor.copy()
        self.residuals = counts.present.copy()
        self.taken: list[tuple[np.ndarray, Weights]] = []
        self.cells = _classes_in_cells(counts)

    def next_group(self) -> _Candidate | None:
        ranked, seen = [], set[int]()
        for seed in self._seeds():
            checkpoint()
            if seen.isdisjoint(seed.members):
                candidate = self._grown(seed)
                seen.update(candidate.members)
                if (rank := self._rank(candidate)) is not None:
                    ranked.append((rank, candidate))
        return max(ranked, key=lambda each: each[0])[1] if ranked else None

    def take_out(self, group: _Candidate) -> None:
        self.free[group.members] = False
        self.taken.append((self._residual(self._marks(group.members)), group.contrast))
        self.residuals = self._residual(self.counts.present)

    def strength(self, group: _Candidate) -> float:
        """The excess of close pairs, in its standard deviations but for a constant."""
        marks = self._marks(group.members)
        mean = (self.counts.shares @ marks).item()
        return self.near.sums(marks).item() / (mean * (1 - mean))

    def describe(self, group: _Candidate) -> Group:
        names, marks = self.counts.sample.elements, self._marks(group.members)[:, 0]
        close = marks @ self.counts.pairs[: self.shells[1]].sum(axis=0)
        ratio = close @ marks / close.sum() / (self.counts.shares @ marks)
        members, shell = (tuple(names[i] for i in sorted(s)) for s in (group.members, group.shell))
        return Group(members, group.p_value, float(ratio), shell)

    def _marks(self, members: list[int]) -> np.ndarray:
        return self.counts.present[:, members].max(axis=1, keepdims=True)

    def _residual(self, properties: np.ndarray) -> np.ndarray:
        for marks, contrast in self.taken:
            sums = contrast.sums(np.hstack([marks, properties]))[0]
            properties = properties - marks * sums[1:] / sums[0] * (sums[0] > 0)
        return properties

    def _seeds(self) -> list[_Candidate]:
        """The elements, and then the pairs of them, with more near pairs than far ones."""
        counts, values, far = self.counts, self.residuals, self.shells[-1]
        # Where the composition varies, its rich parts hold more pairs, which scatter more.
        outer = Weights(counts, 1 - Weights.within(counts, far).values)
        lift = outer.sums(values) / outer.power(1) / np.outer(self.means, self.means)
        is_cross = ~np.eye(len(self.means), dtype=bool)
        seeds = []
        for shells, contrast in zip(self.shells, self.contrasts, strict=True):
            crowding = contrast.crowding(values, counts.pairs)
            widening = np.maximum(1 + lift, 1) * np.maximum.outer(crowding, crowding) ** is_cross
            scores = contrast.scores(values, widening)
            p_values = scores.above * n_tests(counts)
            falls = contrast.sums(values) > _LEAST_FALL * Weights.within(counts, shells).sums(
                values
            )
            # In an ordered lattice the excess within a radius comes and goes, and this is negative.
            taper = np.maximum(1 - counts.mean_distances / counts.edges[min(2 * shells, far)], 0)
            gathers = Weights(counts, taper**2).sums(values) > 0
            passed = (p_values <= SIGNIFICANCE) & falls & gathers & np.outer(self.free, self.free)
            for a, b in np.argwhere(np.triu(passed)).tolist():
                seed = _Candidate(sorted({a, b}), [], float(p_values[a, b]), contrast)
                seeds.append(((a != b, -scores.z[a, b]), seed))
        return [seed for _, seed in sorted(seeds, key=lambda each: each[0])]

    def _grown(self, group: _Candidate) -> _Candidate:
        while len(joining := self._joining(group, group.contrast)):
            group = group._replace(members=[*group.members, int(joining[0])])
        shell = self._joining(group, self.everywhere).tolist()
        return group._replace(members=group.members + shell, shell=shell)

    def _joining(self, group: _Candidate, weights: Weights) -> np.ndarray:
        """The elements that go with a group, the plainest first: among it, or else around it."""
        counts, marks = self.counts, self._marks(group.members)
        values = np.hstack([self.residuals, self._residual(marks)])
        crowding = weights.crowding(values, counts.pairs)[-1]
        scores, sums = weights.scores(values, crowding), weights.sums(values)
        excess = sums[-1, :-1] / max(sums[-1, -1], 1e-30)
        own = np.diag(sums)[:-1] * (1 - 3 / np.maximum(np.diag(scores.z)[:-1] * crowding**0.5, 3))
        joins = self.minor & (scores.above[-1, :-1] < _CHANCE_MEMBER / len(excess))
        joins &= excess**2 * sums[-1, -1] > _LEAST_CORRELATION**2 * own
        joins &= counts.shares @ np.maximum(marks, counts.present) <= 0.5
        is_enriched = excess * (counts.shares @ marks) > _LEAST_ENRICHMENT * self.means
        if weights is self.everywhere:
            # Elements that drift together are no core and shell, so each must cluster by itself.
            falling, level = group.contrast.scores(values), self.near.scores(values)
            joins &= is_enriched & (np.diag(falling.above)[:-1] < _CHANCE_MEMBER / len(excess))
            joins &= np.diag(falling.z)[:-1] > _LEAST_FALL * np.diag(level.z)[:-1]
        else:
            joins &= is_enriched | (excess > _LEAST_EXCESS)
        joins[group.members] = False
        order = np.argsort(-scores.z[-1, :-1], kind="stable")
        return order[joins[order]]

    def _rank(self, group: _Candidate) -> tuple[bool, bool, float] | None:
        """Return None for the elements of the matrix, which vary as much as those of clusters."""
        marks = self._marks(group.members)
        skew, certainty = self._skew(self._residual(marks))
        is_minority = certainty > _PLAIN_SKEW
        if certainty < -_PLAIN_SKEW and skew < _MOST_NEGATIVE_SKEW:
            return None
        with_host = False
        if self.host is not None:
            values = np.hstack([self._residual(marks), self.residuals[:, [self.host]]])
            sums = group.contrast.sums(values)
            with_host = bool(sums[0, 1] > 0)
            # Like the Al of a superalloy's precipitates, which may hold more Ni too.
            outdoes = sums[0, 0] * self.means[self.host] > 2 * sums[0, 1] * (
                self.counts.shares @ marks
            )
            if with_host and not (is_minority and outdoes.item()):
                return None
        return is_minority, not with_host, self.strength(group)

    def _skew(self, values: np.ndarray) -> tuple[float, float]:
        """The skewness of the local composition, without counting noise, and its standard score.

        It is positive if the rich parts are the smaller share of the volume.
        """
        centred, n = self.counts.centred(values)[:, 0], self.cells.sum(axis=1)
        first, second, third = (self.cells @ centred**power for power in (1, 2, 3))
        twos = (first**2 - second) / (n * (n - 1))
        threes = (first**3 - 3 * first * second + 2 * third) / (n * (n - 1) * (n - 2))
        if twos.sum() <= 0 or not threes.any():
            return 0.0, 0.0
        return threes.mean() / twos.mean() ** 1.5, threes.sum() / np.linalg.norm(threes)


def _classes_in_cells(counts: PairCounts) -> np.ndarray:
    """Count each class in cubes of half the reach, leaving out those that are nearly empty."""
    positions, n_classes = counts.sample.positions, len(counts.shares)
    low, high = extremes(positions)
    voxel = np.maximum(counts.edges[-1] / 2, (high - low) / 400)
    voxels = VoxelGrid.of(low, voxel, (high - low) // voxel + 1).index(positions)
    sizes = np.bincount(voxels)
    is_full = sizes >= max(3, float(sizes @ sizes) / len(voxels) / 4)
    rows = np.where(is_full, is_full.cumsum(), 0)[voxels]
    cells = np.bincount(
        rows * n_classes + counts.sample.classes, minlength=(is_full.sum() + 1) * n_classes
    )
    return cells.reshape(-1, n_classes)[1:].astype(float)
