import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_ripley as nr
from napari_ripley.spatial.holes import VoxelMask, without

BOX = nr.Box(0, 20)


def left_half():
    mask = np.zeros((10, 10, 10), bool)
    mask[:5] = True
    return VoxelMask(np.zeros(3), np.full(3, 2.0), mask)


@pytest.mark.parametrize(
    ("holes", "cut"),
    [
        ([nr.Sphere(10, 6)], 4 / 3 * np.pi * 216),
        ([nr.Sphere(0, 8)], 4 / 3 * np.pi * 512 / 8),
        ([nr.Cylinder(10, 3, 100)], np.pi * 9 * 20),
        ([nr.Box((0, 0, 5), (20, 20, 5.1))], 40),
        ([nr.Box(0, 10), nr.Box(5, 15)], 2000 - 125),
        ([left_half(), nr.Sphere(10, 6)], 4000 + 2 / 3 * np.pi * 216),
    ],
)
def test_the_volume_is_the_closed_form(holes, cut):
    assert without(BOX, *holes).volume == pytest.approx(8000 - cut, rel=1e-3)


@pytest.mark.parametrize("hole", [left_half(), nr.Box(-5, (10, 25, 25))])
def test_half_a_box_is_a_box(hole):
    window, half = without(BOX, hole), nr.Box((10, 0, 0), 20)
    points = np.random.default_rng(0).uniform(0, 20, (2000, 3))
    distances = np.array([0, 0.3, 1, 3, 6, 9])
    assert np.array_equal(window.contains(points), half.contains(points))
    assert window.depth(points)[half.contains(points)] == pytest.approx(
        half.depth(points)[half.contains(points)], abs=1e-5
    )
    assert window.mean_overlap(distances) == pytest.approx(half.mean_overlap(distances), rel=0.01)


def test_uniform_points_around_holes_have_the_k_of_uniform_points():
    points = np.random.default_rng(1).uniform(0, 20, (30_000, 3))
    window = without(without(BOX, nr.Box((0, 0, 8), (20, 20, 11))), nr.Cylinder(8, 4, 100))
    radii = np.array([1.0, 2, 4])
    k = nr.k_function(points[window.contains(points)], radii, window)
    assert k == pytest.approx(4 / 3 * np.pi * radii**3, rel=0.015)


def test_the_density_in_an_outline_with_holes_is_the_whole_needles():
    points = np.random.default_rng(2).uniform(0, 20, (200_000, 3))
    points = points[np.hypot(points[:, 0] - 10, points[:, 1] - 10) < 5 + points[:, 2] / 4]
    window = without(nr.Pattern(points, points[:, 0] < 10).window, left_half(), nr.Sphere(12, 4))
    assert window.contains(points).sum() / window.volume == pytest.approx(25, rel=0.015)


@settings(max_examples=10)
@given(st.integers(0, 1000), st.floats(0.1, 0.7))
def test_any_mask_takes_its_voxels_volume_and_signs_the_depth(seed, share):
    rng = np.random.default_rng(seed)
    mask = rng.random((4, 5, 8)) < share
    voxel = 20 / np.array(mask.shape)
    window = without(BOX, VoxelMask(np.zeros(3), voxel, mask))
    centers = (np.argwhere(np.ones_like(mask)) + 0.5) * voxel
    assert window.volume == pytest.approx(8000 * (1 - mask.mean()), rel=5e-3)
    assert np.array_equal(window.contains(centers), ~mask.ravel())
    assert np.array_equal(window.depth(centers) > 0, ~mask.ravel())


def test_equal_cuts_make_the_same_window():
    assert without(BOX, left_half()).same_as(without(BOX, left_half()))
    assert not without(BOX, left_half()).same_as(without(BOX, nr.Sphere(3, 1)))


def test_cutting_out_everything_or_no_region_is_refused():
    with pytest.raises(nr.InputError, match="Nothing is left"):
        _ = without(BOX, nr.Box(-1, 21)).volume
    with pytest.raises(nr.InputError, match="Only a region"):
        without(BOX, (1, 2, 3))
