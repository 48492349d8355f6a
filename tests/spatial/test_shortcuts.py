"""What spares a pass over all points gives the same as the plain way."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from napari_ripley.spatial import bounding, pair_samples
from napari_ripley.spatial.nearest_label import nearest_labels
from napari_ripley.spatial.voxel_window import _trilinear
from napari_ripley.spatial.windows import OverlapCurve

SEEDS = st.integers(0, 10**6)


@given(SEEDS)
def test_labels_go_to_the_nearest_point_within_reach(seed):
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 12, (2000, 3)).astype(np.float32)
    labels = (np.linalg.norm(points % 6 - 3, axis=1) < 1.5) * (1 + (points[:, 0] > 6))
    places = np.r_[points, rng.uniform(-1, 13, (2000, 3)).astype(np.float32)]
    reach = rng.uniform(0.3, 2)
    nearest = KDTree(points).query(places, distance_upper_bound=reach)[1]
    found = nearest_labels(points, labels, (np.zeros(3), np.full(3, 12.0)), reach)(places)
    assert np.array_equal(found, np.r_[labels, 0][nearest])


@given(SEEDS)
def test_interpolation_is_scipys(seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=rng.integers(2, 7, 3))
    cells = np.r_[rng.uniform(-2, 8, (200, 3)), rng.integers(0, 7, (50, 3))]
    expected = ndimage.map_coordinates(values, cells.T, order=1, mode="nearest")
    assert _trilinear(values, cells) == pytest.approx(expected, abs=1e-12)


@given(SEEDS)
def test_an_overlap_does_not_depend_on_what_was_asked_before(seed):
    rng = np.random.default_rng(seed)
    knots = np.arange(10.0)
    curve = OverlapCurve(knots, 1.0)
    for _ in range(3):
        asked = rng.uniform(0, rng.uniform(0, 12), 5).round(1)
        expected = np.interp(asked, knots, np.exp(-knots), right=0)
        assert np.array_equal(curve.at(asked, lambda r: np.exp(-r)), expected)


@settings(max_examples=12)
@given(SEEDS, st.sampled_from(["random", "sorted", "crystal"]))
def test_the_box_of_the_rim_is_that_of_all_points(seed, kind):
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, [30, 20, 40], (40_000, 3))
    points = points[points[:, 2].argsort()] if kind == "sorted" else points
    points = points.round() if kind == "crystal" else points
    points[rng.choice(len(points), 12)] = rng.uniform(-20, 60, (12, 3))
    whole = bounding.box_without_strays(points)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(bounding, "_RIM_SAMPLE", 5000)
        assert kind == "crystal" or len(bounding._rim(points, 300)) < len(points) / 4
        box = bounding.box_without_strays(points)
    assert (box.low, box.high, box.n_strays) == (whole.low, whole.high, whole.n_strays)
    assert box.n_strays


def test_neighbours_are_counted_across_the_parts_that_are_sorted_in_turn(monkeypatch):
    monkeypatch.setattr(pair_samples, "_SORTED_AT_ONCE", 700)
    points = np.random.default_rng(0).uniform(0, 5, (3000, 3))
    found = pair_samples.neighbours_by_shell(points, points[:50], 0.25, 6)
    edges = np.r_[1e-9, 0.25 * np.arange(1, 7)]
    assert np.array_equal(
        found, [np.histogram(row, edges)[0] for row in cdist(points[:50], points)]
    )
