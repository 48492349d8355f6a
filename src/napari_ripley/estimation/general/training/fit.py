"""Fit the general model, and calibrate its intervals on specimens that it has not seen."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from napari_ripley.base.errors import InputError
from napari_ripley.estimation.general import network
from napari_ripley.estimation.general.consistency import (
    PREFIXES,
    Columns,
    dimensions,
    prefixed,
    together,
    unprefixed,
)
from napari_ripley.estimation.general.descriptors.measure import RoughEstimates
from napari_ripley.estimation.general.general_2 import (
    GENERAL_2,
    inputs_with_general_1,
    novelty,
    predict,
)
from napari_ripley.estimation.general.prediction import (
    LEAST_SIGNIFICANCE,
    Prediction,
    likely_errors,
    standardise,
    transforms_for,
)
from napari_ripley.estimation.general.training.lookalikes import MORPHOLOGIES
from napari_ripley.estimation.general.training.rows import EFFECTS, TRUTH
from napari_ripley.estimation.model_file import Arrays, Model, grouped
from napari_ripley.running.parallel import Workers, run_tasks
from napari_ripley.running.progress import Progress, portion
from napari_ripley.simulation.population import POPULATION_VALUES

# What a new model is made of. Its record repeats these, so they may change.
_OF_ALL = (*POPULATION_VALUES, "ions_per_cluster", "aspect_ratio", "length", "thickness")
_OF_EACH = tuple(name for name in _OF_ALL if name != "background_concentration")
_OUTPUTS = (*_OF_ALL, *(prefix + name for prefix in PREFIXES for name in _OF_EACH))
"""The quantities that get an interval."""
_TARGETS = (
    *_OUTPUTS,
    *(prefix + name for prefix in ("", *PREFIXES) for name in ("sample_share", "overlap")),
    *EFFECTS,
)
"""All that the value networks predict."""
_CLASSES = MORPHOLOGIES | {"plain": "round clusters, such as the first general model knows"}
# The numbers from here on were set by judgement, and on the held-out errors.
_ENSEMBLE_SIZES = {"values": 6, "errors": 2}
"""How many networks are averaged. Each value network is kept from its own part of the hosts."""
_WEIGHTS = {"weighted_radius": 3, "cluster_concentration": 3, "background_concentration": 1.5}
_WEIGHTS |= {"aspect_ratio": 1, "radius_blur": 1.5, "sample_share": 1.5, "number_density": 1}
_OTHER_WEIGHT = 0.5
_CLASS_WEIGHT = 4.0
_WIDENING = {
    "weighted_radius": ((0.042, 0.052, 0.12), (0.8, 1.27, 1.35)),
    "cluster_concentration": ((0.04, 0.05), (0.8, 1.2)),
    "background_concentration": ((0,), (1.2,)),
    "number_density": ((0.16, 0.2, 0.35), (0.7, 1.1, 1.33)),
    "volume_fraction": ((0.1, 0.2), (1.6, 1.0)),
}
"""Half-widths of 90% intervals, and the factors on them, fitted on the benchmarks' simulators.

