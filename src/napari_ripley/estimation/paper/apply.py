"""Read a pattern as the paper does: scale it, find the five metrics, regress."""

from dataclasses import astuple

import numpy as np

from napari_ripley.data.pattern import Pattern
from napari_ripley.estimation.answer import CLUSTERED, NO_CLUSTERS, Answer, outside
from napari_ripley.estimation.model_file import Model
from napari_ripley.estimation.paper.fit import distance_from_training, predict
from napari_ripley.estimation.paper.training_set import RADII, SIDE, SPACING, TARGETS
from napari_ripley.running.parallel import Workers
from napari_ripley.running.progress import Progress
from napari_ripley.statistics.envelopes import SIGNIFICANCE, envelope

_RELABELINGS = 39
_FRACTION_TOLERANCE = 0.12
"""Relative; a little over the 0.005 by which the paper lets its 0.0511 vary."""
_SMALLEST = 0.75
"""The shortest side that the window may have, as a share of the training cube's."""
_NEARNESS = (0.2, 0.02, 0.001)
"""Simulations whose estimate is this close give an interval. The paper sets the first two."""
_FEWEST_NEIGHBOURS = 200
# How a length scales each metric: T goes as length to the power 3/2.
_POWERS = np.array([1.5, 1, 0.5, 1, 1])


def read_paper(
    model: Model, pattern: Pattern, level: float, workers: Workers, progress: Progress | None
) -> Answer:
    scale = SPACING / pattern.spacing
    reasons = _unlike_training(model, pattern, scale)
    if pattern.n_solute < 2:
        return outside(*reasons)
    radii = None if reasons else RADII / scale
    test = envelope(
        pattern, radii, _RELABELINGS, exact=not reasons, workers=workers, progress=progress
    )
    if test.explained_by_drift:
        return Answer(NO_CLUSTERS, [test.notes[-1]])
    if test.p_value > SIGNIFICANCE:
        return Answer(
            NO_CLUSTERS, [f"K is consistent with random solute (p = {test.p_value:.2g})."]
        )
    if reasons:
        return outside(*reasons)
    metrics = np.array(astuple(test.metrics), dtype=float) * scale**_POWERS
    return read_metrics(model, metrics, scale, level)


def read_metrics(model: Model, metrics: np.ndarray, scale: float, level: float) -> Answer:
    """Return the reading for the five metrics of a pattern that was enlarged by `scale`."""
    low, high = np.array(model.record["ranges"]["mean_radius"]) / scale
    if (
        not np.isfinite(metrics).all()
        or distance_from_training(model.arrays, metrics[None])[0] > model.arrays["furthest"]
    ):
        return outside(
            "The solute is not random, but T(r) is unlike that of any pattern the model was "
            f"trained on, which hold evenly spaced spheres of mean radius {low:.3g} to "
            f"{high:.3g}. Try model='general'."
        )
    values = {}
    for index, value in enumerate(predict(model, metrics[None])[0]):
        gaps = np.abs(model.arrays["estimates"][:, index] - value)
        reach = max(_NEARNESS[index], np.sort(gaps)[:_FEWEST_NEIGHBOURS][-1])
        truths = model.arrays["truths"][gaps <= reach, index].astype(float)
        ends = np.quantile(truths, [(1 - level) / 2, (1 + level) / 2])
        value = np.clip(value, 0, 1 if index else np.inf)
        unit = 1 if index else 1 / scale
        values[TARGETS[index]] = tuple(
            float(number * unit) for number in (value, min(ends[0], value), max(ends[1], value))
        )
    notes = [
        f"Lengths were multiplied by {scale:.4g} to reach the paper's intensity, and scaled back.",
        "The paper's model assumes evenly spaced, sharp spheres within its training range, and its "
        "intervals end at that range. It does not check the clusters' shape: run the model check.",
    ]
    return Answer(CLUSTERED, notes, values)  # type: ignore[arg-type]


def _unlike_training(model: Model, pattern: Pattern, scale: float) -> list[str]:
    reasons = []
    trained = model.record["ranges"]["solute_fraction"][0]
    if abs(pattern.solute_fraction / trained - 1) > _FRACTION_TOLERANCE:
        reasons.append(
            f"The model knows only a solute fraction of {trained:.2%}, and this pattern has "
            f"{pattern.solute_fraction:.2%}. Use model='general', or train one for this fraction."
        )
    shortest, volume = pattern.window.sides.min() * scale, pattern.window.volume * scale**3
    if shortest < _SMALLEST * SIDE or volume < _SMALLEST * SIDE**3:
        reasons.append(
            f"The specimen is smaller than the cube of side {SIDE / scale:.3g} that the model's "
            "metrics and intervals are made for. Use model='general'."
        )
    return reasons
