import numpy as np
import pytest
from sklearn.ensemble import RandomForestRegressor

from napari_ripley.estimation.general import network
from napari_ripley.estimation.paper import brnn
from napari_ripley.estimation.paper.regressors import REGRESSORS

RNG = np.random.default_rng(0)
INPUTS = RNG.normal(size=(1500, 5))
CURVED = np.sin(INPUTS[:, 0]) + 0.3 * INPUTS[:, 1]


def test_the_evidence_finds_the_noise_and_keeps_a_large_network_from_overfitting():
    noisy = CURVED + np.random.default_rng(1).normal(0, 0.2, 1500)
    arrays = brnn.fit(INPUTS[:400], noisy[:400], neurons=20, seed=0)
    _, beta, effective = arrays["evidence"]
    assert np.sqrt(1 / (2 * beta)) == pytest.approx(0.2, rel=0.12)
    assert effective < 141 / 2
    assert np.std(brnn.predict(arrays, INPUTS[400:]) - CURVED[400:]) < 0.1


def test_a_forest_in_plain_arrays_answers_as_scikit_learn_does():
    arrays = REGRESSORS["forest"].fit(INPUTS[:500], CURVED[:500], 2, 3)
    forest = RandomForestRegressor(
        40, max_features=2, min_samples_leaf=5, max_leaf_nodes=1500, random_state=3
    ).fit(INPUTS[:500], CURVED[:500])
    expected = forest.predict(INPUTS[500:])
    assert REGRESSORS["forest"].predict(arrays, INPUTS[500:]) == pytest.approx(expected, abs=1e-5)


def test_the_linear_model_recovers_a_plane():
    arrays = REGRESSORS["glm"].fit(INPUTS, INPUTS @ [1, 2, 3, 4, 5] - 7, 0, 0)
    assert REGRESSORS["glm"].predict(arrays, np.eye(5)) == pytest.approx([-6, -5, -4, -3, -2])


def test_the_perceptron_learns_a_curve_and_where_it_is_noisy():
    rng = np.random.default_rng(2)
    x = rng.uniform(-2, 2, (8000, 1)).astype(np.float32)
    y = x**2 + rng.standard_t(8, x.shape) * np.where(x > 0, 0.4, 0.1)
    gradient = network.value_and_spread_gradient
    layers = network.fit(x, y, (32, 32, 2), gradient, rng, epochs=60, decay=0, noise=0)
    centres, scales = network.centres_and_scales(
        network.forward(layers, np.array([[-1.0], [1.0]])), network.LEAST_SCALE
    )
    assert centres.ravel() == pytest.approx([1, 1], abs=0.06)
    assert scales.ravel() == pytest.approx([0.1, 0.4], rel=0.2)


def test_the_scale_of_a_constant_target_stays_above_zero():
    x, gradient = INPUTS.astype(np.float32), network.value_and_spread_gradient
    rng = np.random.default_rng(3)
    layers = network.fit(
        x, np.zeros((1500, 1)), (32, 2), gradient, rng, epochs=200, decay=0, noise=0
    )
    _, scales = network.centres_and_scales(network.forward(layers, x), network.LEAST_SCALE)
    assert 0.01 < np.median(scales) < 0.03
