"""The two phases' shares of atoms, with their intervals, as ranged and as the spectrum has them."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from napari_ripley.data.corrected import CorrectedTally, beside
from napari_ripley.estimation.composition.mixing import (
    Levels,
    feasible,
    jackknife,
    leaving_out,
    lever,
    shares,
)
from napari_ripley.estimation.composition.result import PHASES, Composition, in_order

Value = tuple[float, float, float]
"""A value and the ends of its interval."""


class Mixture:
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


class CorrectedMixture(Mixture):
    """The same line, followed with all ions by their masses."""

    def __init__(self, levels: Levels, tally: CorrectedTally) -> None:
        super().__init__(levels, tally.atoms, tally.totals)
        self._tally = tally

    def applied(
        self, raw: Composition, rich: Value, poor: Value, level: float, *, layered: bool
    ) -> Composition:
        """Return the composition corrected, given the solute's shares of the ranged ions."""
        tally = self._tally
        # Here the shares are of all ions, of which each phase has its own part unranged.
        ranged = np.full(2, self.mean[0] @ tally.in_pattern)
        for _ in range(8):
            phases = self._phases(*(ranged * (rich[0], poor[0])))
            ranged = phases @ tally.in_pattern
        rich, poor = (
            tuple(part * np.array(each)) for part, each in zip(ranged, (rich, poor), strict=True)
        )
        columns, margins = self.intervals(rich, poor, level, layered=layered)
        for number, (phase, counts) in enumerate(zip(PHASES, tally.by_class(phases), strict=True)):
            misfit, rivals = tally.correction.shifts(counts)
            misfit *= ndtri((1 + level) / 2)
            for end, sign in (("_low", -1), ("_high", 1)):
                own = np.hypot(
                    columns[phase + end] - columns[phase], np.linalg.norm(misfit, axis=0)
                )
                reach = own + (sign * rivals).max(axis=0).clip(0)
                columns[phase + end] = (columns[phase] + sign * reach).clip(0, 1)
            margins[number] += misfit.T @ misfit + rivals.T @ rivals
        order = np.argsort(-columns["cluster"], kind="stable")
        table = pd.DataFrame({"element": tally.elements, **columns}).iloc[order]
        return replace(
            raw,
            table=beside(table, raw.table, *PHASES).reset_index(drop=True),
            profile=in_order(raw.profile, table["element"]),
            margins=margins[:, order][:, :, order],
            solute=tuple(np.array(tally.elements)[tally.solute_elements].tolist()),
            gathered=tally.correction.gathered(tally.by_class(phases)),
        )

    def _phases(self, rich: float, poor: float) -> np.ndarray:
        cluster = self._cluster(rich)[0]
        mean = self.mean[0]
        return np.array([cluster, lever(cluster, mean, self._cluster_share(mean, rich, poor))])

    def best(self, rich: float, poor: float) -> np.ndarray:
        """Only elements are held to zero: doing so to each faint class would raise their sum."""
        return shares(self.at(rich, poor)[0].clip(0))
