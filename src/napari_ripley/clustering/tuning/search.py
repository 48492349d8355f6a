"""Search d_max and the order for the clusters that fit best.

The numbers here were set by judgement, while the rule as a whole was tuned on simulated cones.
"""

from typing import NamedTuple

import numpy as np

from napari_ripley.clustering.graph import BYTES_PER_EDGE, build_graph
from napari_ripley.clustering.job import MsaJob
from napari_ripley.clustering.linking import link
from napari_ripley.clustering.parameters import GivenParameters, rounded
from napari_ripley.clustering.tuning.fit import NO_FIT, Fit, fit_clusters
from napari_ripley.clustering.tuning.sample import TuningSample, densest_spot, middle, take_sample
from napari_ripley.data.pattern import Pattern
from napari_ripley.running.memory import require_memory
from napari_ripley.running.parallel import map_on_threads
from napari_ripley.running.progress import Progress, report
from napari_ripley.statistics.relabeling import has_hosts

_ORDERS = (8, 1, 4, 16, 32)  # the first is tried at all distances, and guides the others
_FEWEST_NEIGHBOURS = 16  # with this many, the links left out hardly ever change a cluster
_STEP = 1.04  # the finest ratio between two values of d_max
_LEAST_EVIDENCE = 6.0  # the log likelihood ratio by which clusters must beat relabeling
_LEAST_CONTRAST = 1.5  # their concentration over the matrix's
_STAND_IN_NOISE = 0.9
"""Twice a score's relative scatter between seeds, times the root of the solute's count. Measured on
a thousand localisations of nuclear pores."""
_STEP_NAME = "Choosing d_max"


class Trial(NamedTuple):
    """One setting, and how well its clusters fit."""

    fit: Fit
    d_max: float
    order: int


class SearchResult(NamedTuple):
    """The best of `n_tried` settings, and the sample that they were tried on."""

    sample: TuningSample
    best: Trial
    n_tried: int


def search(job: MsaJob, given: GivenParameters, progress: Progress | None) -> SearchResult | None:
    """Return the best parameters, or None if no clusters fit better than chance would allow."""
    # The middle is typical of a large specimen; the densest spot is where a rare cluster would be.
    for find_center in (middle, densest_spot):
        report(progress, 0, _STEP_NAME)
        sample = take_sample(job.pattern, find_center(job.solute), job.seed)
        if given.d_max is None:
            trials = _try_many(sample, given, job.threads, progress)
        else:
            labels = link(sample.solute, given.d_max, given.order or 1, job.threads)
            fit = fit_clusters(sample, labels, given.n_min, given.n_max)
            trials = [Trial(fit, given.d_max, given.order or 1)]
        significant = [
            trial
            for trial in trials
            if trial.fit.evidence > _LEAST_EVIDENCE - np.log(sample.share)
            and trial.fit.inside > _LEAST_CONTRAST * trial.fit.outside
        ]
        if significant:
            return SearchResult(sample, _best(significant, job.pattern, sample), len(trials))
        if sample.share == 1:
            break
    return None


def _best(trials: list[Trial], pattern: Pattern, sample: TuningSample) -> Trial:
    best = max(trials, key=lambda trial: (trial.fit.score, -trial.order))
    if has_hosts(pattern):
        return best
    # Stand-ins make scores noisy. Of those that tie, take the most even sizes, since both merged
    # clusters and fragments widen them.
    least = best.fit.score * (1 - _STAND_IN_NOISE / np.sqrt(len(sample.solute.points)))
    tied = [trial for trial in trials if trial.fit.score >= least]
    return min(tied, key=lambda trial: (trial.fit.size_spread, trial.order, -trial.fit.score))


def _try_many(
    sample: TuningSample, given: GivenParameters, threads: int, progress: Progress | None
) -> list[Trial]:
    points = sample.solute.points
    orders = [k for k in ([given.order] if given.order else _ORDERS) if k < len(points)]
    if not orders:
        return []
    length = min(max(*orders, _FEWEST_NEIGHBOURS) + 1, len(points))
    require_memory(
        len(points) * length * BYTES_PER_EDGE, "Choosing d_max", "Lower the order, or give d_max."
    )
    graph = build_graph(sample.solute, points, np.full(len(points), length), threads)
    trials: dict[tuple[int, float], Trial] = {}

    def attempt(order: int, d_max: float) -> Trial:
        fit = fit_clusters(sample, graph.link(d_max, order), given.n_min, given.n_max)
        return Trial(fit, d_max, order)

    def attempts(order: int, distances: list[float]) -> list[Trial]:
        settings = [(order, rounded(distance)) for distance in distances]
        new = [each for each in dict.fromkeys(settings) if each not in trials]
        trials.update(
            zip(new, map_on_threads(lambda each: attempt(*each), new, threads), strict=True)
        )
        return [trials[each] for each in settings]

    best = Trial(NO_FIT, 0.0, 1)
    for done, order in enumerate(orders):
        report(progress, (done + 1) / (len(orders) + 1), _STEP_NAME)
        if best.fit is NO_FIT:
            starts = _starting_distances(graph.kth_distances(max(order, min(4, length - 1))))
        else:  # the distance that asks for the same density of solute
            starts = [best.d_max * (_linking_distance(order) / _linking_distance(best.order))]
        here = max(attempts(order, starts), key=_score, default=best)
        for step in (_STEP**4, _STEP**2, _STEP):  # the longest crosses a gap between lattice shells
            while here.fit is not NO_FIT:
                beside = attempts(order, [here.d_max * factor for factor in (1 / step, step)])
                better = max(beside, key=_score)
                if _score(better) <= _score(here):
                    break
                here = better
        best = max(best, here, key=_score)
    return list(trials.values())


def _score(trial: Trial) -> float:
    return trial.fit.score


def _linking_distance(order: int) -> float:
    """Relative to others, the d_max at which a solid of one density holds together."""
    return (order + 4) ** (1 / 3)


def _starting_distances(distances: np.ndarray) -> list[float]:
    """Distances from the tightest few ions' to the loosest few's."""
    distances = np.sort(distances[distances > 0])
    if not len(distances):
        return []
    low, high = distances[min(len(distances) // 100, 20)], distances[len(distances) * 9 // 10]
    return list(np.geomspace(low, high, int(np.clip(np.log(high / low) / np.log(1.2), 2, 24)) + 1))
