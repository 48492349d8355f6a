"""Signs that the specimen is more than clusters of one composition in a uniform matrix."""

import numpy as np
from scipy.special import stdtrit

from napari_ripley.estimation.composition.mixing import Levels, jackknife, shares
from napari_ripley.estimation.composition.tally import SurroundingCounts

FALSE_ALARMS = 0.01
"""The chance that uniform clusters are called layered, over all elements and zones together."""

# These were set by judgement. A large specimen would otherwise show what is too small to matter.
_CORE = (0.6, 1.0)
_RIMS = ((0.0, 0.2), (0.2, 0.5))
_LEAST_LAYERING = (0.002, 0.05)
"""The least departure of a share in the rim: in itself, and relative to that share."""
_LEAST_SCATTER = 0.12
"""The least standard deviation between clusters of a species' share of their solute."""
_LEAST_PATCHINESS = 0.005
"""The least standard deviation of a species' share of the matrix, from place to place."""
_CERTAIN = 4.5
"""In standard deviations, for those two."""


def layering(levels: Levels, members: np.ndarray) -> np.ndarray:
    """Return 1 for the elements that gather in the clusters' rims, -1 for those that shun them.

    With two phases, the rim is a mixture of the core and the matrix. `members` tells which kinds
    of ion (rows) hold each element (columns).
    """
    core = levels.zone(*_CORE)
    signs = np.zeros(members.shape[1])
    for rim in (levels.zone(*part) for part in _RIMS):
        freedom = min(core.n_blocks, rim.n_blocks) - 1
        if freedom < 2:
            continue
        found = shares(rim.counts)
        solute = levels.solute_in(found)
        matrix = shares(rim.matrix)
        contrast = core.counts - core.matrix
        reach = (solute - levels.solute_in(matrix)) / levels.solute_in(contrast)
        expected = (matrix + reach * contrast) @ members
        gaps = found @ members - expected
        # A jackknife sees no error in a rare element that happens to be absent.
        larger = np.maximum(found[0] @ members, expected[0])
        counting = larger * (1 - larger) * rim.ion_weight
        errors = np.sqrt(np.maximum((jackknife(gaps) ** 2).sum(axis=0), 0.5 * counting))
        tail = FALSE_ALARMS / (2 * len(_RIMS) * members.shape[1])
        least = np.maximum(_LEAST_LAYERING[0], _LEAST_LAYERING[1] * larger)
        clear = np.abs(gaps[0]) > np.maximum(-stdtrit(freedom, tail) * errors, least)
        signs = np.where(clear & (signs == 0), np.sign(gaps[0]), signs)
    return signs


def scattered(counted: SurroundingCounts, members: np.ndarray) -> np.ndarray:
    """Return which elements' shares of the solute differ from cluster to cluster."""
    counts = np.concatenate(counted.clusters)
    counts = counts[counts.sum(axis=1) >= 5]
    if len(counts) < 8:
        return np.zeros(members.shape[1], bool)
    found = shares(counts) @ members
    sizes = counts.sum(axis=1, keepdims=True)
    beyond = (found - found.mean(axis=0)) ** 2 - found * (1 - found) / (sizes - 1)
    error = beyond.std(axis=0) / np.sqrt(len(counts))
    return beyond.mean(axis=0) > np.maximum(_CERTAIN * error, _LEAST_SCATTER**2)


def patchy(counted: SurroundingCounts, members: np.ndarray) -> np.ndarray:
    """Return which elements of the host also gather away from the clusters."""
    covariance, variance, weight = np.sum(counted.patches, axis=0)
    # Neighbouring products share their cells, which can double the variance.
    least = np.maximum(_CERTAIN * np.sqrt(2 * variance), _LEAST_PATCHINESS**2 * weight)
    return (covariance > least) @ members > 0
