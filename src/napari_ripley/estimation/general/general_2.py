"""The feature set "general-2": any shape, two populations and the instrument's effects.

Its networks also see what the shipped general-1 model says, so that file is part of the set.
"""

from functools import cache, partial

import numpy as np

from napari_ripley.estimation.general.consistency import PREFIXES, Columns, balance_two
from napari_ripley.estimation.general.descriptors.extension import further_descriptors
from napari_ripley.estimation.general.descriptors.measure import RoughEstimates, measure
from napari_ripley.estimation.general.prediction import (
    FeatureSet,
    Prediction,
    ValueNetworks,
    encoded_targets,
    morphology_chances,
    raw_inputs,
    run_ensemble,
    standardise,
    transforms_for,
)
from napari_ripley.estimation.model_file import Arrays, Model, load_model

LEAST_RADIUS_RATIO = 1.55
"""Of two populations."""
_TWO_ODDS = 12.0
"""Two populations must be this many times as likely as one, so that one is not split by chance."""
_GENERAL_1_WEIGHTS = ((0.25, 0.7), (0.0, 0.85))
"""Chances that a specimen is plain, and general-1's weights at those."""

_general_1 = cache(partial(load_model, "general-1"))


def inputs_with_general_1(descriptors: np.ndarray) -> np.ndarray:
    """Return the raw inputs, followed by general-1's outputs for those that it knows."""
    raw = raw_inputs(descriptors)
    model = _general_1()
    known = standardise(raw[:, : len(model.arrays["centre"])], model.arrays)
    outputs = (run_ensemble(model, task, known).mean(axis=0) for task in ("values", "shapes"))
    return np.hstack([raw, *outputs])


def _blend_with_general_1(
    own: Columns, raw: np.ndarray, rough: RoughEstimates, plain: np.ndarray
) -> Columns:
    """Move towards general-1's values, by the chance that the specimen is of its kind.

    All its training went into that kind, so it is the more accurate there.
    """
    model = _general_1()
    n_targets = len(model.record["targets"])
    outputs = raw[:, -2 * n_targets - len(model.record["morphologies"]) :]
    theirs = encoded_targets(model, outputs[:, :n_targets])
    theirs["cluster_concentration"] += np.log1p(-rough.background / rough.rich)  # to our unit
    weight = np.interp(plain, *_GENERAL_1_WEIGHTS)
    return {name: ours + weight * (theirs.get(name, ours) - ours) for name, ours in own.items()}


def novelty(arrays: Arrays, inputs: np.ndarray) -> np.ndarray:
    """Return how far standardised inputs lie from the space that those in training span."""
    offsets = inputs - arrays["usual_centre"]
    axes = arrays["usual_axes"]
    return np.linalg.norm(offsets - offsets @ axes.T @ axes, axis=1)


def predict(model: Model, descriptors: np.ndarray, member: int | None = None) -> Prediction:
    rough = RoughEstimates.of(descriptors)
    raw = inputs_with_general_1(descriptors)
    networks = ValueNetworks(model, raw, transforms_for(rough), member)
    chances = morphology_chances(model, networks.logits)
    plain = chances.pop("plain")
    chances["spheres"] = chances["spheres"] + plain
    encoded = _blend_with_general_1(networks.encoded, raw, rough, plain)
    values = networks.decode(encoded, rough.fraction)
    ratio = values["large_weighted_radius"] / values["small_weighted_radius"]
    is_two = (chances["two"] > _TWO_ODDS * chances["spheres"]) & (ratio > LEAST_RADIUS_RATIO)
    for name, column in balance_two(values, rough.fraction).items():
        values[name] = np.where(is_two | name.startswith(PREFIXES), column, values[name])
    return networks.prediction(
        values,
        chances,
        clues=np.column_stack([*chances.values(), plain, is_two]),
        is_two=is_two,
        novelty=novelty(model.arrays, networks.inputs) / model.arrays["most_novelty"],
    )


GENERAL_2 = FeatureSet(
    name="general-2",
    measure=partial(measure, further=further_descriptors),
    predict=predict,
    limits={
        "density_ratio": (0.26, 8.5),
        "aspect_ratio": (1 / 11, 11),
        "position_error": (-1, 2.3),
        "paired": (-1, 0.33),
        "volume_fraction": (0, 0.56),
    },
    clusters_are="separate",
    finds_two_populations=True,
    requires_clear_contrast=True,
    widening=1.0,
)
