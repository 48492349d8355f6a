"""Apply the general model to a pattern: first whether to answer, then the numbers."""

import numpy as np
from scipy.special import stdtrit

from napari_ripley.base.quantities import QUANTITIES
from napari_ripley.data.pattern import Pattern
from napari_ripley.estimation.general.features.measure import (
    RoughEstimates,
    measure,
    memory_to_measure,
)
from napari_ripley.estimation.general.prediction import (
    LEAST_SIGNIFICANCE,
    Columns,
    Prediction,
    likely_errors,
    predict,
)
from napari_ripley.estimation.model_file import Model
from napari_ripley.estimation.model_output import (
    CLUSTERED,
    NO_CLUSTERS,
    ModelOutput,
    Refusal,
    outside_model,
)
from napari_ripley.running.memory import require_memory, select_rows
from napari_ripley.running.parallel import Workers, run_cancellable
from napari_ripley.running.progress import Progress

# The limits of a verdict, and those of the remarks below, were set by judgement.
_FEWEST_IONS = 10_000
_FEWEST_SOLUTE = 50
_FAINTEST = 8.0
"""In standard deviations. Below this significance, rods and layers cannot be told from clusters."""
_LEAST_SPHERE_PROBABILITY = 0.7
_FEWEST_CLUSTERS = 3.0
"""The same as in a training specimen."""
_SMALLEST_RADIUS = 1.41
"""In ion spacings: just above the smallest mean radius in the default training range."""
_RANGE_SLACK = {
    "solute_fraction": 1.15,
    "mean_radius": 1.15,
    "cluster_concentration": 1.15,
    "background_concentration": 1.1,
}
"""The factor by which each value may lie beyond its training range."""
_INTERVAL_WIDENING = 1.15
"""No specimen follows the training simulations exactly.

Set by judgement, and revised when the model was shipped. docs/estimator.md gives the coverage.
"""
_RAREST_TAIL = 0.001
"""A few thousand held-out errors show no rarer quantile. Beyond it, Student's t extrapolates."""


def apply_general(
    model: Model,
    pattern: Pattern,
    level: float,
    seed: int,
    workers: Workers,
    progress: Progress | None,
) -> ModelOutput:
    """Measure feature set 1, which takes one thread and no random numbers, and apply the model."""
    if len(pattern) < _FEWEST_IONS or pattern.n_solute < _FEWEST_SOLUTE:
        return outside_model(
            Refusal(
                f"{pattern.n_solute:,} solute points among {len(pattern):,} are too few to "
                "describe a population of clusters",
                f"The model needs {_FEWEST_SOLUTE} among {_FEWEST_IONS:,}.",
            )
        )
    require_memory(
        memory_to_measure(pattern.window.sides / pattern.spacing) + 24 * pattern.n_solute,
        "The estimate",
        "Crop the data first.",
    )
    slabs = run_cancellable(
        lambda: measure(
            pattern.positions,
            select_rows(pattern.positions, pattern.is_solute),
            *pattern.window.bounds,
            pattern.spacing,
        ),
        progress,
        "Measuring the pattern",
    )
    return apply_to_features(model, slabs, pattern.spacing, level)


def apply_to_features(model: Model, slabs: np.ndarray, spacing: float, level: float) -> ModelOutput:
    """Apply the model to the features of a specimen's slabs, whose ions are `spacing` apart."""
    rough = RoughEstimates.of(slabs)
    if rough.significance.max() <= LEAST_SIGNIFICANCE:
        return ModelOutput(
            NO_CLUSTERS, ["At no scale does the solute gather clearly beyond chance."]
        )
    if rough.significance.min() <= _FAINTEST:
        return outside_model(
            Refusal(
                "the signal is too faint, at least in part of the specimen, to tell clusters from "
                "a drift or a boundary, or to give their size"
            )
        )
    features = np.average(slabs, axis=0, weights=rough.n_ions)
    # The slabs count as one specimen, so the intervals narrow with the ions of all of them.
    features[RoughEstimates._fields.index("n_ions")] = n_ions = rough.n_ions.sum()
    prediction = predict(model, features[None])
    values = {name: float(column[0]) for name, column in prediction.values.items()}
    values["solute_fraction"] = features[RoughEstimates._fields.index("fraction")]
    n_clusters = values["number_density"] * n_ions
    by_slab = predict(model, slabs) if len(slabs) > 1 else prediction
    reasons = [*_wrong_shape(model, by_slab.morphologies), *_uneven(rough)]
    reasons = reasons or [*_too_few(n_clusters), *_beyond_training(model, values, spacing)]
    if reasons:
        return outside_model(*reasons)
    intervals = _intervals(model, prediction, level, spacing)
    return ModelOutput(
        CLUSTERED, _remarks(values, n_clusters, level), intervals, values["blur"] * spacing
    )


