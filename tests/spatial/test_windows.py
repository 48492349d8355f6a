import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from shapes import uniform_cone

import napari_ripley as nr


def window_of(points):
    return nr.Pattern(points, np.arange(len(points)) % 10 == 0).window


@pytest.fixture(scope="module")
def cone():
    return uniform_cone(1_000_000, 20, 70, np.random.default_rng(0))


def test_a_cone_has_its_volume_and_poissons_k(cone):
    window = window_of(cone)
    assert window.volume == pytest.approx(np.pi * 20**2 * 70 / 3, rel=0.01)
    r = np.array([1.0, 2, 5, 10])
    k = nr.k_function(cone[:60_000], r, window=window)
    assert k == pytest.approx(4 / 3 * np.pi * r**3, rel=0.015)


def test_depth_in_a_cone_is_right_to_a_fraction_of_a_voxel(cone):
    points = cone[:5000]
    slant = (20 / 70 * points[:, 2] - np.hypot(*points[:, :2].T)) * 70 / np.hypot(70, 20)
    errors = window_of(cone).depth(points) - np.minimum(slant, 70 - points[:, 2])
    assert np.quantile(np.abs(errors), 0.95) < 0.45


@given(st.integers(0, 10**6), st.sampled_from([50, 400, 3000, 40_000]))
def test_a_filled_box_is_a_box_with_any_number_of_points(seed, n):
    rng = np.random.default_rng(seed)
    points = rng.random((n, 3)) * rng.uniform(5, 15, 3) + rng.uniform(-100, 100, 3)
    window = window_of(points)
    assert isinstance(window, nr.Box)
    assert window.contains(points).all()


@pytest.mark.parametrize("n", [300, 3000, 100_000])
def test_a_cone_is_no_box_with_any_number_of_points(cone, n):
    assert not isinstance(window_of(cone[:n]), nr.Box)


def test_a_slightly_turned_box_keeps_its_own_volume():
    points = np.random.default_rng(1).random((200_000, 3)) * 30
    window = window_of(Rotation.from_euler("z", 3, degrees=True).apply(points))
    assert window.volume == pytest.approx(27_000, rel=0.015)


def test_a_perfect_lattice_is_the_box_of_its_cells():
    window = window_of(np.indices((30, 25, 41)).reshape(3, -1).T * 0.3)
    assert isinstance(window, nr.Box)
    assert window.low == pytest.approx([-0.15] * 3)
    assert window.sides == pytest.approx([30 * 0.3, 25 * 0.3, 41 * 0.3])


def test_strays_change_neither_a_box_nor_a_cone_and_are_reported_if_they_matter(cone):
    strays = np.array([[1e4, 0, 0], [0, -45, 3], [24, 24, 75], [-18, 18, 2], [5, 5, -4]])
    box = np.random.default_rng(2).random((50_000, 3)) * 15
    for points, tolerance in ((box[:4000], 1e-12), (box, 1e-12), (cone[:200_000], 0.004)):
        both = np.vstack([points, strays])
        pattern = nr.Pattern(both, np.arange(len(both)) % 10 == 0)
        assert pattern.window.volume == pytest.approx(window_of(points).volume, rel=tolerance)
        assert not pattern.window.contains(strays).any()
        assert pattern.window.n_strays == 5
        assert ["5 stray points" in note for note in pattern.notes] == [True] * (len(points) < 5000)


def test_the_window_ignores_where_the_solute_is():
    points = np.random.default_rng(3).random((5000, 3)) * 10
    assert nr.Pattern(points, points[:, 0] < 2).window.volume == pytest.approx(1000, rel=0.01)


REGIONS = [
    nr.Box((1, 2, 3), (7, 9, 8)),
    nr.Sphere((5, 5, 5), 4),
    nr.Cylinder((5, 5, 5), 3, 6, axis=(1, 0.5, 2)),
]


@pytest.mark.parametrize("region", REGIONS)
def test_regions_hold_their_volume_and_correct_k(region):
    points = np.random.default_rng(4).random((100_000, 3)) * 10
    points = points[region.contains(points)]
    assert len(points) / 100 == pytest.approx(region.volume, rel=0.02)
    low, high = region.bounds
    assert np.abs([points.min(axis=0) - low, points.max(axis=0) - high]).max() < 0.3
    r = np.array([0.7, 2, 4])
    assert nr.k_function(points, r, region) == pytest.approx(4 / 3 * np.pi * r**3, rel=0.015)


@pytest.mark.parametrize(
    "make",
    [
        lambda: nr.Box((0, 0, 0), (1, 0, 1)),
        lambda: nr.Box((0, 0), (1, 1)),
        lambda: nr.Sphere((0, 0, np.nan), 1),
        lambda: nr.Sphere(0, -1),
        lambda: nr.Cylinder(0, 1, 1, axis=(0, 0, 0)),
    ],
)
def test_impossible_regions_are_refused(make):
    with pytest.raises(nr.InputError):
        make()


@pytest.mark.parametrize(
    "region", [nr.Box((-1e6, -1e6, 0), (1e6, 1e6, 10)), nr.Cylinder((0, 0, 5), 1e6, 10)]
)
def test_a_vast_side_does_not_loosen_the_others(region):
    points = [[3, 3, 10], [3, 3, 10 + 1e-6], [3, 3, 10.01], [3, 3, -0.01]]
    assert region.contains(points).tolist() == [True, True, False, False]
