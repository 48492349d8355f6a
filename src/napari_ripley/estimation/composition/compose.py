"""Work out the composition from a pattern and the values of its estimate."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from napari_ripley.base.quantities import IONIC
from napari_ripley.base.wording import Remark, joined
from napari_ripley.data.pattern import Pattern
from napari_ripley.data.tally import Tally
from napari_ripley.estimation.composition import departures
from napari_ripley.estimation.composition.mixing import (
    Levels,
    feasible,
    jackknife,
    leaving_out,
    lever,
    shares,
)
from napari_ripley.estimation.composition.result import PHASES, Composition
from napari_ripley.estimation.composition.surroundings import PROFILE_REACH, Phases
from napari_ripley.estimation.composition.tally import N_RINGS, count_by_surroundings
from napari_ripley.running.progress import Progress

Value = tuple[float, float, float]
"""A value and the ends of its interval."""

_MOST_KINDS = 300
"""More species than this are labels, such as cluster numbers. Set by judgement."""
_FEWEST_BLOCKS = 1.5
"""With clusters in fewer blocks, in effect, the jackknife has nothing to compare."""


def compose(
    pattern: Pattern, values: Mapping[str, Value], level: float, progress: Progress | None = None
) -> tuple[Composition, list[str]]:
    """Return the composition of clusters with these estimated values, and the notes on it."""
    names = ("cluster_concentration", "background_concentration", "weighted_radius")
    if pattern.species is None or not values.keys() >= set(names):
        return Composition(), []
    rich, poor, radius = (values[name] for name in names)
    tally = Tally(pattern, unranged="(unranged)")
    if len(tally) > _MOST_KINDS:
        return Composition(), [f"No composition is given for more than {_MOST_KINDS} species."]
    faint = ["No composition is given, since too few clusters stand out from the matrix."]
    if rich[0] <= max(poor[0], pattern.solute_fraction) or radius[0] <= 0:
        return Composition(), faint
    phases = Phases(rich[0], poor[0], radius[0], pattern.spacing)
    counts = count_by_surroundings(pattern, tally, phases, progress)
    levels = Levels(counts.levels, tally.is_solute)
    elements = tally.elements
    atoms = tally.atoms
    mixture = _Mixture(levels, atoms, tally.totals)
    if mixture.n_blocks < _FEWEST_BLOCKS or not np.isfinite(mixture.at(rich[0], poor[0])).all():
        return Composition(), faint

    members = (atoms > 0) * 1.0
    # The main element makes way for every other, so it shows whatever they do.
    minor = np.arange(len(elements)) != np.argmax(mixture.mean[0] * ~tally.is_solute @ atoms)
    mixed = departures.scattered(counts, members)
    elsewhere = departures.patchy(counts, members)
    signs = departures.layering(levels, members) * minor * ~mixed
    signs[elsewhere & (signs < 0)] = 0  # other precipitates keep their distance from the clusters
    layered = bool(signs.any() or elsewhere.any())
    columns, margins = mixture.intervals(rich, poor, level, layered=layered)
    order = np.argsort(-columns["cluster"], kind="stable")

    def named(chosen: np.ndarray) -> tuple[str, ...]:
        return tuple(elements[index] for index in order if chosen[index])

    found = Composition(
        pd.DataFrame({"element": elements, **columns}).iloc[order].reset_index(drop=True),
        _profile(tally, counts.rings, order, radius[0]),
        margins[:, order][:, :, order],
        layered=named(signs != 0),
        mixed=named(mixed),
        elsewhere=named(elsewhere & minor),
    )
    molecular = atoms.sum(axis=1).max() > 1 and pattern._percent == IONIC
    return found, _notes(found, named(signs > 0), named(signs < 0), molecular=molecular)


class _Mixture:
    """The two phases' shares of atoms, as functions of their solute concentrations."""

    def __init__(self, levels: Levels, atoms: np.ndarray, totals: np.ndarray) -> None:
        self._levels = levels
        self._atoms = atoms
        # A solute ion counts by its chance of being a cluster's. That is near 1 at the rim too, so
        # the shares are those of whole clusters. Host ions are the clusters' only deep within.
        self._solute = levels.sample(levels.excess / levels.solute)
        self._host = levels.sample(levels.excess**2)
        self.n_blocks = min(self._solute.n_blocks, self._host.n_blocks)
        left_out = leaving_out(levels.counts.sum(axis=1))
        self.mean = shares(totals - left_out[0] + left_out)

    def _cluster(self, rich: float) -> np.ndarray:
        lines = (self._levels.extrapolated(each, rich) for each in (self._solute, self._host))
        return np.where(self._levels.is_solute, *lines)

    def _cluster_share(self, mean: np.ndarray, rich: float, poor: float) -> np.ndarray:
        return (self._levels.solute_in(mean) - poor) / (rich - poor)

    def _split(self, cluster: np.ndarray, mean: np.ndarray, rich: float, poor: float) -> np.ndarray:
        """Return the shares of atoms in both phases, along the last axis but one."""
        matrix = lever(cluster, mean, self._cluster_share(mean, rich, poor))
        return shares(np.stack([cluster, matrix], axis=-2) @ self._atoms)

    def at(self, rich: float, poor: float) -> np.ndarray:
        """Return the shares as measured, which may be negative, with the jackknife's rows."""
        return self._split(self._cluster(rich), self.mean, rich, poor)

    def best(self, rich: float, poor: float) -> np.ndarray:
        """Return the nearest shares that leave none negative in either phase."""
        mean = self.mean[0]
        most = mean / np.maximum(self._cluster_share(mean, rich, poor), 1e-12)
        cluster = feasible(self._cluster(rich)[0], most, self._levels.is_solute)
        return np.clip(self._split(cluster, mean, rich, poor), 0, 1)

    def _one_more_ion(self, rich: float, poor: float) -> np.ndarray:
        """Return what one more ion of each kind would change, which a count of zero hides."""
        is_solute = self._levels.is_solute
        cluster = self._cluster(rich)[0]
        peers = is_solute[:, None] == is_solute
        changes = np.eye(len(peers)) - shares(peers * np.maximum(cluster, 1e-12))
        weights = []
        for sample in (self._solute, self._host):
            contrast = self._levels.solute_in(sample.counts - sample.matrix)[0, 0]
            weights.append(sample.ion_weight * (rich - poor) * sample.counts[0].sum() / contrast)
        moved = cluster + np.where(is_solute, *weights)[:, None] * changes
        return self._split(moved, self.mean[0], rich, poor)

    def intervals(
        self, rich: Value, poor: Value, level: float, *, layered: bool
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Return the table's columns, and `Composition.margins`."""
        measured = self.at(rich[0], poor[0])
        best = self.best(rich[0], poor[0])
        counting = np.concatenate(
            [jackknife(measured), self._one_more_ion(rich[0], poor[0]) - measured[0]]
        )
        counting *= stdtrit(max(self.n_blocks - 1, 2), (1 + level) / 2)
        # The clusters can be no poorer than the whole, nor the matrix as rich as they are.
        mean = self._levels.solute_in(self.mean[0])[0]
        least = (mean + rich[0]) / 2
        most = (max(mean, poor[0]) + rich[0]) / 2
        ends = [
            [self.at(end if end > max(mean, poor[0]) else least, poor[0])[0] for end in rich[1:]],
            [self.at(rich[0], min(end, most))[0] for end in poor[1:]],
        ]
        if layered:
            ends.append(self._layers(rich[0], poor[0]))
        shifts = np.array(ends) - measured[0]
        variance = (counting**2).sum(axis=0)
        below = np.sqrt(variance + (np.minimum(shifts.min(axis=1), 0) ** 2).sum(axis=0))
        above = np.sqrt(variance + (np.maximum(shifts.max(axis=1), 0) ** 2).sum(axis=0))
        columns = {}
        for phase, *ends in zip(PHASES, best, best - below, best + above, strict=True):
            for suffix, end in zip(("", "_low", "_high"), ends, strict=True):
                columns[phase + suffix] = np.clip(end, 0, 1)
        deviations = np.concatenate([counting, np.concatenate(shifts) / np.sqrt(2)])
        return columns, np.einsum("npi,npj->pij", deviations, deviations)

    def _layers(self, rich: float, poor: float) -> list[np.ndarray]:
        """Return how far the shares move with the weight of the rims, where that matters."""
        cluster = self._cluster(rich)[0]
        wide = self._levels.extrapolated(self._levels.sample(self._levels.excess), rich)[0]
        gap = wide - cluster
        return [self._split(cluster + sign * gap, self.mean[0], rich, poor) for sign in (-1, 1)]


def _profile(tally: Tally, rings: np.ndarray, order: np.ndarray, radius: float) -> pd.DataFrame:
    """Return the composition ring by ring, and in each ring with the elements in this order."""
    table = tally.table((np.arange(N_RINGS) + 0.5) * PROFILE_REACH * radius / N_RINGS, rings)
    rows = np.arange(len(table)).reshape(len(order), -1)[order]
    return table.iloc[rows.T.ravel()].reset_index(drop=True)


def _notes(
    found: Composition, outer: tuple[str, ...], inner: tuple[str, ...], *, molecular: bool
) -> list[str]:
    notes: list[str] = []
    if molecular:
        notes.append(
            Remark(
                "The composition is of atoms, with molecular ions split. The cluster and "
                "background concentrations count each solute ion once, so they differ from its "
                "sums."
            )
        )
    if found.layered:
        sides = [(outer, "further out"), (inner, "further in")]
        where = ", and ".join(f"{joined(names)} {side}" for names, side in sides if names)
        notes.append(
            f"The clusters are not uniform, with {where} than the solute as a whole: they have a "
            "core and a shell, or small ones differ from large. Their composition is a mean over "
            "the part that is rich in solute, with wider intervals, and a shell beyond that part "
            "counts as matrix. See the composition by distance."
        )
    if found.mixed:
        notes.append(
            f"The clusters differ from one another in their shares of {joined(found.mixed)}, and "
            "their composition is a mean over all. If they are of two kinds, estimate each with "
            "its own solute."
        )
    if found.elsewhere:
        notes.append(
            f"Away from these clusters the host is patchy in {joined(found.elsewhere)}, as with "
            "precipitates of another kind. The matrix's composition includes those."
        )
    return notes
