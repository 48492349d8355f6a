"""Random effects of the instrument, for training the general model.

Lengths are in ion spacings. Every range and share here was set by judgement, and reaches a little
beyond what a model answers for, so that it can tell when a specimen is out of its range.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from napari_ripley.estimation.general.training.hosts import Host, Rng, log_uniform
from napari_ripley.simulation.evaporation import Tip
from napari_ripley.simulation.placement import Layout
from napari_ripley.simulation.simulator import DEPTH_NOISE_SHARE


def draw_noise(radius: float, rng: Rng) -> np.ndarray:
    """Return the matrix of position errors that `Host.jitter` takes."""
    sideways = rng.uniform(0, min(rng.choice([1.3, 2.7]), 0.9 * radius))
    depth = rng.choice([DEPTH_NOISE_SHARE, 1, rng.random()], p=[0.45, 0.15, 0.4])
    deviations = np.diag([sideways, sideways, sideways * depth])
    return (
        deviations @ Rotation.random(None, rng).as_matrix() if rng.random() < 0.04 else deviations
    )


def magnified(
    host: Host, layouts: list[Layout], in_cluster: np.ndarray, ratio: float, rng: Rng
) -> tuple[np.ndarray, float]:
    """Return where the ions are imaged, and the density ratio that comes of aiming at `ratio`."""
    if rng.random() < 0.5:
        points = host.points.copy()
        fade = 1.0 if rng.random() < 0.5 else rng.uniform(0.4, 1.6)
        depth_share = rng.choice([0, 1 / 3, rng.uniform(-0.15, 0.2)], p=[0.65, 0.1, 0.25])
        ratios = [ratio, ratio ** rng.choice([1, rng.uniform(0.2, 1.1)])]
        for layout, each in zip(layouts, ratios, strict=False):
            layout.magnify(points, each, fade, depth_share)
        return points, ratio
    aspect = layouts[-1].aspect_ratio
    thinnest = np.median(layouts[-1].radii) * min(aspect, 1) / np.cbrt(aspect)
    half_width = np.max((host.bounds[1] - host.bounds[0])[:2]) / 2
    tip = Tip(
        softness=float(np.clip(np.log(ratio) * rng.uniform(0.1, 0.3), -0.35, 0.4)),
        density_ratio=ratio,
        cell=float(np.clip(thinnest / 2.4, 1.7, 4)),
        stiffness=log_uniform(rng, 3, 15),
        curvature=float(rng.choice([0, rng.uniform(0.1, 0.8)], p=[0.35, 0.65]) / half_width),
    )
    return tip.image(host.points, in_cluster)


def draw_pair_deviations(rng: Rng) -> np.ndarray:
    """Return the standard deviations of the gap between the ions of a pair, along each axis."""
    depth = rng.choice([0.05, 1, rng.random()], p=[0.4, 0.35, 0.25])
    return log_uniform(rng, 0.25, 4.5) * np.array([1, 1, depth])
