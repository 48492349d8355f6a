"""The paper's regression: standardised principal components of the metrics, to three targets."""

from typing import Any

import numpy as np

from napari_ripley.base.errors import InputError
from napari_ripley.estimation.model_file import Arrays, grouped
from napari_ripley.estimation.paper.apply import FEATURE_SET, components, distance_from_training
from napari_ripley.estimation.paper.regressors import REGRESSORS
from napari_ripley.estimation.paper.training_set import TARGETS
from napari_ripley.running.parallel import Workers, run_tasks
from napari_ripley.running.progress import Progress, portion

_FOLDS = 10
"""As in the paper. The other numbers here were set by judgement."""
_MOST_VALIDATED = 20_000
"""Cross-validation uses the first this many patterns, and the final fit all of them."""


def fit_paper(
    rows: np.ndarray,
    regressor: str,
    seed: int,
    workers: Workers = None,
    progress: Progress | None = None,
) -> tuple[Arrays, dict[str, Any]]:
    """Return the model's arrays, and what its record says of them and of the fit."""
    from sklearn.decomposition import PCA

    sets = np.unique(rows[:, 0], return_inverse=True)[1]
    truth = rows[:, 1:4]
    metrics = rows[:, 4:]
    if len(np.unique(sets)) < _FOLDS:
        raise InputError(
            f"Only {len(rows)} of the patterns have all five metrics, which is too few. Raise "
            "n_patterns, or choose clusters that are clear and fit in a cube of 60."
        )
    pca = PCA().fit((metrics - metrics.mean(axis=0)) / metrics.std(axis=0))
    arrays = {
        "metric_centre": metrics.mean(axis=0),
        "rotation": (pca.components_ / metrics.std(axis=0)).T / np.sqrt(pca.explained_variance_),
        "target_centre": truth.mean(axis=0),
        "target_spread": truth.std(axis=0) + 1e-12,
    }
    standard = (truth - arrays["target_centre"]) / arrays["target_spread"]
    # Patterns of one parameter set stay in one fold, or the errors would come out too small.
    folds = sets[:_MOST_VALIDATED] % _FOLDS
    shared = (regressor, components(arrays, metrics), standard, folds, seed)
    settings = REGRESSORS[regressor].settings
    trials = [
        (t, setting, fold) for t in range(3) for setting in settings for fold in range(_FOLDS)
    ]
    held_out = np.empty((3, len(settings), len(folds)))
    predictions = run_tasks(
        _validate,
        shared,
        trials,
        workers=workers,
        progress=portion(progress, 0, 0.8),
        step="Validating",
    )
    for (target, setting, fold), prediction in zip(trials, predictions, strict=True):
        held_out[target, settings.index(setting), folds == fold] = prediction
    errors = np.sqrt(((held_out - standard[: len(folds)].T[:, None]) ** 2).mean(axis=2))
    best = errors.argmin(axis=1)
    finals = [(target, settings[choice]) for target, choice in enumerate(best)]
    fitted = run_tasks(
        _fit, shared, finals, workers=workers, progress=portion(progress, 0.8, 1), step="Fitting"
    )
    for name, parts in zip(TARGETS, fitted, strict=True):
        arrays |= grouped(name, parts)
    estimates = arrays["target_centre"] + arrays["target_spread"] * held_out[range(3), best].T
    arrays["estimates"] = estimates.astype(np.float32)
    arrays["truths"] = truth[: len(folds)].astype(np.float32)
    arrays["landmarks"] = metrics[: len(folds)][folds > 0].astype(np.float32)
    unseen_distances = distance_from_training(arrays, metrics[sets % _FOLDS == 0])
    arrays["furthest"] = np.array(1.2 * np.quantile(unseen_distances, 0.995))
    rmse = (errors.min(axis=1) * arrays["target_spread"]).tolist()
    return arrays, {
        "feature_set": FEATURE_SET,
        "outputs": TARGETS,
        "regressor": regressor,
        "settings": {name: setting for name, (_, setting) in zip(TARGETS, finals, strict=True)},
        "explained_variance": pca.explained_variance_ratio_.tolist(),
        "cross_validated_rmse": dict(zip(TARGETS, rmse, strict=True)),
    }


def _validate(shared: tuple, trial: tuple[int, int, int]) -> np.ndarray:
    regressor, inputs, _, folds, _ = shared
    target, setting, fold = trial
    arrays = _fit(shared, (target, setting), np.flatnonzero(folds != fold))
    return REGRESSORS[regressor].predict(arrays, inputs[np.flatnonzero(folds == fold)])


def _fit(shared: tuple, choice: tuple[int, int], rows: np.ndarray | slice = slice(None)) -> Arrays:
    regressor, inputs, standard, _, seed = shared
    target, setting = choice
    return REGRESSORS[regressor].fit(inputs[rows], standard[rows, target], setting, seed)
