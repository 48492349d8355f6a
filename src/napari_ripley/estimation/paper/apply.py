"""The feature set "paper-metrics": scale a pattern, find the five metrics of T, and regress."""

from dataclasses import astuple

import numpy as np
from scipy.spatial import KDTree

from napari_ripley.base.quantities import QUANTITIES
from napari_ripley.base.wording import Remark
from napari_ripley.data.pattern import Pattern
from napari_ripley.estimation.model_file import Arrays, Model, require_known
from napari_ripley.estimation.model_output import (
    CLUSTERED,
    NO_CLUSTERS,
    ModelOutput,
    Refusal,
    outside_model,
)
from napari_ripley.estimation.paper.regressors import REGRESSORS
from napari_ripley.running.parallel import Workers
from napari_ripley.running.progress import Progress
from napari_ripley.statistics.envelopes import envelope

FEATURE_SET = "paper-metrics"
# These follow the paper, but for the number of radii, which was set by judgement.
RADII = np.linspace(0, 35, 400)
SPACING = 1.029 ** (-1 / 3)
SIDE = 60.0

_SIGNIFICANCE = 0.05
_RELABELINGS = 39
"""Set by judgement: enough for a p-value of 0.025, and for the median that T is measured from."""
_FRACTION_TOLERANCE = 0.12
"""Relative. Derived: a little over the 0.005 by which the paper lets its 0.0511 vary."""
_LEAST_SIZE = 0.75
"""The window's least side and volume, as shares of the training cube's. Set by judgement."""
_NEARNESS = {
    "weighted_radius": 0.2,
    "cluster_concentration": 0.02,
    "background_concentration": 0.001,
}
"""Simulations whose estimate is this close give an interval.

The first two are the paper's, and the third was set by judgement.
"""
_FEWEST_NEIGHBOURS = 200
"""An interval takes at least this many simulations, however far off. Set by judgement."""
_METRIC_LENGTH_POWERS = np.array([1.5, 1, 0.5, 1, 1])
"""Derived: T, the root of a volume, goes as length to the power 3/2, and its slope as 1/2."""


def apply_paper(
    model: Model,
    pattern: Pattern,
    level: float,
    seed: int,
    workers: Workers,
    progress: Progress | None,
) -> ModelOutput:
    """Test the pattern against relabelings and, if it differs, apply the model to its metrics."""
    scale = SPACING / pattern.spacing
    reasons = _unlike_training(model, pattern, scale)
    if pattern.n_solute < 2:
        return outside_model(*reasons)
    radii = None if reasons else RADII / scale
    test = envelope(
        pattern,
        radii,
        _RELABELINGS,
        seed=seed,
        exact=not reasons,
        workers=workers,
        progress=progress,
    )
    if test.explained_by_drift:
        drift = (
            f"K differs from that of random solute (p = {test.p_value:.2g}), but the deviation is "
            "explained by a slow drift in composition, and is no sign of clusters."
        )
        return ModelOutput(NO_CLUSTERS, [drift])
    if test.p_value > _SIGNIFICANCE:
        return ModelOutput(
            NO_CLUSTERS, [f"K is consistent with random solute (p = {test.p_value:.2g})."]
        )
    if reasons:
        return outside_model(*reasons)
    metrics = np.array(astuple(test.metrics), dtype=float) * scale**_METRIC_LENGTH_POWERS
    return apply_to_metrics(model, metrics, scale, level)


def apply_to_metrics(model: Model, metrics: np.ndarray, scale: float, level: float) -> ModelOutput:
    """Apply the model to the five metrics of a pattern that was enlarged by `scale`."""
    low, high = np.array(model.record["ranges"]["mean_radius"]) / scale
    if (
        not np.isfinite(metrics).all()
        or distance_from_training(model.arrays, metrics[None])[0] > model.arrays["furthest"]
    ):
        cause = (
            "T(r) is unlike that of any pattern the model was trained on, which hold evenly spaced "
            f"spheres of mean radius {low:.3g} to {high:.3g}"
        )
        return outside_model(Refusal(cause, "Try model='general'."))
    values = {}
    predicted = predict(model, metrics[None])[0]
    for index, (name, value) in enumerate(zip(model.record["outputs"], predicted, strict=True)):
        gaps = np.abs(model.arrays["estimates"][:, index] - value)
        reach = max(_NEARNESS.get(name, 0), np.sort(gaps)[:_FEWEST_NEIGHBOURS][-1])
        truths = model.arrays["truths"][gaps <= reach, index].astype(float)
        ends = np.quantile(truths, [(1 - level) / 2, (1 + level) / 2])
        value = np.clip(value, 0, 1 if QUANTITIES[name].is_fraction else np.inf)
        unit = 1 / scale ** QUANTITIES[name].length_power
        values[name] = tuple(
            float(number * unit) for number in (value, min(ends[0], value), max(ends[1], value))
        )
    notes = [
        Remark(
            f"Lengths were multiplied by {scale:.4g} to reach the paper's intensity, and scaled "
            "back."
        ),
        "The paper's model assumes evenly spaced, sharp spheres within its training range, and its "
        "intervals end at that range. It does not check the clusters' shape: run the model check.",
    ]
    return ModelOutput(CLUSTERED, notes, values)  # type: ignore[arg-type]


def components(arrays: Arrays, metrics: np.ndarray) -> np.ndarray:
    return (metrics - arrays["metric_centre"]) @ arrays["rotation"]


def predict(model: Model, metrics: np.ndarray) -> np.ndarray:
    """Return the model's outputs for each row of five metrics, in the paper's unit."""
    require_known("regressor", [model.record["regressor"]], REGRESSORS)
    apply = REGRESSORS[model.record["regressor"]].predict
    inputs = components(model.arrays, metrics)
    standard = np.column_stack([apply(model.group(n), inputs) for n in model.record["outputs"]])
    return model.arrays["target_centre"] + model.arrays["target_spread"] * standard


def distance_from_training(arrays: Arrays, metrics: np.ndarray) -> np.ndarray:
    """How far each row of metrics is from the nearest seen in training, relative to their size."""
    return KDTree(np.arcsinh(2 * arrays["landmarks"])).query(np.arcsinh(2 * metrics))[0]


def _unlike_training(model: Model, pattern: Pattern, scale: float) -> list[Refusal]:
    reasons = []
    trained = model.record["ranges"]["solute_fraction"][0]
    if abs(pattern.solute_fraction / trained - 1) > _FRACTION_TOLERANCE:
        cause = (
            f"the model knows only a solute fraction of {trained:.2%}, and this pattern has "
            f"{pattern.solute_fraction:.2%}"
        )
        reasons.append(Refusal(cause, "Use model='general', or train one for this fraction."))
    shortest = pattern.window.sides.min() * scale
    volume = pattern.window.volume * scale**3
    if shortest < _LEAST_SIZE * SIDE or volume < _LEAST_SIZE * SIDE**3:
        cause = (
            f"the specimen is smaller than the cube of side {SIDE / scale:.3g} that the model's "
            "metrics and intervals are made for"
        )
        reasons.append(Refusal(cause, "Use model='general'."))
    return reasons
