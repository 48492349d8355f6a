"""Which elements gather together, in clusters that are richer in them than the matrix?

With two phases, the covariance of two elements is the product of their contrasts. So a group is an
element that clusters, with those whose covariance with it is positive. What a group explains is
then taken out of all other elements, which removes those that are merely displaced by it.
Covariances are those of near pairs less those of far pairs, in which a slow drift cancels.

The elements of the matrix have a positive covariance too. Only the third moment of the local
composition tells the two sides apart: it is positive for what the minority phase is rich in.
"""

from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from napari_ripley.base.stored import stored
from napari_ripley.data.tally import chunks
from napari_ripley.running.stopping import checkpoint
from napari_ripley.spatial.voxels import VoxelGrid, extremes
from napari_ripley.statistics.elements.counts import PairCounts
from napari_ripley.statistics.elements.departures import PairTests
from napari_ripley.statistics.elements.null import Weights
from napari_ripley.statistics.rank_test import SIGNIFICANCE

_LEAST_HOST = 1 / 3
"""The commonest element is the host if this share of the ions holds it. Set by judgement."""
_LEAST_FALL = 0.05
"""Of the covariance, from near pairs to far ones. Derived: spheres of radius up to 7 times the
reach lose more, and waves of composition longer than 9 times the reach lose less."""
# Set by judgement, and checked with benchmarks/correlations.py.
_CHANCE_MEMBER = 0.005
_LEAST_CORRELATION = 0.25
_LEAST_EXCESS = 0.25
"""A member either adds this much to the group's excess of ions in the clusters..."""
_LEAST_ENRICHMENT = 0.1
"""...or is enriched this much, over its own mean, as the group is over the group's."""
_HOST_ENRICHMENT = 0.5
"""The host must be enriched this much, or else show the phases more plainly than the group."""
_RARITY_BONUS = 3.0
"""In standard errors of the skewness: what it takes to call the rarest elements the matrix."""
_EVEN_SKEW = 0.15
"""Derived: that of a phase which fills 46% of the volume. Nearer a half, the host is no solute."""
_CELL = 1.4
"""The side of the cubes in which the skewness is taken, over the radius of a group's best test."""
_PLAIN_MINORITY = 2.0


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
    radius: int
    """That of its best test, in shells."""
    contrast: Weights


def find_groups(tests: PairTests) -> tuple[Group, ...]:
    """Return the groups, the strongest first."""
    if tests.counts.totals[tests.radii[-1] :].sum() == 0:
        return ()
    search = _Search(tests)
    found = []
    first = candidates = search.candidates()
    while candidates:
        found.append(candidates[0])
        search.take_out(candidates[0])
        candidates = search.candidates()
    # Where minority phases fill the whole volume, taking out the others leaves nothing of the last.
    for group in first:
        if search.stands_alone(group):
            found.append(group)
            search.free[group.members] = False
    return tuple(map(search.describe, sorted(found, key=search.strength, reverse=True)))


