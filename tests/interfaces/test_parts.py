"""Each step of the isosurface, the proxigram and the profile on a small drawn case."""

import numpy as np
import pytest
from scipy import special

import napari_ripley as nr
from napari_ripley.interfaces import levels
from napari_ripley.interfaces.distances import Ruler
from napari_ripley.interfaces.grids import AtomSource, NodeField
from napari_ripley.interfaces.guides import FeatureGuide, Plane
from napari_ripley.interfaces.meshes import Mesh
from napari_ripley.interfaces.precipitates import block_scatter, in_precipitates
from napari_ripley.interfaces.widths import fit_step
from napari_ripley.interfaces.zones import find_zone

BOX = nr.Box(-8, 8)
POINTS = np.random.default_rng(0).uniform(-8, 8, (160_000, 3))
RADII = np.linalg.norm(POINTS, axis=1)
DRAWS = np.random.default_rng(1).random(len(POINTS))
SOLUTE_KIND = np.array([[False], [True]])
NO_GROUPS = np.zeros(len(POINTS), int)


@pytest.fixture(scope="module")
def ball():
    return AtomSource(nr.Pattern(POINTS, RADII < 5, BOX), None)


@pytest.fixture(scope="module")
def mesh(ball):
    return Mesh(NodeField(ball.counts(0.5), np.full(3, 1.2)), 0.5)


def test_the_nodes_hold_every_atom_once(ball):
    counts = ball.counts(1.3)
    assert counts.ions.sum() == pytest.approx(len(POINTS), rel=1e-4)
    assert counts.solute.sum() == pytest.approx(np.sum(RADII < 5), rel=1e-4)


def test_the_two_phases_are_measured():
    pattern = nr.Pattern(POINTS, np.where(RADII < 5, 0.4, 0.05) > DRAWS, BOX)
    phases = levels.choose(AtomSource(pattern, None), None, None)[1]
    assert (phases.matrix, phases.rich) == pytest.approx((0.05, 0.4), rel=0.04)
    assert phases.clearance >= levels.CLEARANCE


def test_a_ball_has_its_area_and_its_volume(mesh):
    assert mesh.areas[1] == pytest.approx(100 * np.pi, rel=0.03)
    assert mesh.enclosed[1] == pytest.approx(500 / 3 * np.pi, rel=0.03)
    assert not mesh.is_cut[1]


def test_distances_are_positive_inside(mesh):
    distances, faces = Ruler(mesh)(POINTS[:2000], 3)
    np.testing.assert_allclose(distances[faces >= 0], 5 - RADII[:2000][faces >= 0], atol=0.2)
    assert (faces[abs(RADII[:2000] - 5) < 2.7] >= 0).all()


def test_a_step_has_its_width_without_the_blur():
    distances = np.arange(-5, 5, 0.1)
    whole = np.full(len(distances), 1e5)
    part = whole * (0.1 + 0.5 * special.ndtr(distances / 0.5))
    width = fit_step(distances, part, whole, blur=0.3**2, guess=0.5).width
    assert width.value == pytest.approx(2.563 * 0.4, rel=0.01)


def test_a_zone_encloses_the_peak():
    z = POINTS[:, 2]
    kinds = (0.02 + 0.2 * np.exp(-0.5 * ((z - 1) / 0.6) ** 2) > DRAWS).astype(int)
    zone = find_zone(z, kinds, SOLUTE_KIND, 0.3, False, None)
    assert (zone.middle, zone.spread) == pytest.approx((1, 0.6), abs=0.1)
    assert 3 * 0.6 < zone.half < 4 * 0.6


def test_a_precipitate_is_masked_and_a_richer_layer_is_not():
    layers = (POINTS[:, 2] > 4).astype(int)
    kinds = (np.where(RADII < 1.5, 0.5, 0.02 + 0.2 * layers) > DRAWS).astype(int)
    masked = in_precipitates(POINTS, layers, kinds, SOLUTE_KIND, 0.3)
    assert masked[RADII < 1.5].all()
    assert masked[RADII > 4].mean() < 0.005


def test_scatter_between_blocks_is_that_of_counting_unless_the_level_varies():
    even, uneven = (
        block_scatter(POINTS, NO_GROUPS, (chance > DRAWS).astype(int), SOLUTE_KIND, 0.3)[0]
        for chance in (0.1, 0.1 + 0.03 * np.sign(POINTS[:, 0]))
    )
    assert even < 1.3
    assert uneven > 5


def test_a_plane_and_the_surveys_sheet_have_the_area_of_the_section():
    normal = np.array([0.28, 0, 0.96])
    heights = POINTS @ normal
    pattern = nr.Pattern(POINTS, 0.02 + 0.2 * (abs(heights) < 0.6) > DRAWS, BOX)
    for guide in (Plane(pattern, nr.Slab(0, normal, 10)), FeatureGuide(nr.survey(pattern), 1)):
        assert guide.size(0, 0.3).value == pytest.approx(256 / 0.96, rel=0.02)
        near = abs(heights) < 2
        assert np.nanstd(guide.locate(POINTS[near])[0] - heights[near]) < 0.1


def test_an_excess_is_given_at_any_level():
    pattern = nr.Pattern(POINTS, 0.02 + 0.2 * (abs(POINTS[:, 2]) < 0.6) > DRAWS, BOX)
    found = nr.profile(pattern, nr.Slab(0, (0, 0, 1), 12))
    usual, quoted = found.excess(), found.excess(level=0.9)
    assert (usual.low, usual.high) == pytest.approx(tuple(found.excesses.loc[0, ["low", "high"]]))
    ratio = (quoted.high - quoted.low) / (usual.high - usual.low)
    assert ratio == pytest.approx(1.645 / 1.96, rel=1e-3)
    assert "90% interval" in repr(found)
