"""The general model's mapping from features to quantities.

The transforms and the inputs, whose numbers were set by judgement, belong to the feature sets:
saved models rely on them.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import softmax

from napari_ripley.estimation.general import network
from napari_ripley.estimation.general.consistency import (
    PREFIXES,
    Columns,
    one_population,
    two_populations,
)
from napari_ripley.estimation.general.features.measure import RoughEstimates
from napari_ripley.estimation.model_file import Arrays, Model, load_model, require_known

LEAST_SIGNIFICANCE = 5.0
"""In standard deviations. Set by judgement, for random solute to stay below it at every scale."""

_TWO_ODDS = 12.0
"""Two populations must be this many times as likely as one, so that one is not split by chance."""
LEAST_RATIO = 1.55
"""Of their radii."""
_LEANING = ((0.25, 0.7), (0.0, 0.85))
"""Chances that a specimen is plain, and the first model's weights at those."""
_N_SPECIMEN_INPUTS = 13
"""How many inputs `raw_inputs` derives from the rough estimates. They come first."""


@dataclass(frozen=True)
class Transform:
    """The log or arcsinh of a quantity relative to its rough estimate, which networks predict.

    Errors in it are of one size, whatever the clusters' radius and concentration.
    """

    unit: np.ndarray | float
    zero: np.ndarray | float = 0.0
    logarithmic: bool = True

    def encode(self, values: np.ndarray) -> np.ndarray:
        """Transform values of the quantity."""
        ratio = (values - self.zero) / self.unit
        return np.log(np.maximum(ratio, 1e-9)) if self.logarithmic else np.arcsinh(ratio)

    def decode(self, transformed: np.ndarray) -> np.ndarray:
        """Undo `encode`."""
        return self.zero + self.unit * (
            np.exp(transformed) if self.logarithmic else np.sinh(transformed)
        )


def transforms_for(rough: RoughEstimates, of_first: bool = False) -> dict[str, Transform]:
    """Return the transform of each quantity that a model can predict."""
    share = rough.odds / (1 + rough.odds)
    transforms = {
        "weighted_radius": Transform(rough.voxel),
        "cluster_concentration": Transform(rough.rich - of_first * rough.background),
        "background_concentration": Transform(5 * rough.background_scale, rough.background, False),
        "mean_radius": Transform(rough.voxel),
        "radius_blur": Transform(1.0, logarithmic=False),
        "number_density": Transform(share / rough.voxel**3),
        "volume_fraction": Transform(share),
        "ions_per_cluster": Transform(rough.voxel**3),
        "sample_share": Transform(share),
        "blur": Transform(rough.voxel, logarithmic=False),
        "elongation": Transform(1.0, logarithmic=False),
    }
    transforms |= dict.fromkeys(("density_ratio", "aspect_ratio", "overlap"), Transform(1.0))
    transforms |= dict.fromkeys(("length", "thickness"), Transform(rough.voxel))
    transforms |= dict.fromkeys(("pair_gap", "pair_depth_gap"), Transform(1.0))
    transforms |= dict.fromkeys(("position_error", "depth_blur"), transforms["blur"])
    transforms |= dict.fromkeys(("paired", "shell"), transforms["radius_blur"])
    return transforms | {p + name: how for p in PREFIXES for name, how in transforms.items()}


def raw_inputs(features: np.ndarray) -> np.ndarray:
    """Return the networks' inputs for each row of features, before they are standardised."""
    rough = RoughEstimates.of(features)
    contrast = rough.rich - rough.background
    logs = [
        np.maximum(rough.significance, 1),
        rough.n_ions / rough.voxel**3,
        rough.n_ions * rough.odds / rough.voxel**3,
        rough.fraction,
        rough.voxel,
        contrast,
        rough.odds,
        rough.background / contrast + 0.003,
        contrast**2 * rough.voxel**3 / (rough.rich * (1.05 - rough.rich)),
    ]
    excess = (rough.fraction - rough.background) / (contrast * rough.odds / (1 + rough.odds))
    plain = [rough.rich, rough.background, excess, 1 / rough.voxel]
    return np.column_stack([*np.log(logs), *plain, features[:, len(RoughEstimates._fields) :]])


def standardise(inputs: np.ndarray, arrays: Arrays) -> np.ndarray:
    """Clip the inputs to their range in training, centre and scale them, and damp outliers."""
    # Clipping also makes a specimen larger than any in training count as the largest.
    clipped = np.clip(inputs, arrays["lowest"], arrays["highest"])
    return (2 * np.arcsinh((clipped - arrays["centre"]) / arrays["spread"] / 2)).astype(np.float32)


@dataclass(frozen=True)
class Prediction:
    """For each row of features. Lengths are in ion spacings."""

    values: Columns
    morphologies: Columns
    """The probability of each."""
    is_two: np.ndarray
    """Whether there are two populations, of which `values` are then the sum."""
    novelty: np.ndarray
    """Above 1, the features are unlike any in training."""
    transforms: dict[str, Transform]
    """Those of the model's outputs, in its order."""
    own_errors: np.ndarray
    """The error of each transformed output as the value networks predict it, one in each column."""
    error_inputs: np.ndarray
    """What the error networks see: those errors, clues to how sure they are, and the specimen."""

    def transformed(self, values: Columns) -> np.ndarray:
        """Transform values of the outputs, one in each column."""
        return np.column_stack([how.encode(values[name]) for name, how in self.transforms.items()])


