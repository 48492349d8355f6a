"""The shapes of the rich regions, and whether they fall into two classes of size."""

import numpy as np

from napari_ripley.estimation.general.descriptors.grid import Grid
from napari_ripley.estimation.general.descriptors.regions import RichParts, weighted_quantiles

_N_CLASS_DESCRIPTORS = 31
_N_CURVATURE_DESCRIPTORS = 8
_N_SAMPLED = 1500


def size_classes(regions: RichParts, background: float, contrast: float) -> list[float]:
    """Split the regions where their sizes part best, and describe both classes and the whole."""
    if len(regions.mass) < 2:
        return [0.0] * _N_CLASS_DESCRIPTORS
    sizes = np.log(regions.by_count)
    # A region that the edge cuts tells little of size or shape.
    weights = regions.mass * np.where(regions.cut, 0.15, 1)
    weights /= weights.sum()
    denser = (regions.by_count / regions.by_volume) ** 3
    # The shape that a region had, if it was made denser by a sideways squeeze.
    stretch = np.sqrt(np.clip(np.column_stack([denser, denser, denser**0]), 0.2, 8))
    spread = (regions.spread + np.eye(3) / 12) * stretch[:, :, None] * stretch[:, None, :]
    ratios = np.hstack([np.diff(regions.axes), np.diff(np.log(np.linalg.eigvalsh(spread))) / 2])
    columns = np.column_stack(
        [sizes, (regions.concentration - background) / contrast, np.log(denser), ratios[:, :2]]
    )
    order = np.argsort(sizes)
    # Between the weights of number and of mass, so that neither class outweighs the other.
    votes = (weights / regions.mass ** (1 / 3))[order]
    votes /= votes.sum()
    middle = votes @ sizes[order]
    below = np.cumsum(votes)[:-1]
    moment = np.cumsum(votes * (sizes[order] - middle))[:-1]
    between = moment**2 / (below * (1 - below) + 1e-9)
    n_small = int(np.argmax(between)) + 1
    variance = votes @ (sizes[order] - middle) ** 2
    values = [between.max() / (variance + 1e-3), np.sqrt(variance)]
    for members in (order[:n_small], order[n_small:]):
        own = weights[members] / weights[members].sum()
        means = own @ columns[members]
        share = regions.mass[members].sum() / regions.mass.sum()
        scatter = np.sqrt(own @ (sizes[members] - means[0]) ** 2)
        values += [*means, scatter, np.log(share + 0.003), -np.log(own @ own)]
    centres = weights @ sizes + np.array([-1.2, -0.8, -0.5, -0.25, 0, 0.25, 0.55])
    histogram = np.exp(-(((sizes - centres[:, None]) / 0.17) ** 2)) @ weights
    values += [*np.sqrt(histogram)]
    for column, shares in zip(ratios.T, ([0.15, 0.5], [0.15, 0.5], [0.5], [0.5]), strict=True):
        values += [*weighted_quantiles(column, weights, shares)]
    return values


def curvature_descriptors(
    smooth: Grid, step: int, background: float, contrast: float, density: float
) -> list[float]:
    """How the concentration falls off round its highs: in one direction, in two, or in all three.

    That tells plates, rods and spheres apart even where they touch. `step` is in voxels.
    """
    excess = smooth.solute.ravel() - np.float32(background) * smooth.ions.ravel()
    high = np.flatnonzero(excess > max(0.2 * excess.max(), 0))
    if not len(high):
        return [0.0] * _N_CURVATURE_DESCRIPTORS
    # Evenly spread draws of voxels, by the cube of their excess.
    totals = np.cumsum(np.square(excess[high]) * excess[high], dtype=float)
    draws = totals[-1] * (np.arange(_N_SAMPLED) + 0.5) / _N_SAMPLED
    places = high[np.searchsorted(totals, draws)]
    steps = step * smooth.strides

    def at(shift: np.ndarray | int) -> np.ndarray:
        near = np.add.outer(shift, places)
        ions = smooth.ions.take(near, mode="clip") + np.float32(0.15 * density)
        return excess.take(near, mode="clip") / ions / contrast

    first, other = [0, 0, 1], [1, 2, 2]
    middle = at(0)
    plus = steps[first] + steps[other]
    minus = steps[first] - steps[other]
    hessian = np.empty((3, 3, _N_SAMPLED))
    mixed = (at(plus) + at(-plus) - at(minus) - at(-minus)) / 4
    hessian[first, other] = hessian[other, first] = mixed
    hessian[range(3), range(3)] = at(steps) + at(-steps) - 2 * middle
    trace = np.trace(hessian)
    hessian[range(3), range(3)] -= trace / 3
    size = np.abs(trace).mean() + 1e-9
    height = np.abs(middle).mean() + 1e-9
    second = np.einsum("ijn,ijn->n", hessian, hessian)
    third = np.einsum("ijn,jkn,kin->n", hessian, hessian, hessian)
    return [
        np.log(height),
        middle.std() / height,
        trace.mean() / height,
        np.sqrt(second).mean() / size,
        np.mean(third / (second + 1e-18)) / size,
        np.mean(third / (second + 1e-18) ** 1.5),
        hessian[2, 2].mean() / size,
        np.linalg.norm(hessian.mean(axis=2)) / size,
    ]