class _Search:
    def __init__(self, tests: PairTests) -> None:
        self.tests = tests
        self.counts = counts = tests.counts
        self.near = Weights.within(counts, tests.radii[1])
        self.everywhere = Weights.within(counts, len(counts.totals))
        self.contrasts = [
            Weights.within(counts, shells).less_beyond(tests.radii[-1]) for shells in tests.radii
        ]
        self.means = counts.shares @ counts.present
        self.is_host = (np.arange(len(self.means)) == 0) & (self.means > _LEAST_HOST)
        self.free = np.ones(len(self.means), bool)
        self.residuals = counts.present.copy()
        self.taken: list[tuple[np.ndarray, Weights]] = []
        self.cells = cache(partial(_classes_in_cells, counts))

    def candidates(self) -> list[_Candidate]:
        """The groups that a minority phase is rich in: the plain ones first, then by strength."""
        ranked: list[tuple[bool, float, _Candidate]] = []
        seen = set[int]()
        for seed in self._seeds():
            checkpoint()
            if not seen.isdisjoint(seed.members):
                continue
            group = self._grown(seed)
            seen.update(group.members)
            # The host comes last, and does not draw in the groups that stand without it.
            if self.is_host[seed.members].any() and any(
                set(group.members) & set(other.members) for *_, other in ranked
            ):
                continue
            if (minority := self._minority_score(group)) > 0:
                ranked.append((minority > _PLAIN_MINORITY, self.strength(group), group))
        return [group for *_, group in sorted(ranked, key=lambda each: each[:2], reverse=True)]

    def stands_alone(self, group: _Candidate) -> bool:
        """Whether it is plainly a phase of its own, apart from those that were taken out."""
        meets_others = self.tests.attract[group.members][:, ~self.free].any()
        if meets_others or not self.free[group.members].all():
            return False
        return self._skew_score(group, self._marks(group.members), 0) > _PLAIN_MINORITY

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
        names = self.counts.sample.elements
        members, shell = (tuple(names[i] for i in sorted(s)) for s in (group.members, group.shell))
        return Group(members, group.p_value, self.tests.ratio_of(group.members), shell)

    def _marks(self, members: list[int]) -> np.ndarray:
        return self.counts.present[:, members].max(axis=1, keepdims=True)

    def _residual(self, properties: np.ndarray) -> np.ndarray:
        for marks, contrast in self.taken:
            sums = contrast.sums(np.hstack([marks, properties]))[0]
            properties = properties - marks * sums[1:] / sums[0]
        return properties

    def _seeds(self) -> list[_Candidate]:
        """The elements, and then the pairs of them, with more near pairs than far ones."""
        counts = self.counts
        values = self.residuals
        far = self.tests.radii[-1]
        # Where the composition varies, its rich parts hold more pairs, which scatter more.
        outer = Weights(counts, 1 - Weights.within(counts, far).values)
        lift = outer.sums(values) / outer.power(1) / np.outer(self.means, self.means)
        is_cross = ~np.eye(len(self.means), dtype=bool)
        may_start = np.outer(self.free, self.free) & ~self.tests.avoid
        # The host only fills the room around an element that another one avoids.
        may_start &= ~(is_cross & np.logical_or.outer(self.is_host, self.is_host))
        seeds = []
        for shells, contrast in zip(self.tests.radii, self.contrasts, strict=True):
            crowding = contrast.crowding(values, counts.pairs)
            widening = np.maximum(1 + lift, 1) * np.maximum.outer(crowding, crowding) ** is_cross
            scores = contrast.scores(values, widening)
            p_values = scores.above * self.tests.n_tests
            within = Weights.within(counts, shells).sums(values)
            falls = contrast.sums(values) > _LEAST_FALL * within
            # In an ordered lattice the excess within a radius comes and goes, and this is negative.
            taper = np.maximum(1 - counts.mean_distances / counts.edges[min(2 * shells, far)], 0)
            gathers = Weights(counts, taper**2).sums(values) > 0
            passed = (p_values <= SIGNIFICANCE) & falls & gathers & may_start
            for a, b in np.argwhere(np.triu(passed)).tolist():
                seed = _Candidate(sorted({a, b}), [], float(p_values[a, b]), shells, contrast)
                seeds.append(((a != b, self.is_host[a], -scores.z[a, b]), seed))
        return [seed for _, seed in sorted(seeds, key=lambda each: each[0])]

    def _grown(self, group: _Candidate) -> _Candidate:
        while len(joining := self._joining(group, group.contrast)):
            group = group._replace(members=[*group.members, int(joining[0])])
        for element in self._joining(group, self.everywhere).tolist():
            if not self.tests.avoid[element, group.shell].any():
                group = group._replace(
                    members=[*group.members, element], shell=[*group.shell, element]
                )
        return group

    def _joining(self, group: _Candidate, weights: Weights) -> np.ndarray:
        """The elements that go with a group, the plainest first: among it, or else around it."""
        counts = self.counts
        marks = self._marks(group.members)
        share = (counts.shares @ marks).item()
        values = np.hstack([self.residuals, self._residual(marks)])
        crowding = weights.crowding(values, counts.pairs)[-1]
        scores = weights.scores(values, crowding)
        sums = weights.sums(values)
        excess = sums[-1, :-1] / max(sums[-1, -1], 1e-30)
        enrichment = excess * share / self.means
        own = np.diag(sums)[:-1] * (1 - 3 / np.maximum(np.diag(scores.z)[:-1] * crowding**0.5, 3))
        joins = scores.above[-1, :-1] < _CHANCE_MEMBER / len(excess)
        joins &= excess**2 * sums[-1, -1] > _LEAST_CORRELATION**2 * own
        joins &= ~self.tests.avoid[group.members].any(axis=0)
        # Once its own group is taken out, an element can covary with others that it never meets.
        joins &= self.free | self.tests.attract[group.members].any(axis=0)
        if weights is self.everywhere:
            # Elements that drift together are no core and shell, so each must cluster by itself.
            falling = group.contrast.scores(values)
            level = self.near.scores(values)
            joins &= (enrichment > _LEAST_ENRICHMENT) & ~self.is_host
            joins &= np.diag(falling.above)[:-1] < _CHANCE_MEMBER / len(excess)
            joins &= np.diag(falling.z)[:-1] > _LEAST_FALL * np.diag(level.z)[:-1]
        else:
            # The Ni of a superalloy's precipitates would only blur what their Al shows.
            is_plainer = excess**2 * share * (1 - share) > self.means * (1 - self.means)
            joins &= np.where(
                self.is_host,
                (enrichment > _HOST_ENRICHMENT) | is_plainer,
                (enrichment > _LEAST_ENRICHMENT) | (excess > _LEAST_EXCESS),
            )
        joins[group.members] = False
        order = np.argsort(-scores.z[-1, :-1], kind="stable")
        return order[joins[order]]

    def _minority_score(self, group: _Candidate) -> float:
        """Not above 0 for the elements of the matrix, which vary as much as those of clusters."""
        marks = self._marks(group.members)
        values = self._residual(marks)
        if group.contrast.scores(values).z.item() <= 0:
            return 0
        sums = group.contrast.sums(np.hstack([values, self.residuals]))[0]
        # The share of the ions on the group's side, with each element as far as it is enriched.
        excess = sums[1:] / max(sums[0], 1e-30)
        side = min(np.clip(excess * (self.counts.shares @ marks), 0, self.means).sum(), 1)
        # Other groups may hide this one's skewness, but taking them out may also reverse it.
        bonus = _RARITY_BONUS * (1 - 2 * side)
        return max(self._skew_score(group, each, bonus) for each in (marks, values))

    def _skew_score(self, group: _Candidate, values: np.ndarray, bonus: float) -> float:
        """The local composition's skewness over its error, with a `bonus` in counting errors."""
        cells = self.cells(group.radius)
        centred = self.counts.centred(values)[:, 0]
        n = cells.sum(axis=1)
        first, second, third = (cells @ centred**power for power in (1, 2, 3))
        # Products over distinct ions have no counting noise in their mean.
        twos = (first**2 - second) / (n * (n - 1))
        threes = (first**3 - 3 * first * second + 2 * third) / (n * (n - 1) * (n - 2))
        if not threes.any():
            return bonus
        error = np.linalg.norm(threes) / len(threes)
        even = _EVEN_SKEW * max(twos.mean(), 0) ** 1.5
        lead = -even if self.is_host[group.members].any() else even
        return (threes.mean() + lead + bonus * error) / np.hypot(error, even)


def _classes_in_cells(counts: PairCounts, radius: int) -> np.ndarray:
    """Count each class in cubes, leaving out those that are nearly empty."""
    positions = counts.sample.positions
    n_classes = len(counts.shares)
    low, high = extremes(positions)
    voxel = np.maximum(_CELL * counts.edges[radius], (high - low) / 400)
    grid = VoxelGrid.of(low, voxel, (high - low) // voxel + 1)
    sizes = grid.count(positions).ravel().astype(np.int64)
    is_full = sizes >= max(3, float(sizes @ sizes) / len(positions) / 4)
    starts = np.where(is_full, n_classes * is_full.cumsum(), 0)
    cells = np.zeros((is_full.sum() + 1) * n_classes)
    for rows in chunks(len(positions)):
        firsts = starts.take(grid.index(positions[rows]))
        np.add.at(cells, firsts + counts.sample.classes[rows], 1.0)
    return cells.reshape(-1, n_classes)[1:]
