"""Fit the general model, and calibrate its intervals on specimens that it has not seen."""

from typing import Any

import numpy as np

from napari_ripley.base.errors import InputError
from napari_ripley.estimation.general import network
from napari_ripley.estimation.general.features.measure import FEATURE_SET, RoughEstimates
from napari_ripley.estimation.general.lookalikes import MORPHOLOGIES
from napari_ripley.estimation.general.prediction import (
    LEAST_SIGNIFICANCE,
    Columns,
    likely_errors,
    predict,
    raw_inputs,
    standardise,
    transforms_for,
)
from napari_ripley.estimation.general.training_set import TRUTH
from napari_ripley.estimation.model_file import Arrays, Model, grouped
from napari_ripley.running.parallel import Workers, run_tasks
from napari_ripley.running.progress import Progress, portion
from napari_ripley.simulation.population import POPULATION_VALUES

# What a new model is made of. Its record repeats these, so they may change.
_OUTPUTS = (*POPULATION_VALUES, "ions_per_cluster")
"""The quantities that get an interval."""
_TARGETS = (*_OUTPUTS, "sample_share", "blur", "elongation", "density_ratio")
"""All that the value networks predict."""
# The numbers from here on were set by judgement.
_ENSEMBLE_SIZES = {"values": 4, "shapes": 3, "errors": 3}
"""How many networks are averaged for each task."""
_N_QUANTILES = 2001
"""Of the held-out errors, evenly spaced in probability from 0 to 1."""
_FEWEST_PATTERNS = 100
_HOLD_OUT_EVERY = 5
"""One host in this many is kept from the value networks, to calibrate the intervals."""
_SETTINGS: dict[str, dict[str, Any]] = {
    "values": {
        "widths": (160, 160, 128, 2 * len(_TARGETS)),
        "epochs": 120,
        "decay": 0.15,
        "noise": 0.04,
    },
    "shapes": {"widths": (128, 64, len(MORPHOLOGIES)), "epochs": 40, "decay": 0.1, "noise": 0.15},
    "errors": {"widths": (32, 2 * len(_OUTPUTS)), "epochs": 40, "decay": 0.5, "noise": 0.1},
}
_Data = dict[str, tuple[np.ndarray, np.ndarray]]
"""Inputs and targets for each task."""


def _split(rows: np.ndarray) -> tuple[Columns, np.ndarray]:
    """Return the truth and the features of the patterns that differ from random."""
    features = rows[:, len(TRUTH) :]
    significant = RoughEstimates.of(features).significance > LEAST_SIGNIFICANCE
    usable = np.isfinite(features).all(axis=1) & significant
    truth = dict(zip(TRUTH, rows[usable, : len(TRUTH)].T.astype(float), strict=True))
    truth["ions_per_cluster"] = truth["volume_fraction"] / truth["number_density"]
    return truth, features[usable]


def fit_general(
    rows: np.ndarray, seed: int, workers: Workers = None, progress: Progress | None = None
) -> tuple[Arrays, dict[str, Any]]:
    """Return the model's arrays, and what its record says of them and of the fit."""
    truth, features = _split(rows)
    spheres = truth["morphology"] == 0
    if spheres.sum() < _FEWEST_PATTERNS:
        raise InputError(
            f"Only {spheres.sum()} of the patterns show their clusters, and training needs "
            f"{_FEWEST_PATTERNS}. Raise n_patterns, or choose ranges with more contrast."
        )
    raw, transforms = raw_inputs(features), transforms_for(RoughEstimates.of(features))
    targets = np.column_stack([transforms[name].encode(truth[name]) for name in _TARGETS])
    low, lower, centre, upper, high = np.quantile(raw, [0.0005, 0.1, 0.5, 0.9, 0.9995], axis=0)
    arrays = {
        "lowest": low,
        "highest": high,
        "centre": centre,
        "spread": np.maximum((upper - lower) / 2.5, (high - low) / 50 + 1e-9),
        "target_centre": targets[spheres].mean(axis=0),
        "target_spread": targets[spheres].std(axis=0) + 1e-6,
    }
    # Whole hosts are held out, since patterns on one host share its quirks.
    held = spheres & (np.unique(truth["host"], return_inverse=True)[1] % _HOLD_OUT_EVERY == 0)
    inputs, used = standardise(raw, arrays), spheres & ~held
    data = {
        "values": (
            inputs[used],
            (targets[used] - arrays["target_centre"]) / arrays["target_spread"],
        ),
        "shapes": (inputs, np.eye(len(MORPHOLOGIES))[truth["morphology"].astype(int)]),
    }
    arrays |= _fit_networks(data, seed, workers, portion(progress, 0, 0.95))

    record = {
        "feature_set": FEATURE_SET,
        "outputs": _OUTPUTS,
        "targets": _TARGETS,
        "morphologies": list(MORPHOLOGIES.items()),
        "ensemble_sizes": _ENSEMBLE_SIZES,
        "least_scale": network.LEAST_SCALE,
    }
    prediction = predict(Model(record, arrays), features[held])
    held_truth = {name: truth[name][held] for name in _OUTPUTS}
    errors = prediction.transformed(held_truth) - prediction.transformed(prediction.values)
    arrays["error_input_centre"] = centre = prediction.error_inputs.mean(axis=0)
    arrays["error_input_spread"] = spread = prediction.error_inputs.std(axis=0) + 1e-3
    error_inputs = ((prediction.error_inputs - centre) / spread).astype(np.float32)
    data = {"errors": (error_inputs, errors / prediction.own_errors)}
    arrays |= _fit_networks(data, seed, workers, portion(progress, 0.95, 1))
    scores = errors / likely_errors(Model(record, arrays), prediction)
    quantiles = np.quantile(scores, np.linspace(0, 1, _N_QUANTILES), axis=0)
    arrays["scores"] = quantiles.T.astype(np.float32)
    medians = np.median(np.abs(errors), axis=0).tolist()
    return arrays, record | {
        "n_calibration": int(held.sum()),
        "median_relative_error": dict(zip(_OUTPUTS[:2], medians, strict=False)),
    }


def _fit_networks(data: _Data, seed: int, workers: Workers, progress: Progress | None) -> Arrays:
    jobs = [(task, member) for task in data for member in range(_ENSEMBLE_SIZES[task])]
    fitted = run_tasks(
        _fit_one, (data, seed), jobs, workers=workers, progress=progress, step="Fitting"
    )
    arrays: Arrays = {}
    for (task, member), layers in zip(jobs, fitted, strict=True):
        arrays |= grouped(f"{task}{member}", {str(k): layer for k, layer in enumerate(layers)})
    return arrays


def _fit_one(shared: tuple[_Data, int], job: tuple[str, int]) -> network.Layers:
    (data, seed), (task, member) = shared, job
    gradient = network.class_gradient if task == "shapes" else network.value_and_spread_gradient
    rng = np.random.default_rng([seed, member, list(_ENSEMBLE_SIZES).index(task)])
    return network.fit(*data[task], gradient=gradient, rng=rng, **_SETTINGS[task])
