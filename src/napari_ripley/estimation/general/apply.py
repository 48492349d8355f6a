"""Read a pattern with the general model: first whether to answer, then the numbers."""

import numpy as np
from scipy.special import stdtrit

from napari_ripley.base.errors import InputError
from napari_ripley.data.pattern import Pattern
from napari_ripley.estimation.answer import CLUSTERED, NO_CLUSTERS, Answer, outside
from napari_ripley.estimation.general.features.measure import (
    FEATURE_SET,
    RoughEstimates,
    measure,
    memory_to_measure,
)
from napari_ripley.estimation.general.lookalikes import MORPHOLOGIES
from napari_ripley.estimation.general.prediction import (
    CHANCE,
    OUTPUTS,
    PROBABILITIES,
    Prediction,
    likely_errors,
    predict,
)
from napari_ripley.estimation.model_file import Model
from napari_ripley.running.memory import require_memory, select_rows
from napari_ripley.running.parallel import run_cancellable
from napari_ripley.running.progress import Progress

_FEWEST_IONS = 10_000
_FEWEST_SOLUTE = 50
_FAINTEST = 8.0
"""Below this significance, rods and layers cannot be told from clusters."""
_LEAST_SPHERE_PROBABILITY = 0.7
_FEWEST_CLUSTERS = 3.0
_SMALLEST_RADIUS = 1.41
_MARGIN = 1.15
"""Intervals are widened by this, since no specimen follows the training simulations exactly."""
_RAREST_TAIL = 0.001
_LENGTH_POWERS = {"weighted_radius": 1, "mean_radius": 1, "number_density": -3}
_FRACTIONS = ("cluster_concentration", "background_concentration", "volume_fraction")


def read_general(model: Model, pattern: Pattern, level: float, progress: Progress | None) -> Answer:
    if model.record["feature_set"] > FEATURE_SET:
        raise InputError(
            "This model uses features of a newer napari-ripley. Upgrade napari-ripley."
        )
    if len(pattern) < _FEWEST_IONS or pattern.n_solute < _FEWEST_SOLUTE:
        return outside(
            f"{pattern.n_solute:,} solute points among {len(pattern):,} are too few to describe a "
            f"population of clusters: the model needs {_FEWEST_SOLUTE} among {_FEWEST_IONS:,}."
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
    return read_features(model, slabs, pattern.spacing, level)


def read_features(model: Model, slabs: np.ndarray, spacing: float, level: float) -> Answer:
    """Return the reading for the features of a specimen's slabs."""
    rough = RoughEstimates.of(slabs)
    if rough.significance.max() <= CHANCE:
        return Answer(NO_CLUSTERS, ["At no scale does the solute gather clearly beyond chance."])
    if rough.significance.min() <= _FAINTEST:
        return outside(
            "The solute is not quite random, but the signal is too faint, at least in part of the "
            "specimen, to tell clusters from a drift or a boundary, or to give their size."
        )
    features = np.average(slabs, axis=0, weights=rough.n_ions)
    # The lever rule must hold for the whole, and the model is as sure as the whole allows.
    features[RoughEstimates._fields.index("n_ions")] = n_ions = rough.n_ions.sum()
    guess = predict(model, features[None])
    values = {name: float(column[0]) for name, column in guess.values.items()}
    values["solute_fraction"] = features[RoughEstimates._fields.index("fraction")]
    n_clusters = values["number_density"] * n_ions
    reasons = [
        *_wrong_shape(predict(model, slabs).morphology if len(slabs) > 1 else guess.morphology),
        *_uneven(rough),
    ] or [*_too_few(n_clusters), *_beyond_training(model, values, spacing)]
    if reasons:
        return outside(*reasons)
    intervals = _intervals(model, guess, level, spacing)
    return Answer(
        CLUSTERED, _remarks(values, n_clusters, level), intervals, values["blur"] * spacing
    )


def _wrong_shape(probabilities: np.ndarray) -> list[str]:
    mean = probabilities.mean(axis=0)
    if mean[0] >= _LEAST_SPHERE_PROBABILITY:
        return []
    likeliest = MORPHOLOGIES[1 + int(np.argmax(mean[1:]))]
    return [
        "The solute is not random, but is no population of compact clusters either. "
        f"It looks most like {likeliest}. Look at it in the viewer, and crop to a uniform region "
        "if there is one."
    ]


def _uneven(rough: RoughEstimates) -> list[str]:
    excess = rough.fraction - rough.background
    if excess.min() >= excess.max() / 3:
        return []
    return ["Some parts of the specimen hold far more clusters than others. Crop to each in turn."]


def _too_few(n_clusters: float) -> list[str]:
    if n_clusters >= _FEWEST_CLUSTERS:
        return []
    return [
        f"The specimen holds too few clusters, about {max(n_clusters, 1):.0f}, to speak of a "
        "population. Measure them one by one with the MSA."
    ]


def _beyond_training(model: Model, values: dict[str, float], spacing: float) -> list[str]:
    # Smaller groups are read as the smallest in training, so a reading down there means nothing.
    if values["weighted_radius"] < min(
        _SMALLEST_RADIUS, 1.05 * model.record["ranges"]["mean_radius"][0]
    ):
        return [
            "The solute gathers in groups of a few ions, too small to have a radius. Count them "
            "with the MSA."
        ]
    reasons = []
    for name, slack in (
        ("solute_fraction", 1.15),
        ("mean_radius", 1.15),
        ("cluster_concentration", 1.15),
        ("background_concentration", 1.1),
    ):
        low, high = model.record["ranges"][name]
        if not low / slack <= values[name] <= high * slack + 1e-3:
            unit = spacing if name == "mean_radius" else 1
            side = "below" if values[name] < low else "above"
            reasons.append(
                f"The {name.replace('_', ' ')} is {side} the range that the model was trained on, "
                f"{low * unit:.3g} to {high * unit:.3g}. Train a model for a range that holds it."
            )
    return reasons


def _intervals(
    model: Model, guess: Prediction, level: float, spacing: float
) -> dict[str, tuple[float, float, float]]:
    """Scale each output's likely error by the quantiles of such errors in unseen simulations."""
    tail = (1 - level) / 2
    known = max(tail, _RAREST_TAIL)
    errors = _MARGIN * likely_errors(model, guess)[0] * stdtrit(5, tail) / stdtrit(5, known)
    intervals = {}
    for index, (name, code) in enumerate(zip(OUTPUTS, guess.codes(guess.values)[0], strict=True)):
        scores = np.interp([known, 1 - known], PROBABILITIES, model.arrays["scores"][index])
        ends = guess.scales[name].decode(code + scores * errors[index])
        low, high = np.clip(ends, 0, 1 if name in _FRACTIONS else np.inf).tolist()
        value, unit = float(guess.values[name][0]), spacing ** _LENGTH_POWERS.get(name, 0)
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