A wide interval rests more on the training's prior, and a miss is then a large error. A narrow one
of the volume fraction takes the count of clusters to be fixed, which the networks cannot know.
"""
_N_QUANTILES = 2001
"""Of the held-out errors, evenly spaced in probability from 0 to 1."""
_N_AXES = 60
_FEWEST_PATTERNS = 100
_SETTINGS: dict[str, dict[str, Any]] = {
    "values": {
        "widths": (256, 256, 192, 2 * len(_TARGETS) + len(_CLASSES)),
        "epochs": 60,
        "decay": 1.0,
        "noise": 0.15,
    },
    "errors": {"widths": (48, 2 * len(_OUTPUTS)), "epochs": 25, "decay": 0.5, "noise": 0.1},
}


def _split(rows: np.ndarray) -> tuple[Columns, np.ndarray]:
    """Return the truth and the descriptors of the patterns that differ from random."""
    descriptors = rows[:, len(TRUTH) :]
    significant = RoughEstimates.of(descriptors).significance > LEAST_SIGNIFICANCE
    usable = np.isfinite(descriptors).all(axis=1) & significant
    # A rich core in a poorer shell looks like a blurred interface, and is to be read as one.
    usable &= ~(rows[:, TRUTH.index("shell")] < -0.1)
    truth = dict(zip(TRUTH, rows[usable, : len(TRUTH)].T.astype(float), strict=True))
    large, small = parts = unprefixed(truth)
    for part in parts:
        part["ions_per_cluster"] = (
            part["volume_fraction"] * part["overlap"] / part["number_density"]
        )
        part |= dimensions(part["mean_radius"], part["aspect_ratio"])
    is_two = ~np.isnan(small["mean_radius"])
    is_none = np.isnan(large["mean_radius"])
    both = large | together(large, small)
    both["sample_share"] = large["sample_share"] + small["sample_share"]
    truth |= {name: np.where(is_none, np.nan, truth[name]) for name in EFFECTS}
    truth |= {name: np.where(is_two, both[name], large[name]) for name in large}
    truth |= prefixed({name: np.where(is_two, each, np.nan) for name, each in large.items()}, small)
    return truth, descriptors[usable]


def fit_general(
    rows: np.ndarray, seed: int, workers: Workers = None, progress: Progress | None = None
) -> tuple[Arrays, dict[str, Any]]:
    """Return the model's arrays, and what its record says of them and of the fit."""
    truth, descriptors = _split(rows)
    is_population = ~np.isnan(truth["weighted_radius"])
    if is_population.sum() < _FEWEST_PATTERNS:
        raise InputError(
            f"Only {is_population.sum()} of the patterns show their clusters, and training needs "
            f"{_FEWEST_PATTERNS}. Raise n_patterns, or choose ranges with more contrast."
        )
    raw = inputs_with_general_1(descriptors)
    transforms = transforms_for(RoughEstimates.of(descriptors))
    targets = np.column_stack([transforms[name].encode(truth[name]) for name in _TARGETS])
    # That of two populations together would only mislead about one.
    targets[~np.isnan(truth["small_mean_radius"]), _TARGETS.index("radius_blur")] = np.nan
    low, lower, centre, upper, high = np.quantile(raw, [0.0005, 0.1, 0.5, 0.9, 0.9995], axis=0)
    known = np.ma.masked_invalid(targets)
    arrays = {
        "lowest": low,
        "highest": high,
        "centre": centre,
        "spread": np.maximum((upper - lower) / 2.5, (high - low) / 50 + 1e-9),
        "target_centre": known.mean(axis=0).filled(0),
        "target_spread": known.std(axis=0).filled(1) + 1e-6,
    }
    inputs = standardise(raw, arrays)
    arrays |= _usual_space(inputs[is_population])
    scaled = (targets - arrays["target_centre"]) / arrays["target_spread"]
    classes = np.eye(len(_CLASSES))[np.where(_is_plain(truth), -1, truth["morphology"].astype(int))]
    folds = _folds(truth["host"])
    data = (inputs, np.hstack([scaled, classes]), folds)
    arrays |= _fit_networks("values", data, seed, workers, portion(progress, 0, 0.95))
    record = {
        "feature_set": GENERAL_2.name,
        "outputs": _OUTPUTS,
        "targets": _TARGETS,
        "morphologies": list(_CLASSES.items()),
        "ensemble_sizes": _ENSEMBLE_SIZES,
        "least_scale": network.LEAST_SCALE,
        "widening": _WIDENING,
    }
    held, errors = _held_out(
        Model(record, arrays), descriptors, truth, np.where(is_population, folds, -1)
    )
    arrays["error_input_centre"] = centre = held.error_inputs.mean(axis=0)
    arrays["error_input_spread"] = spread = held.error_inputs.std(axis=0) + 0.02
    error_inputs = ((held.error_inputs - centre) / spread).astype(np.float32)
    data = (error_inputs, errors / held.own_errors, np.full(len(errors), -1))
    arrays |= _fit_networks("errors", data, seed, workers, portion(progress, 0.95, 1))
    arrays["scores"] = _quantiles(errors / likely_errors(Model(record, arrays), held))
    medians = np.nanmedian(np.abs(errors[:, :2]), axis=0).tolist()
    return arrays, record | {
        "n_calibration": len(errors),
        "median_relative_error": dict(zip(_OUTPUTS[:2], medians, strict=True)),
    }


