import numpy as np
import pytest

from napari_ripley.fields.ridges import Ridge, fit_ridge, plane

OPTIONS = {"reach": 2.5, "stiffness": 0.002}


def test_a_plane_bends_onto_a_sphere():
    def height(points):
        return np.linalg.norm(points - (0, 0, -40), axis=-1) - 40

    nodes = plane(np.zeros(3), np.eye(3), np.array([[-15.0, -15, 0], [15, 15, 0]]), 22)
    fitted = fit_ridge(nodes, lambda at: 0.5 ** height(at) ** 2, segments=5, rounds=14, **OPTIONS)
    ridge = fitted(0.5)
    assert abs(height(ridge.nodes)).max() < 0.3
    outwards = (ridge.nodes - (0, 0, -40)) / 40
    assert abs((ridge.directions * outwards).sum(axis=-1)).min() > 0.99


def test_a_curve_moves_onto_a_helix_and_runs_straight_through_what_is_hidden():
    def helix(z):
        return np.stack([1.2 * np.cos(z / 5), 1.2 * np.sin(z / 5), z], axis=-1)

    def weigh(points):
        gap = np.linalg.norm(points - helix(points[..., 2]), axis=-1)
        return np.where(abs(points[..., 2] - 20) < 2, np.nan, 0.5**gap**2)

    nodes = np.outer(np.arange(41.0), [0, 0, 1])
    points = fit_ridge(nodes, weigh, segments=8, rounds=10, **OPTIONS)(1).points
    assert np.linalg.norm(points - helix(points[:, 2]), axis=1).max() < 0.3


def test_a_circle_has_its_length_and_its_distances():
    angles = np.linspace(0, 2 * np.pi, 400)
    ridge = Ridge.through(10 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles]))
    assert ridge.sizes[1:].sum() == pytest.approx(20 * np.pi, rel=1e-3)
    offsets = ridge.offsets(np.array([[0.1, 13, 4]]), np.array([100]))
    assert np.linalg.norm(offsets) == pytest.approx(5, rel=1e-3)
