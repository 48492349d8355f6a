"""Fit the general model, and calibrate its intervals on specimens that it has not seen."""

from typing import Any

import numpy as np

from napari_ripley.base.errors import InputError
from napari_ripley.estimation.general import network
from napari_ripley.estimation.general.features.measure import FEATURE_SET, RoughEstimates
from napari_ripley.estimation.general.lookalikes import MORPHOLOGIES
from napari_ripley.estimation.general.prediction import (
    CHANCE,
    MEMBERS,
    OUTPUTS,
    PROBABILITIES,
    TARGETS,
    Columns,
    likely_errors,
    predict,
    raw_inputs,
    scales_of,
    standardise,
)
from napari_ripley.estimation.general.training_set import TRUTH
from napari_ripley.estimation.model_file import Arrays, Model, grouped
from napari_ripley.running.parallel import Workers, run_tasks
from napari_ripley.running.progress import Progress, portion

_FEWEST_PATTERNS = 100
_HOLD_OUT_EVERY = 5
_SETTINGS: dict[str, dict[str, Any]] = {
    "values": {
        "widths": (160, 160, 128, 2 * len(TARGETS)),
        "epochs": 120,
        "decay": 0.15,
        "noise": 0.04,
    },
    "shapes": {"widths": (128, 64, len(MORPHOLOGIES)), "epochs": 40, "decay": 0.1, "noise": 0.15},
    "errors": {"widths": (32, 2 * len(OUTPUTS)), "epochs": 40, "decay": 0.5, "noise": 0.1},
}
_Data = dict[str, tuple[np.ndarray, np.ndarray]]
"""Inputs and targets for each task."""


def _split(rows: np.ndarray) -> tuple[Columns, np.ndarray]:
    """Return the truth and the features of the patterns that differ from random."""
    features = rows[:, len(TRUTH) :]
    usable = np.isfinite(features).all(axis=1) & (RoughEstimates.of(features).significance > CHANCE)
    truth = dict(zip(TRUTH, rows[usable, : len(TRUTH)].T.astype(float), strict=True))
    truth["ions_per_cluster"] = truth["volume_fraction"] / truth["number_density"]
    return truth, features[usable]


def fit_general(
    rows: np.ndarray, seed: int, workers: Workers = None, progress: Progress | None = None
) -> tuple[Arrays, dict[str, Any]]:
    """Return the model's arrays, and what its record should say of the fit."""
    truth, features = _split(rows)
    spheres = truth["morphology"] == 0
    if spheres.sum() < _FEWEST_PATTERNS:
        raise InputError(
            f"Only {spheres.sum()} of the patterns show their clusters, and training needs "
            f"{_FEWEST_PATTERNS}. Raise n_patterns, or choose ranges with more contrast."
        )
    raw, scales = raw_inputs(features), scales_of(RoughEstimates.of(features))
    targets = np.column_stack([scales[name].encode(truth[name]) for name in TARGETS])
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

    guess = predict(Model({}, arrays), features[held])
    misses = guess.codes({name: truth[name][held] for name in OUTPUTS}) - guess.codes(guess.values)
    arrays["clue_centre"] = guess.clues.mean(axis=0)
    arrays["clue_spread"] = guess.clues.std(axis=0) + 1e-3
    clues = ((guess.clues - arrays["clue_centre"]) / arrays["clue_spread"]).astype(np.float32)
    data = {"errors": (clues, misses / np.exp(guess.clues[:, : len(OUTPUTS)]))}
    arrays |= _fit_networks(data, seed, workers, portion(progress, 0.95, 1))
    scores = misses / likely_errors(Model({}, arrays), guess)
    arrays["scores"] = np.quantile(scores, PROBABILITIES, axis=0).T.astype(np.float32)
    medians = np.median(np.abs(misses), axis=0).tolist()
    return arrays, {
        "feature_set": FEATURE_SET,
        "n_calibration": int(held.sum()),
        "median_relative_error": dict(zip(OUTPUTS[:2], medians, strict=False)),
    }


def _fit_networks(data: _Data, seed: int, workers: Workers, progress: Progress | None) -> Arrays:
    jobs = [(task, member) for task in data for member in range(MEMBERS[task])]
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
    rng = np.random.default_rng([seed, member, list(MEMBERS).index(task)])
    return network.fit(*data[task], gradient=gradient, rng=rng, **_SETTINGS[task])
