"""A Bayesian-regularised neural network (MacKay 1992; Foresee and Hagan 1997).

One hidden layer is fitted by Levenberg-Marquardt to beta * (sum of squared errors) + alpha * (sum
of squared weights). After each step, alpha and beta are set to the values of greatest evidence.
"""

import numpy as np

from napari_ripley.estimation.model_file import Arrays
from napari_ripley.running.stopping import checkpoint

# When to stop: after this many steps, or a smaller relative gain. Set by judgement.
_MOST_STEPS = 120
_TOLERANCE = 2e-5


def predict(arrays: Arrays, inputs: np.ndarray) -> np.ndarray:
    """Return the network's output for each row of standardised inputs."""
    hidden = np.tanh(inputs @ arrays["hidden"][:-1] + arrays["hidden"][-1])
    return hidden @ arrays["output"][:-1] + arrays["output"][-1]


def fit(inputs: np.ndarray, targets: np.ndarray, neurons: int, seed: int) -> Arrays:
    """Fit standardised data. "evidence" holds alpha, beta and the effective parameter count."""
    n_rows, n_inputs = inputs.shape
    padded = np.column_stack([inputs, np.ones(n_rows)]).astype(np.float32)

    def unpack(weights: np.ndarray) -> Arrays:
        return {
            "hidden": weights[: -neurons - 1].reshape(-1, neurons),
            "output": weights[-neurons - 1 :],
        }

    weights = np.random.default_rng(seed).normal(0, 0.3, (n_inputs + 2) * neurons + 1)
    errors = predict(unpack(weights), inputs) - targets
    alpha, beta, damping, effective = 0.01, 1.0, 0.005 * n_rows, float(len(weights))
    for _ in range(_MOST_STEPS):
        checkpoint()
        curvatures, axes, slope = _quadratic_model(
            unpack(weights.astype(np.float32)), padded, errors
        )
        cost = beta * errors @ errors + alpha * weights @ weights
        gradient = axes.T @ (beta * slope + alpha * weights)
        for _ in range(20):
            trial = weights - axes @ (gradient / (beta * (curvatures + damping) + alpha))
            trial_errors = predict(unpack(trial), inputs) - targets
            gain = 1 - (beta * trial_errors @ trial_errors + alpha * trial @ trial) / cost
            damping *= 0.3 if gain > 0 else 4
            if gain > 0:
                weights, errors = trial, trial_errors
                break
        effective = float((beta * curvatures / (beta * curvatures + alpha)).sum())
        alpha = effective / (2 * weights @ weights + 1e-12)
        beta = max(n_rows - effective, 1) / (2 * errors @ errors + 1e-12)
        if gain < _TOLERANCE:
            break
    return unpack(weights) | {"evidence": np.array([alpha, beta, effective])}


def _quadratic_model(
    arrays: Arrays, padded: np.ndarray, errors: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the eigenvalues and eigenvectors of JᵀJ, and Jᵀ times the errors."""
    size = arrays["hidden"].size + arrays["output"].size
    normal = np.zeros((size, size))
    slope = np.zeros(size)
    for start in range(0, len(padded), 1024):
        rows = padded[start : start + 1024]
        hidden = np.tanh(rows @ arrays["hidden"])
        inner = rows[:, :, None] * ((1 - hidden**2) * arrays["output"][:-1])[:, None, :]
        jacobian = np.hstack([inner.reshape(len(rows), -1), hidden, rows[:, -1:]])
        normal += jacobian.T @ jacobian
        slope += errors[start : start + 1024].astype(np.float32) @ jacobian
    curvatures, axes = np.linalg.eigh(normal)
    return np.maximum(curvatures, 0), axes, slope
