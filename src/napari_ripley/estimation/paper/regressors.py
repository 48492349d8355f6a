"""The paper's three regressors, each fitted into plain arrays and applied from them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from napari_ripley.estimation.model_file import Arrays
from napari_ripley.estimation.paper import brnn
from napari_ripley.running.stopping import checkpoint

# Set by judgement, to keep a forest's file well under 10 MB.
_TREES = 40
_MOST_LEAVES = 1500


class Regressor(NamedTuple):
    """One way to predict one target."""

    fit: Callable[[np.ndarray, np.ndarray, int, int], Arrays]
    """Takes inputs, targets, a setting and a seed."""
    predict: Callable[[Arrays, np.ndarray], np.ndarray]
    settings: tuple[int, ...]
    """What cross-validation chooses from: hidden neurons, or the inputs tried at each split."""


def _fit_linear(inputs: np.ndarray, targets: np.ndarray, _: int, seed: int) -> Arrays:
    from sklearn.linear_model import LinearRegression

    # A generalised linear model with normal errors and the identity link.
    line = LinearRegression().fit(inputs, targets)
    return {"weights": np.r_[line.coef_, line.intercept_]}


def _predict_linear(arrays: Arrays, inputs: np.ndarray) -> np.ndarray:
    return inputs @ arrays["weights"][:-1] + arrays["weights"][-1]


def _fit_forest(inputs: np.ndarray, targets: np.ndarray, tried: int, seed: int) -> Arrays:
    from sklearn.ensemble import RandomForestRegressor

    forest = RandomForestRegressor(
        max_features=tried,
        min_samples_leaf=5,
        max_leaf_nodes=_MOST_LEAVES,
        random_state=seed % 2**32,
        warm_start=True,
    )
    for count in range(2, _TREES + 1, 2):
        checkpoint()
        forest.set_params(n_estimators=count).fit(inputs, targets)
    trees = [member.tree_ for member in forest.estimators_]
    sizes = [tree.node_count for tree in trees]
    leaves = np.concatenate([tree.children_left < 0 for tree in trees])
    means = np.concatenate([tree.value.ravel() for tree in trees])
    cuts = np.concatenate([tree.threshold for tree in trees])
    return {
        "roots": np.cumsum(sizes) - sizes,
        # Counted from each tree's root, and -1 at a leaf.
        "children": np.hstack([[t.children_left, t.children_right] for t in trees]).astype(
            np.int16
        ),
        "input": np.concatenate([np.maximum(tree.feature, 0) for tree in trees]).astype(np.int8),
        "number": np.where(leaves, means, cuts).astype(np.float32),
    }


def _predict_forest(arrays: Arrays, inputs: np.ndarray) -> np.ndarray:
    roots, children, number = arrays["roots"], arrays["children"], arrays["number"]
    nodes = np.tile(roots, (len(inputs), 1))
    for _ in range(_MOST_LEAVES):
        right = np.take_along_axis(inputs, arrays["input"][nodes], axis=1) > number[nodes]
        following = children[right.astype(np.intp), nodes]
        if (following < 0).all():
            return number[nodes].mean(axis=1, dtype=float)
        nodes = np.where(following < 0, nodes, roots + following)
    raise ValueError("a tree has no end")


REGRESSORS = {
    "brnn": Regressor(brnn.fit, brnn.predict, (6, 12)),
    "glm": Regressor(_fit_linear, _predict_linear, (0,)),
    "forest": Regressor(_fit_forest, _predict_forest, (2, 3)),
}
