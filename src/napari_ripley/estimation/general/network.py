"""A small perceptron whose loss can be chosen.

scikit-learn's minimises squared error only. The general model must also learn how sure it can be
of each pattern, since specimens differ a thousandfold in what they reveal.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import softmax

from napari_ripley.running.stopping import checkpoint

Layers = list[np.ndarray]
"""One matrix for each layer, whose last row is the bias."""
Gradient = Callable[[np.ndarray, np.ndarray], np.ndarray]

# All four were set by judgement.
_BATCH = 256
_LEARNING_RATE = 2e-3
_DEGREES_OF_FREEDOM = 8.0
"""Of the Student's t distribution that errors are taken to follow."""
LEAST_SCALE = 0.015
"""Without a floor, the scale of a target that is often constant would fall for ever."""


def forward(layers: Layers, inputs: np.ndarray) -> np.ndarray:
    return _trace(layers, inputs)[0][-1]


def _trace(layers: Layers, inputs: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Return the activations of all layers, and the slopes of the hidden ones."""
    activations, slopes = [inputs], []
    for layer in layers[:-1]:
        total = activations[-1] @ layer[:-1] + layer[-1]
        gate = 0.5 + 0.5 * np.tanh(total / 2)
        activations.append(total * gate)
        slopes.append(gate + activations[-1] * (1 - gate))
    return [*activations, activations[-1] @ layers[-1][:-1] + layers[-1][-1]], slopes


def centres_and_scales(outputs: np.ndarray, least_scale: float) -> tuple[np.ndarray, np.ndarray]:
    """Read the first half of the outputs as values, and the second as how far off they may be."""
    centres, logs = np.split(outputs, 2, axis=-1)
    return centres, least_scale + np.exp(np.minimum(logs, 3))


def value_and_spread_gradient(outputs: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The loss is the likelihood of the targets that are not NaN, under Student's t."""
    centres, scales = centres_and_scales(outputs, LEAST_SCALE)
    is_known = ~np.isnan(targets)
    scores = np.where(is_known, centres - targets, 0) / scales
    pull = (_DEGREES_OF_FREEDOM + 1) * scores / (_DEGREES_OF_FREEDOM + scores**2)
    # Unweighted, the loss would neglect the patterns it is least sure of.
    weights = np.sqrt(scales) * is_known
    return np.hstack(
        [weights * pull / scales, weights * (1 - pull * scores) * (1 - LEAST_SCALE / scales)]
    )


def joint_gradient(weights: np.ndarray, outputs: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Of values with these weights, and then of classes by cross-entropy, with the last weight."""
    count = len(weights) - 1
    values = value_and_spread_gradient(outputs[:, : 2 * count], targets[:, :count])
    classes = softmax(outputs[:, 2 * count :], axis=1) - targets[:, count:]
    return np.hstack([values * np.tile(weights[:-1], 2), classes * weights[-1]])


def fit(
    inputs: np.ndarray,
    targets: np.ndarray,
    widths: Sequence[int],
    gradient: Gradient,
    rng: np.random.Generator,
    *,
    epochs: int,
    decay: float,
    noise: float,
) -> Layers:
    """Train by AdamW with a cosine schedule. `noise` is added to the standardised inputs."""
    sizes = [inputs.shape[1], *widths]
    layers = [
        np.vstack([rng.normal(0, n**-0.5, (n, m)), np.zeros(m)]).astype(np.float32)
        for n, m in zip(sizes, widths, strict=False)
    ]
    layers[-1] *= 0.1
    means, squares = ([np.zeros_like(layer) for layer in layers] for _ in range(2))
    noises = noise * rng.standard_normal((4096 + _BATCH, inputs.shape[1]), dtype=np.float32)
    targets = targets.astype(np.float32)
    n_steps = max(epochs * len(inputs) // _BATCH, 300)
    for step in range(1, n_steps + 1):
        checkpoint()
        batch = rng.integers(len(inputs), size=_BATCH)
        start = rng.integers(4096)
        activations, slopes = _trace(layers, inputs[batch] + noises[start : start + _BATCH])
        error = gradient(activations[-1], targets[batch]) / _BATCH
        rate = float(_LEARNING_RATE * min(step / 200, 1) * np.cos(np.pi / 2 * step / n_steps) ** 2)
        for k in reversed(range(len(layers))):
            slope = np.vstack([activations[k].T @ error, error.sum(axis=0)])
            if k:
                error = (error @ layers[k][:-1].T) * slopes[k - 1]
            means[k] += 0.1 * (slope - means[k])
            squares[k] += max(0.01, 1 / step) * (slope * slope - squares[k])
            layers[k][:-1] *= 1 - rate * decay
            layers[k] -= rate * means[k] / (np.sqrt(squares[k]) + 1e-8)
    return layers
