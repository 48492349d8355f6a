"""Neighbour distances and cluster sizes, observed and in relabeled copies."""

import numpy as np
import pandas as pd

from napari_ripley.clustering.graph import build_graph
from napari_ripley.clustering.job import MsaJob
from napari_ripley.clustering.linking import cluster_sizes
from napari_ripley.clustering.relabeling import relabeled, relabeled_sizes
from napari_ripley.clustering.tuning.choice import Choice
from napari_ripley.running.progress import Progress
from napari_ripley.spatial.tree import Tree

# Set by judgement. They trade time against noise in the plots, and change no cluster.
_SOLUTE_IN_COPIES = 200_000
_NEIGHBOURS_FOUND = 400_000
_BINS = 60


def size_distribution(job: MsaJob, choice: Choice, progress: Progress | None) -> pd.DataFrame:
    """Count the clusters of each size, before n_min and n_max. Copies are averaged."""
    d_max, order = choice.parameters.d_max, choice.parameters.order
    copies = _copies(job.pattern.n_solute)
    chance = relabeled_sizes(job, job.pattern.n_solute, d_max, order, copies, progress)
    counts = {"observed": np.bincount(cluster_sizes(choice.linked)), "relabeled": chance / copies}
    if choice.matrix_sizes is not None:
        counts["relabeled_matrix"] = choice.matrix_sizes
    sizes = np.unique(np.concatenate([np.flatnonzero(column) for column in counts.values()]))
    columns = {name: np.r_[n, 0][np.minimum(sizes, len(n))] for name, n in counts.items()}
    return pd.DataFrame({"n_solute": sizes, **columns})


def neighbour_distances(job: MsaJob, order: int) -> pd.DataFrame:
    """Return the share of the solute ions whose k-th solute neighbour lies in each bin."""
    count = job.pattern.n_solute
    if order >= count:
        return pd.DataFrame({"distance": [], "observed": [], "relabeled": []})
    observed = _kth_distances(job.solute, order, job.threads)
    copies = (relabeled(job.pattern, count, job.seed, k) for k in range(_copies(count * order)))
    chance = np.concatenate([_kth_distances(copy, order, job.threads) for copy in copies])
    top = max(np.quantile(observed, 0.995), np.quantile(chance, 0.995)) or 1.0
    edges = np.linspace(0, 1.05 * top, _BINS + 1)
    return pd.DataFrame(
        {
            "distance": (edges[:-1] + edges[1:]) / 2,
            "observed": np.histogram(observed, edges)[0] / len(observed),
            "relabeled": np.histogram(chance, edges)[0] / len(chance),
        }
    )


def _copies(work: int) -> int:
    return int(np.clip(_SOLUTE_IN_COPIES // work, 1, 10))


def _kth_distances(tree: Tree, order: int, threads: int) -> np.ndarray:
    """From every ion, or from an even selection of very many."""
    probes = tree.points[:: 1 + len(tree.points) * order // _NEIGHBOURS_FOUND].copy()
    return build_graph(tree, probes, np.full(len(probes), order + 1), threads).kth_distances(order)