def _folds(hosts: np.ndarray) -> np.ndarray:
    """Hold out whole hosts, since patterns on one host share its quirks.

    By default hosts alternate between the whole range and the common alloys, so they go in twos,
    unless that would leave a network without a fold.
    """
    unique, numbers = np.unique(hosts, return_inverse=True)
    n_folds = _ENSEMBLE_SIZES["values"]
    group = 2 if len(unique) > 2 * (n_folds - 1) else 1
    return numbers // group % n_folds


def _is_plain(truth: Columns) -> np.ndarray:
    """Which specimens lie within the first general model's training."""
    limits = {
        "morphology": (0, 0),
        "aspect_ratio": (0.6, 1.65),
        "density_ratio": (0.6, 2.2),
        "background_concentration": (0, 0.13),
        "overlap": (0, 1.04),
        "paired": (0, 0.02),
        "shell": (-0.15, 0.15),
    }
    within = [(low <= truth[name]) & (truth[name] <= high) for name, (low, high) in limits.items()]
    return np.all(within, axis=0) & (truth["position_error"] <= 0.6 * truth["mean_radius"])


def _usual_space(inputs: np.ndarray) -> Arrays:
    centre = inputs.mean(axis=0)
    axes = np.linalg.eigh(np.cov(inputs.T))[1][:, ::-1][:, : min(_N_AXES, len(inputs) // 20)]
    space = {"usual_centre": centre, "usual_axes": axes.T.astype(np.float32)}
    return space | {"most_novelty": np.array(1.15 * np.quantile(novelty(space, inputs), 0.999))}


def _held_out(
    model: Model, descriptors: np.ndarray, truth: Columns, folds: np.ndarray
) -> tuple[Prediction, np.ndarray]:
    """Predict each population with the network that has not seen it, and return the errors too."""
    parts = []
    errors = []
    for member in np.unique(folds[folds >= 0]).tolist():
        found = predict(model, descriptors[folds == member], member)
        true = {name: truth[name][folds == member] for name in _OUTPUTS}
        missed = found.encoded(true) - found.encoded(found.values)
        missed[~found.is_two, len(_OF_ALL) :] = np.nan
        parts.append(found)
        errors.append(missed)
    names = ("own_errors", "error_inputs")
    joined: Any = {name: np.vstack([getattr(part, name) for part in parts]) for name in names}
    return replace(parts[0], **joined), np.vstack(errors)


def _quantiles(scores: np.ndarray) -> np.ndarray:
    """Return a row for each output. One with too few errors of its own takes those of all."""
    levels = np.linspace(0, 1, _N_QUANTILES)
    enough = (~np.isnan(scores)).sum(axis=0) >= _FEWEST_PATTERNS
    columns = (scores[:, k] if is_enough else scores for k, is_enough in enumerate(enough))
    quantiles = np.array([np.nanquantile(each, levels) for each in columns], np.float32)
    # Their skew comes from the training's mix of size distributions, which no specimen shares.
    return (quantiles - quantiles[:, ::-1]) / 2


def _fit_networks(
    task: str, data: tuple, seed: int, workers: Workers, progress: Progress | None
) -> Arrays:
    members = range(_ENSEMBLE_SIZES[task])
    fitted = run_tasks(
        _fit_one, (task, data, seed), members, workers=workers, progress=progress, step="Fitting"
    )
    arrays: Arrays = {}
    for member, layers in zip(members, fitted, strict=True):
        arrays |= grouped(f"{task}{member}", {str(k): layer for k, layer in enumerate(layers)})
    return arrays


def _fit_one(shared: tuple[str, tuple, int], member: int) -> network.Layers:
    task, (inputs, targets, folds), seed = shared
    gradient: network.Gradient = network.value_and_spread_gradient
    if task == "values":
        weights = [*(_WEIGHTS.get(name, _OTHER_WEIGHT) for name in _TARGETS), _CLASS_WEIGHT]
        gradient = partial(network.joint_gradient, np.array(weights, np.float32))
    rng = np.random.default_rng([seed, member, task == "values"])
    seen = folds != member
    return network.fit(inputs[seen], targets[seen], gradient=gradient, rng=rng, **_SETTINGS[task])