def _run_ensemble(
    model: Model, task: str, inputs: np.ndarray, member: int | None = None
) -> np.ndarray:
    """Return the outputs of each network that was trained for the task, or of one."""
    members = range(model.record["ensemble_sizes"][task]) if member is None else [member]
    groups = (model.group(f"{task}{member}") for member in members)
    stacks = ([group[str(k)] for k in range(len(group))] for group in groups)
    return np.array([network.forward(stack, inputs) for stack in stacks], dtype=float)


def likely_errors(model: Model, prediction: Prediction) -> np.ndarray:
    """Return the typical error of each transformed output, one in each column."""
    centre, spread = model.arrays["error_input_centre"], model.arrays["error_input_spread"]
    outputs = _run_ensemble(model, "errors", (prediction.error_inputs - centre) / spread)
    _, factors = network.centres_and_scales(outputs.mean(axis=0), model.record["least_scale"])
    return factors * prediction.own_errors


def is_first(model: Model) -> bool:
    """Whether a model is of the first kind, which knows one population of round clusters."""
    return bool(model.record["feature_set"] == "general-1")


def with_first_opinion(raw: np.ndarray) -> np.ndarray:
    """Add the first general model's outputs, for the inputs that it knows."""
    first = _first_model()
    inputs = standardise(raw[:, : len(first.arrays["centre"])], first.arrays)
    outputs = (_run_ensemble(first, task, inputs).mean(axis=0) for task in ("values", "shapes"))
    return np.hstack([raw, *outputs])


@cache
def _first_model() -> Model:
    return load_model("general-1")


def _leaning_on_first(
    own: Columns, inputs: np.ndarray, rough: RoughEstimates, plain: np.ndarray
) -> Columns:
    """Move towards the first model's values, by the chance that the specimen is of its kind.

    All its training went into that kind, so it is the more accurate there.
    """
    first, weight = _first_model(), np.interp(plain, *_LEANING)
    names, n_classes = first.record["targets"], len(first.record["morphologies"])
    centres = inputs[:, -2 * len(names) - n_classes :][:, : len(names)]
    values = (first.arrays["target_centre"] + first.arrays["target_spread"] * centres).T
    theirs = dict(zip(names, values, strict=True))
    theirs["cluster_concentration"] += np.log1p(-rough.background / rough.rich)  # to our unit
    return {name: own[name] + weight * (theirs[name] - own[name]) for name in names if name in own}


def novelty(arrays: Arrays, inputs: np.ndarray) -> np.ndarray:
    """Return how far standardised inputs lie from the space that those in training span."""
    offsets, axes = inputs - arrays["usual_centre"], arrays["usual_axes"]
    return np.linalg.norm(offsets - offsets @ axes.T @ axes, axis=1)


def predict(model: Model, features: np.ndarray, member: int | None = None) -> Prediction:
    """Run the model's networks, or one of them, on each row of features."""
    targets, outputs = model.record["targets"], model.record["outputs"]
    rough = RoughEstimates.of(features)
    transforms = transforms_for(rough, is_first(model))
    require_known("quantity", [*targets, *outputs], transforms)
    raw = raw_inputs(features)
    raw = raw if is_first(model) else with_first_opinion(raw)
    inputs = standardise(raw, model.arrays)
    numbers, logits = np.split(
        _run_ensemble(model, "values", inputs, member), [2 * len(targets)], 2
    )
    each_centre, each_spread = network.centres_and_scales(numbers, model.record["least_scale"])
    centres, log_spreads = each_centre.mean(axis=0), np.log(each_spread).mean(axis=0)
    offset, unit = model.arrays["target_centre"], model.arrays["target_spread"]
    transformed = dict(zip(targets, (offset + unit * centres).T, strict=True))
    if is_first(model):
        logits = _run_ensemble(model, "shapes", inputs)
    classes = dict(model.record["morphologies"])
    chances = dict(zip(classes, softmax(logits, 2).mean(0).T, strict=True))
    if not is_first(model):
        transformed |= _leaning_on_first(transformed, raw, rough, chances["plain"])
        chances["spheres"] = chances["spheres"] + (plain := chances.pop("plain"))
    spreads = dict(zip(targets, (unit * np.exp(log_spreads)).T, strict=True))
    values = {name: transforms[name].decode(transformed[name]) for name in targets}
    background_error = transforms["background_concentration"].unit * np.cosh(
        transformed["background_concentration"]
    )
    values |= one_population(
        values,
        rough.fraction,
        background_error * spreads["background_concentration"],
        values["sample_share"] * spreads["sample_share"],
    )
    log_errors = np.log(unit) + log_spreads
    if is_first(model):
        clues = np.log(each_centre.std(axis=0) / np.exp(log_spreads) + 0.3)
        is_two, strangeness = np.zeros(len(features), bool), np.zeros(len(features))
    else:
        ratio = values["large_weighted_radius"] / values["small_weighted_radius"]
        is_two = (chances["two"] > _TWO_ODDS * chances["spheres"]) & (ratio > LEAST_RATIO)
        for name, column in two_populations(values, rough.fraction).items():
            values[name] = np.where(is_two | name.startswith(PREFIXES), column, values[name])
        clues = np.column_stack([*chances.values(), plain, is_two])
        strangeness = novelty(model.arrays, inputs) / model.arrays["most_novelty"]
    return Prediction(
        values,
        chances,
        is_two,
        strangeness,
        {name: transforms[name] for name in outputs},
        np.exp(log_errors[:, [targets.index(name) for name in outputs]]),
        np.hstack([log_errors, clues, centres, inputs[:, :_N_SPECIMEN_INPUTS]]),
    )
