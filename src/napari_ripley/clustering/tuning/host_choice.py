"""Choose the envelope and the erosion, so that clusters get the concentration of their interior.

The numbers here were set by judgement, while the rule as a whole was tuned on simulated cones.
"""

import numpy as np

from napari_ripley.clustering.graph import build_graph
from napari_ripley.clustering.linking import keep_sizes, link
from napari_ripley.clustering.parameters import GivenParameters, Parameters, rounded
from napari_ripley.clustering.tuning.search import SearchResult
from napari_ripley.spatial.queries import in_chunks, nearest
from napari_ripley.spatial.tree import Tree, build_tree

_NEIGHBOURS = 6  # an envelope that usually holds this many solute ions leaves no holes inside
# In a crystal the count of host ions moves in large steps with either distance, so the two are
# tried together. These are envelopes, relative to the one that just leaves no holes.
_ENVELOPES = (1.05, 1.2, 0.92, 1.35, 1.5, 1.65, 0.8)
_EROSIONS = np.linspace(0, 1.4, 141)  # relative to the envelope
_CLOSE_ENOUGH = 0.02  # the relative error in concentration at which the search stops
_PROBES = 20_000  # the most ions whose distances are measured
_MEMBERS, _CLUSTERS = 4000, 12  # the solute ions and the clusters that a subsample must keep


def choose_host_distances(
    found: SearchResult, parameters: Parameters, given: GivenParameters, threads: int
) -> tuple[Parameters, str] | None:
    """Return the parameters with whichever of the two was open, and why; None if it cannot."""
    sample = found.sample
    inside = found.best.fit.inside
    linked = link(sample.solute, parameters.d_max, parameters.order, threads)
    labels = keep_sizes(linked, parameters.n_min, parameters.n_max)
    stride = max(min(np.count_nonzero(labels) // _MEMBERS, labels.max() // _CLUSTERS), 1)
    members = sample.solute.points[(labels > 0) & (labels % stride == stride // 2)]
    if len(members) <= _NEIGHBOURS:
        return None
    tree = build_tree(members)
    probes = _subsample(members)
    graph = build_graph(tree, probes, np.full(len(probes), _NEIGHBOURS + 1), threads)
    gap_free = float(np.median(graph.kth_distances(_NEIGHBOURS))) or parameters.d_max
    envelopes = _envelopes(given, gap_free)
    ions = sample.ions.points
    to_member = _distances(tree, ions, max(envelopes) + gap_free, threads)

    tried = []
    for envelope in envelopes:
        erosions = [rounded(share * envelope) for share in _EROSIONS]
        erosions = erosions if given.erosion is None else [given.erosion]
        hosts = ions[(to_member <= envelope) & ~sample.is_solute]
        shell = ions[(to_member > envelope) & (to_member <= envelope + gap_free)]
        kept = _count_uneroded(hosts, shell, erosions, threads)
        misses = np.abs(len(members) / (len(members) + kept) / inside - 1)
        equal = np.flatnonzero(misses == misses.min())
        tried.append((float(misses.min()), envelope, erosions[equal[len(equal) // 2]]))
        if misses.min() < _CLOSE_ENOUGH:
            break
    miss, envelope, erosion = min(tried)
    return parameters._replace(envelope=envelope, erosion=erosion), (
        "With this envelope and erosion, whole clusters come within "
        f"{max(miss, 0.01):.0%} of the solute concentration of their interiors, {inside:.3g}."
    )


def _envelopes(given: GivenParameters, gap_free: float) -> list[float]:
    if given.envelope is not None:
        return [given.envelope]
    if given.erosion is None:
        return [rounded(factor * gap_free) for factor in _ENVELOPES]
    return [rounded(given.erosion + factor * gap_free) for factor in np.arange(0.01, 1, 0.05)]


def _count_uneroded(
    hosts: np.ndarray, shell: np.ndarray, erosions: list[float], threads: int
) -> np.ndarray:
    if not len(hosts) or not len(shell):
        return np.full(len(erosions), len(hosts))
    depths = np.sort(_distances(build_tree(shell), _subsample(hosts), 2 * max(erosions), threads))
    return len(hosts) * (1 - np.searchsorted(depths, erosions, side="right") / len(depths))


def _subsample(points: np.ndarray) -> np.ndarray:
    return points[:: 1 + len(points) // _PROBES].copy()


def _distances(tree: Tree, points: np.ndarray, reach: float, threads: int) -> np.ndarray:
    parts = in_chunks(
        lambda rows: nearest(tree, points[rows], reach * reach)[1], len(points), threads
    )
    return np.sqrt(np.concatenate(parts))
