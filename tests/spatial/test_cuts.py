"""Windows with holes and cut faces, against closed forms and uniform points."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import KDTree
from shapes import uniform_cone

import napari_ripley as nr
from napari_ripley.spatial.cuts import Outside, cut_window

BALL = 4 / 3 * np.pi
RADII = np.array([1.0, 2, 4, 6])


@pytest.fixture(scope="module")
def cube():
    return nr.Ions(np.random.default_rng(0).random((100_000, 3)) * 20)


@pytest.fixture(scope="module")
def cone():
    """Of radius 15 and height 40, with its tip at the origin."""
    return nr.Ions(uniform_cone(150_000, 15, 40, np.random.default_rng(1)))


def taken(ions, steps):
    for step in steps:
        ions = ions.exclude(step.region) if isinstance(step, Outside) else ions.crop(step)
    return ions


def k_over_random(pattern, radii=RADII):
    points = pattern.positions[:15_000]
    return nr.k_function(points[pattern.window.contains(points)], radii, pattern.window) / (
        BALL * radii**3
    )


LENS = np.pi * (4 * 5 + 4) * (2 * 5 - 4) ** 2 / 12  # of two spheres of radius 5, 4 apart
IN_CUBE = {
    "hole": ([Outside(nr.Sphere(10, 6))], 8000 - BALL * 216),
    "hole at a corner": ([Outside(nr.Sphere(0, 12))], 8000 - BALL * 12**3 / 8),
    "overlapping holes": (
        [Outside(nr.Sphere((x, 10, 10), 5)) for x in (8, 12)],
        8000 - 2 * BALL * 125 + LENS,
    ),
    "cut in two": ([Outside(nr.Slab(10, (0, 0, 1), 3))], 6800),
    "thin tilted slab": ([nr.Slab(10, (1, 1, 0), 1)], 20 * (20 * 2**0.5 - 0.5)),
    "hole, then a crop": ([Outside(nr.Sphere(10, 3)), nr.Sphere(10, 8)], BALL * (512 - 27)),
    "hole, then a crop that sticks out": (
        [Outside(nr.Box(-5, 4)), nr.Sphere(0, 15)],
        BALL * 15**3 / 8 - 64,
    ),
}


@pytest.mark.parametrize(("steps", "volume"), IN_CUBE.values(), ids=IN_CUBE)
def test_volume_and_k_of_a_cut_cube(cube, steps, volume):
    pattern = taken(cube, steps).pattern()
    assert pattern.window.volume == pytest.approx(volume, rel=0.002)
    assert k_over_random(pattern) == pytest.approx(1, abs=0.025)
    low, high = pattern.window.bounds
    assert ((pattern.positions >= low - 1e-4) & (pattern.positions <= high + 1e-4)).all()


def cone_below(height):
    return np.pi * (15 / 40) ** 2 * height**3 / 3


IN_CONE = {
    "cut in two": ([Outside(nr.Slab(28, (0, 0, 1), 4))], [40, -30, 26]),
    "layer": ([nr.Slab(30, (0, 0, 1), 6)], [33, -27]),
    "far end excluded": ([Outside(nr.Box((-50, -50, 25), 50))], [25]),
}


@pytest.mark.parametrize(("steps", "heights"), IN_CONE.values(), ids=IN_CONE)
def test_volume_and_k_of_a_cut_needle(cone, steps, heights):
    pattern = taken(cone, steps).pattern()
    assert pattern.window.volume == pytest.approx(cone_below(np.array(heights)).sum(), rel=0.02)
    assert k_over_random(pattern, RADII[:3]) == pytest.approx(1, abs=0.03)
    assert pattern.window.sides[2] == pytest.approx(np.ptp(pattern.positions[:, 2]), abs=2.5)


def test_a_hole_smaller_than_the_outlines_voxels_keeps_its_surface(cone):
    window = cone.exclude(nr.Sphere((0, 0, 30), 0.3)).pattern().window
    assert window.depth([[0, 0, 30], [0, 0, 31]]) == pytest.approx([-0.3, 0.7])
    assert window.volume == pytest.approx(cone.pattern().window.volume, rel=1e-3)


def test_overlap_of_a_thin_tilted_disc_is_that_of_a_cylinder():
    disc = nr.Cylinder(0, 50, 1, (1, 2, 3))
    steps = [nr.Slab(0, disc.axis, 1)]
    window = cut_window(nr.Cylinder(0, 50, 200, disc.axis), steps, np.zeros((1, 3)))
    distances = np.geomspace(0.05, 30, 40)
    assert window.volume == pytest.approx(disc.volume, rel=0.002)
    assert window.mean_overlap(distances) == pytest.approx(disc.mean_overlap(distances), rel=0.015)


@pytest.mark.parametrize(
    "hole", [nr.Box(7, 12), nr.Cylinder(10, 2, 8, (1, 1, 0)), nr.Slab(10, (1, 2, 2), 3)], ids=repr
)
def test_depth_is_the_distance_to_the_nearest_excluded_point(hole):
    rng = np.random.default_rng(2)
    gone = rng.uniform(2, 18, (600_000, 3))
    probes = rng.uniform(5, 15, (300, 3))
    probes = probes[~hole.contains(probes)]
    nearest = KDTree(gone[hole.contains(gone)]).query(probes)[0]
    depth = cut_window(nr.Box(-50, 70), [Outside(hole)], probes).depth(probes)
    assert ((depth <= nearest) & (depth > nearest - 0.35)).all()


def test_clumps_without_hosts_give_their_number_density_and_edge_flags():
    rng = np.random.default_rng(3)
    centers = np.indices((8, 8, 8)).reshape(3, -1).T * 10.0 + 5
    ions = nr.Ions(np.repeat(centers, 40, axis=0) + rng.uniform(-0.7, 0.7, (512 * 40, 3)))
    # It takes the two middle layers of clumps, and ends just short of the next two.
    slab = nr.Slab(40, (0, 0, 1), 28)
    whole = ions.pattern().window
    assert ions.exclude(slab).pattern().window.volume == pytest.approx(
        whole.volume * (1 - 28 / whole.sides[2]), rel=0.005
    )
    table = nr.msa(ions.exclude(slab).pattern(window=nr.Box(0, 80)), 1.0, 10).table
    assert len(table) == 6 * 64
    assert table["on_edge"].tolist() == (abs(table["z"] - 40) < 20).tolist()


def test_number_density_counts_the_clusters_that_a_hole_cuts_in_part():
    made = nr.simulate(size=60, mean_radius=2, cluster_concentration=1.0, seed=4).pattern
    ions = nr.Ions(made.positions, np.where(made.is_solute, "Cu", "Fe"))
    rest = ions.exclude(nr.Slab(30, (1, 0, 1), 8)).exclude(nr.Sphere(15, 14))
    before, after = (nr.msa(each.pattern("Cu"), workers=1) for each in (ions, rest))
    assert len(rest) < 0.8 * len(ions)
    assert after.number_density == pytest.approx(before.number_density, rel=0.08)


def test_a_stated_window_is_cut_too(cube):
    window = cube.exclude(nr.Sphere(10, 5)).pattern(window=nr.Box(-5, 25)).window
    assert window.volume == pytest.approx(27_000 - BALL * 125, rel=0.001)
    assert cube.crop(nr.Slab(10, (0, 1, 0), 4)).pattern(window=nr.Box(0, 20)).window == nr.Box(
        (0, 8, 0), (20, 12, 20)
    )
    assert cube.crop(nr.Sphere(10, 5)).pattern(window=nr.Box(0, 20)).window == nr.Sphere(10, 5)


places = st.tuples(*[st.floats(4, 16)] * 3)
slants = st.tuples(st.integers(-2, 2), st.integers(-2, 2), st.integers(1, 2))
regions = st.one_of(
    st.builds(nr.Sphere, places, st.floats(7, 11)),
    st.builds(nr.Slab, places, slants, st.floats(4, 10)),
    st.builds(nr.Cylinder, places, st.floats(5, 8), st.floats(12, 40), slants),
)


@settings(max_examples=8)
@given(st.lists(regions, min_size=1, max_size=2), regions)
def test_the_ions_that_are_left_are_as_dense_as_before(cube, crops, hole):
    steps = [Outside(hole), *crops]
    kept = np.all([step.contains(cube.positions) for step in steps], axis=0)
    if kept.sum() > 500:
        pattern = taken(cube, steps).pattern()
        assert np.array_equal(pattern.positions, cube.positions[kept])
        assert pattern.intensity == pytest.approx(12.5, rel=4 / np.sqrt(kept.sum()))