def _wrong_shape(model: Model, morphologies: Columns) -> list[Refusal]:
    means = {name: float(probabilities.mean()) for name, probabilities in morphologies.items()}
    if means.pop("spheres") >= _LEAST_SPHERE_PROBABILITY:
        return []
    likeliest = dict(model.record["morphologies"])[max(means, key=means.__getitem__)]
    cause = f"the solute forms no population of compact clusters, and looks most like {likeliest}"
    return [Refusal(cause, "Look at it in the viewer, and at what the MSA finds.")]


def _uneven(rough: RoughEstimates) -> list[Refusal]:
    excess = rough.fraction - rough.background
    if excess.min() >= excess.max() / 3:
        return []
    cause = "some parts of the specimen hold far more clusters than others"
    return [Refusal(cause, "Crop to each in turn.")]


def _too_few(n_clusters: float) -> list[Refusal]:
    if n_clusters >= _FEWEST_CLUSTERS:
        return []
    cause = (
        f"the specimen holds too few clusters, about {max(n_clusters, 1):.0f}, to speak of a "
        "population"
    )
    return [Refusal(cause, "Measure them one by one with the MSA.")]


def _beyond_training(model: Model, values: dict[str, float], spacing: float) -> list[Refusal]:
    # Any smaller group gets the smallest radius in training, so that radius means nothing.
    if values["weighted_radius"] < min(
        _SMALLEST_RADIUS, 1.05 * model.record["ranges"]["mean_radius"][0]
    ):
        cause = "the solute gathers in groups of a few ions, too small to have a radius"
        return [Refusal(cause, "Count them with the MSA.")]
    reasons = []
    for name, slack in _RANGE_SLACK.items():
        low, high = model.record["ranges"][name]
        if not low / slack <= values[name] <= high * slack + 1e-3:
            unit = spacing if name == "mean_radius" else 1
            side = "below" if values[name] < low else "above"
            cause = (
                f"the {name.replace('_', ' ')} is {side} the range that the model was trained on, "
                f"{low * unit:.3g} to {high * unit:.3g}"
            )
            reasons.append(Refusal(cause, "Train a model for a range that holds it."))
    return reasons


def _intervals(
    model: Model, prediction: Prediction, level: float, spacing: float
) -> dict[str, tuple[float, float, float]]:
    """Scale each output's likely error by the quantiles of such errors in unseen simulations."""
    tail = (1 - level) / 2
    known = max(tail, _RAREST_TAIL)
    errors = _INTERVAL_WIDENING * likely_errors(model, prediction)[0]
    errors = errors * stdtrit(5, tail) / stdtrit(5, known)
    centres, quantiles = prediction.transformed(prediction.values)[0], model.arrays["scores"]
    probabilities = np.linspace(0, 1, quantiles.shape[1])
    intervals = {}
    for index, (name, transform) in enumerate(prediction.transforms.items()):
        scores = np.interp([known, 1 - known], probabilities, quantiles[index])
        ends = transform.decode(centres[index] + scores * errors[index])
        low, high = np.clip(ends, 0, 1 if QUANTITIES[name].is_fraction else np.inf).tolist()
        value, unit = float(prediction.values[name][0]), spacing ** QUANTITIES[name].length_power
        intervals[name] = (value * unit, min(low, value) * unit, max(high, value) * unit)
    return intervals


def _remarks(values: dict[str, float], n_clusters: float, level: float) -> list[str]:
    remarks = [
        "Radii are those of spheres of equal volume. The mean radius, radius blur and number "
        "density take the radii to be normally distributed, and are rougher if they are skewed."
    ]
    if values["elongation"] > np.log(1.25):
        remarks.append(
            f"The clusters are no perfect spheres: their aspect ratio is roughly "
            f"{np.exp(values['elongation']):.1f}."
        )
    if values["blur"] > 0.12 * values["weighted_radius"]:
        remarks.append(
            "The interfaces are blurred, by position errors or by nature. The values are those of "
            "the sharp clusters that would look like this when blurred."
        )
    if abs(np.log(values["density_ratio"])) > np.log(1.15):
        remarks.append(
            f"Ions are about {values['density_ratio']:.1f} times as dense in the clusters as in "
            "the matrix. This is taken for local magnification, and the values allow for it. If "
            "ions were lost instead, or the phases differ in density, multiply the radii by "
            f"{values['density_ratio'] ** (-1 / 3):.2f}."
        )
    if n_clusters < 20:
        remarks.append(
            f"The specimen holds only about {n_clusters:.0f} clusters, so the intervals are wide "
            "and lean on the range of training."
        )
    if (1 - level) / 2 < _RAREST_TAIL:
        remarks.append(f"Intervals above a level of {1 - 2 * _RAREST_TAIL} are extrapolated.")
    return remarks
