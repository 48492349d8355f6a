import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, special

import napari_ripley as nr
from napari_ripley.fields.arrays import (
    NEAR,
    coarsen,
    distances,
    interpolate,
    median,
    nearest_points,
    refine,
    smooth,
)
from napari_ripley.fields.concentration import Field
from napari_ripley.fields.maps import SOLUTE, Maps
from napari_ripley.fields.objects import Regions
from napari_ripley.spatial.voxels import dilate

seeds = st.integers(0, 10_000)


@pytest.mark.parametrize(("value", "mean"), [(0.3, 0.1), (0.01, 1e-4), (0.5, 0.9)])
def test_without_smoothing_the_evidence_is_the_binomial_divergence(value, mean):
    field = Field(np.ones((2, 2, 2)), np.ones((2, 2, 2)), 0)
    divergence = special.rel_entr(value, mean) + special.rel_entr(1 - value, 1 - mean)
    assert field.rate(value, mean) == pytest.approx(divergence, rel=0.01)


@pytest.mark.parametrize("share", [0.0005, 0.02, 0.5])
def test_random_solute_is_rich_no_oftener_than_a_normal_tail(share):
    rng = np.random.default_rng(0)
    ions = rng.poisson(8, (70, 70, 70))
    field = Field(rng.binomial(ions, share), ions, 0.9)
    beyond = np.mean(field.deviations(share, field.values > share) > 3)
    assert 0.3 * special.ndtr(-3) < beyond < 1.2 * special.ndtr(-3)


def test_a_hole_does_not_show():
    ions = np.full((12, 12, 12), 10.0)
    ions[4:6] = 0
    np.testing.assert_allclose(Field(0.3 * ions, ions, 1).values, 0.3, rtol=1e-5)


def test_a_trend_is_divided_out_and_a_boundary_is_left():
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 24, (400_000, 3))
    chance = (0.02 + 0.005 * points[:, 2]) * (1 + 2 * (abs(points[:, 2] - 6) < 0.8))
    maps = Maps(nr.Pattern(points, rng.random(len(points)) < chance, nr.Box(0, 24)))
    z = maps.to_nm(np.arange(maps.grid.shape[2])[:, None])[:, 2]
    plain, flat = (maps.view(SOLUTE, 0, flat=flat).enriched.mean((0, 1)) for flat in (False, True))
    assert plain[z > 20].mean() > 0.1
    assert flat[z > 10].max() < 0.02
    assert flat[abs(z - 6) < 0.4].min() > 0.5 > plain[abs(z - 6) < 0.4].max()


@given(seeds)
def test_regions_are_those_of_a_plain_labelling(seed):
    values = np.random.default_rng(seed).random((7, 6, 5))
    labels, count = ndimage.label(values > 0.7)
    parts = [np.argwhere(labels == k + 1) for k in range(count)]
    parts = [part for part in parts if values[tuple(part.T)].max() > 0.9]
    parts.sort(key=len, reverse=True)
    regions = Regions(values > 0.7, values > 0.9)
    assert [part.tolist() for part in regions.largest(99)] == [part.tolist() for part in parts]
    assert regions.total(values) == pytest.approx([values[tuple(part.T)].sum() for part in parts])


def test_a_block_has_the_moments_of_a_box():
    mask = np.zeros((12, 12, 12), bool)
    mask[1:10, 2:5, 3:4] = True
    assert Regions(mask, mask).semi_axes[0] == pytest.approx(np.sqrt(5 / 12) * np.array([9, 3, 1]))


@given(seeds)
def test_arrays_are_read_as_scipy_and_numpy_read_them(seed):
    rng = np.random.default_rng(seed)
    values = rng.random((5, 6, 7))
    points = rng.uniform(0, (4, 5, 6), (20, 3))
    expected = ndimage.map_coordinates(values, points.T, order=1)
    np.testing.assert_allclose(interpolate(values, points), expected, rtol=1e-5)
    assert np.isnan(interpolate(values, points + 7)).all()
    assert coarsen(values, 2).sum() == pytest.approx(values.sum())
    values[1:][values[1:] < 0.4] = np.nan
    np.testing.assert_allclose(median(values), np.nanmedian(values, axis=0))


@given(
    st.sampled_from([(1, 1, 1), (3, 40, 30), (9, 2), (2, 3, 1100), (0, 4, 4), (41, 7, 90)]),
    st.lists(st.sampled_from([0, 0.1, 0.9, 4]), min_size=3, max_size=3),
)
def test_smoothing_is_scipys(shape, sigmas):
    values = np.random.default_rng(0).random(shape[::-1], np.float32).T
    sigma = sigmas[: len(shape)]
    expected = ndimage.gaussian_filter(values, sigma, mode="constant", truncate=2.6)
    np.testing.assert_allclose(smooth(values, sigma), expected, rtol=1e-6)


@given(seeds, st.integers(1, 3))
def test_masks_grow_and_are_measured_as_scipy_does_it(seed, steps):
    rng = np.random.default_rng(seed)
    mask = np.zeros((3, 12, 20), bool)
    mask.put(rng.integers(mask.size, size=3), True)
    assert (dilate(mask, steps) == ndimage.binary_dilation(mask, iterations=steps)).all()
    assert (dilate(mask, steps, corners=True) == ndimage.maximum_filter(mask, 2 * steps + 1)).all()
    exact = ndimage.distance_transform_edt(~mask)
    assert (distances(mask) == np.where(exact > NEAR, np.inf, exact)).all()


def test_the_maps_have_the_depth_of_an_inferred_outline():
    points = np.random.default_rng(0).uniform(-10, 10, (300_000, 3))
    points = points[np.hypot(points[:, 0], points[:, 1]) < 7 + 0.3 * points[:, 2]]
    maps = Maps(nr.Pattern(points, points[:, 0] < 0))
    assert maps.pattern.window.to_dict()["shape"] == "outline"
    expected = maps.pattern.window.depth(maps.to_nm(np.argwhere(np.ones(maps.grid.shape))))
    np.testing.assert_allclose(maps.depth.ravel() * maps.voxel, expected, atol=1e-5)


def test_refining_undoes_coarsening_for_a_slope():
    slope = np.indices((8, 8, 8)).sum(axis=0).astype(float)
    inner = np.s_[1:-1, 1:-1, 1:-1]
    np.testing.assert_allclose(refine(coarsen(slope, 1) / 8, 1, slope.shape)[inner], slope[inner])


@given(seeds)
def test_the_nearest_point_is_within_a_voxel_of_a_brute_force_search(seed):
    points = np.random.default_rng(seed).uniform(0, 9, (6, 3))
    box, _, distance = nearest_points(points, (10, 10, 10), 20)
    voxels = np.moveaxis(np.mgrid[box], 0, -1)
    exact = np.linalg.norm(voxels[..., None, :] - points, axis=-1).min(axis=-1)
    assert ((exact - 1e-4 <= distance) & (distance < exact + np.sqrt(3))).all()
