"""Choose the envelope and the erosion, so that clusters get the concentration of their interior."""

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
_CLOSE_ENOUGH = 0.02
_PROBES = 20_000
_MEMBERS, _CLUSTERS = 4000, 12  # enough of each to stand for them all


def choose_host_distances(
    found: SearchResult, parameters: Parameters, request: GivenParameters, threads: int
) -> tuple[Parameters, str] | None:
    """Return the parameters with whichever of the two was open, and why; None if it cannot."""
    sample, inside = found.sample, found.best.fit.inside
    linked = link(sample.solute, parameters.d_max, parameters.order, threads)
    labels = keep_sizes(linked, parameters.n_min, parameters.n_max)
    stride = max(min(np.count_nonzero(labels) // _MEMBERS, labels.max() // _CLUSTERS), 1)
    members = sample.solute.points[(labels > 0) & (labels % stride == stride // 2)]
    if len(members) <= _NEIGHBOURS:
        return None
    tree, probes = build_tree(members), _some(members)
    graph = build_graph(tree, probes, np.full(len(probes), _NEIGHBOURS + 1), threads)
    filling = float(np.median(graph.kth_distances(_NEIGHBOURS))) or parameters.d_max
    envelopes = _envelopes(request, filling)
    ions = sample.ions.points
    to_member = _distances(tree, ions, max(envelopes) + filling, threads)

    tried = []
    for envelope in envelopes:
        erosions = [rounded(share * envelope) for share in _EROSIONS]
        erosions = erosions if request.erosion is None else [request.erosion]
        hosts = ions[(to_member <= envelope) & ~sample.is_solute]
        shell = ions[(to_member > envelope) & (to_member <= envelope + filling)]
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


def _envelopes(request: GivenParameters, filling: float) -> list[float]:
    if request.envelope is not None:
        return [request.envelope]
    if request.erosion is None:
        return [rounded(factor * filling) for factor in _ENVELOPES]
    return [rounded(request.erosion + factor * filling) for factor in np.arange(0.01, 1, 0.05)]


def _count_uneroded(
    hosts: np.ndarray, shell: np.ndarray, erosions: list[float], threads: int
) -> np.ndarray:
    if not len(hosts) or not len(shell):
        return np.full(len(erosions), len(hosts))
    depths = np.sort(_distances(build_tree(shell), _some(hosts), 2 * max(erosions), threads))
    return len(hosts) * (1 - np.searchsorted(depths, erosions, side="right") / len(depths))


def _some(points: np.ndarray) -> np.ndarray:
    return points[:: 1 + len(points) // _PROBES].copy()


def _distances(tree: Tree, points: np.ndarray, reach: float, threads: int) -> np.ndarray:
    parts = in_chunks(
        lambda rows: nearest(tree, points[rows], reach * reach)[1], len(points), threads
    )
    return np.sqrt(np.concatenate(parts))
