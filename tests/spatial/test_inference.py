import warnings

import numpy as np
import pytest
from clouds import BOXES, CLOUDS, CONVEX, ball, clusters_in, frustum
from scipy.spatial.transform import Rotation

import napari_ripley as nr
from napari_ripley.spatial.convex import ConvexWindow
from napari_ripley.spatial.inference import infer_window


@pytest.mark.parametrize("n", [600, 5000])
@pytest.mark.parametrize("name", CLOUDS)
def test_a_window_is_within_4_percent_or_says_that_it_is_rough(name, n):
    points, volume, crops = CLOUDS[name](n, np.random.default_rng([n, *name.encode()]))
    window = infer_window(points, crops)
    assert window.notes or window.volume == pytest.approx(volume, rel=0.04)
    assert np.count_nonzero(~window.contains(points)) <= window.n_strays
    if name in BOXES and n > 2000:
        assert isinstance(window, nr.Box)
    if name in CONVEX and n > 2000:
        assert window.volume == pytest.approx(volume, rel=0.015)
        assert not window.notes


@pytest.mark.parametrize("name", ["long needle", "disc", "tilted slab", "tilted rod"])
def test_uniform_points_in_thin_shapes_have_poissons_k(name):
    points, volume, _ = CLOUDS[name](25_000, np.random.default_rng(1))
    r = np.cbrt(volume / len(points)) * np.array([1.5, 3])
    with warnings.catch_warnings(action="ignore"):  # of radii longer than the disc is thick
        assert nr.k_function(points, r) == pytest.approx(4 / 3 * np.pi * r**3, rel=0.025)


def test_a_hull_has_the_geometry_of_the_turned_box_that_it_is():
    box, turn = nr.Box(0, (40, 9, 2)), Rotation.from_rotvec([0.3, 0.9, -0.5])
    hull = ConvexWindow(turn.apply(np.indices((2, 2, 2)).reshape(3, -1).T * box.sides))
    points = np.random.default_rng(0).uniform(-0.3, 1.3, (100_000, 3)) * box.sides
    distances = np.array([0, 0.5, 2, 8])
    assert hull.volume == pytest.approx(720)
    assert np.allclose(hull.depth(turn.apply(points)), box.depth(points))
    assert (hull.contains(turn.apply(points)) != box.contains(points)).sum() < 10
    assert hull.mean_overlap(distances) == pytest.approx(box.mean_overlap(distances), rel=0.02)


def test_the_order_of_the_points_does_not_change_the_window():
    rng = np.random.default_rng(2)
    points = frustum(30_000, rng, 3, 900, 0.5)[0]
    assert infer_window(rng.permutation(points)).volume == pytest.approx(
        infer_window(points).volume, rel=1e-9
    )


def test_a_slice_gets_its_crop_or_what_its_crops_share():
    points = frustum(400_000, np.random.default_rng(3), 20, 30, 0.7)[0]
    one = [nr.Box((-10, -10, 14), (10, 10, 16))]
    two = [nr.Box((-10, -10, -99), (10, 10, 99)), nr.Box((-99, -99, 14), (99, 99, 16))]
    for crops in (one, two):
        window = infer_window(points[one[0].contains(points)], crops)
        assert (window, window.notes) == (one[0], ())


@pytest.mark.parametrize("crop", [nr.Box(0, 60), nr.Sphere(30, 30), nr.Cylinder(30, 30, 20)])
def test_clumps_with_no_background_keep_their_crop(crop):
    rng = np.random.default_rng(4)
    points = np.repeat(rng.uniform(0, 60, (150, 3)), 60, axis=0) + ball(9000, rng)[0] / 15
    assert infer_window(points[crop.contains(points)], [crop]) == crop


def test_a_box_thinner_than_the_spacing_is_a_box_with_a_word_on_units():
    window = infer_window(np.random.default_rng(5).random((3000, 3)) * (1000, 1000, 0.1))
    assert window.volume == pytest.approx(1e5, rel=0.005)
    assert "share a unit" in window.notes[0]


@pytest.mark.parametrize("name", ["box", "needle", "tube or ring"])
def test_the_note_reaches_ions_k_and_saved_files(name, tmp_path):
    points = CLOUDS[name](1500, np.random.default_rng(6))[0]
    pattern = nr.Ions(points).pattern()
    (note,) = pattern.window.notes
    assert "rough" in note
    assert "--window" in note
    assert note in pattern.notes
    with pytest.warns(UserWarning, match="rough"):
        nr.k_function(points, 1)
    nr.Analysis(pattern).save(tmp_path / "a.ripley")
    window = nr.load(tmp_path / "a.ripley").pattern.window
    assert window.notes == (note,)
    assert window.volume == pytest.approx(pattern.window.volume, rel=1e-12)


@pytest.mark.parametrize(("sides", "needle"), [((170, 170, 2), False), ((7, 7, 2500), True)])
def test_number_density_in_thin_specimens(sides, needle):
    points, is_solute, density = clusters_in(sides, needle, np.random.default_rng(7), ions=4)
    clusters = nr.msa(nr.Pattern(points, is_solute), d_max=1.0, n_min=6)
    assert clusters.number_density == pytest.approx(density, abs=clusters.number_density_error)
    assert clusters.weighted_radius == pytest.approx(2, rel=0.1)


def test_number_density_in_a_long_thin_needle():
    simulation = nr.simulate(
        size=(16, 16, 1200),
        shape="cone",
        host="poisson",
        mean_radius=2,
        cluster_concentration=0.6,
        background_concentration=0.01,
        solute_fraction=0.03,
    )
    clusters = nr.msa(simulation.pattern)
    assert clusters.number_density == pytest.approx(8.6e-4, abs=clusters.number_density_error)


def test_a_uniform_slab_from_a_file(shared_data):
    points, r = nr.read(shared_data / "inputs/slab-uniform.csv").positions, np.array([300, 550])
    assert nr.k_function(points, r) / (4 / 3 * np.pi * r**3) == pytest.approx(0.997, abs=0.005)


@pytest.mark.parametrize("cropped", [False, True])
@pytest.mark.parametrize(
    ("name", "high", "density"),
    [("slab-clusters", (1e4, 1e4, 600), 3.33e-9), ("solute-only-cube", 60, 2.78e-4)],
)
def test_clumps_from_a_file(shared_data, name, high, density, cropped):
    ions, box = nr.read(shared_data / f"inputs/{name}.csv"), nr.Box(0, high)
    pattern = (ions.crop(box) if cropped else ions).pattern()
    assert pattern.window.volume == pytest.approx(box.volume, rel=0 if cropped else 0.01)
    assert nr.msa(pattern).number_density == pytest.approx(density, rel=0.05)


EMPTY_PARTS = {
    "nothing": lambda x, y: x < 0,
    "a disc": lambda x, y: np.hypot(x - 0.5, y - 0.5) < 0.25,
    "a band": lambda x, y: abs(x - 0.5) < 0.2,
    "a corner": lambda x, y: (x > 0.6) & (y > 0.6),
}


@pytest.mark.parametrize(("n_objects", "depth"), [(300, 0), (1500, 0), (600, 3000)])
@pytest.mark.parametrize("empty", EMPTY_PARTS)
def test_an_empty_patch_does_not_shrink_a_field_of_objects(empty, n_objects, depth):
    rng = np.random.default_rng(8)
    places = rng.random((n_objects, 3))
    kept = places[~EMPTY_PARTS[empty](*places.T[:2])] * (20_000, 20_000, depth)
    points = np.repeat(kept, 20, axis=0) + rng.normal(0, 10, (20 * len(kept), 3))
    window, field = infer_window(points), np.ptp(points, axis=0).prod()
    assert 0.9 * len(kept) / n_objects < window.volume / field < 1.05
    if empty != "a corner":  # which the hull cuts off
        assert ("empty patches" in window.notes[0]) == (empty != "nothing")
    found = nr.msa(nr.Pattern(points, np.ones(len(points), bool), window), d_max=40, n_min=5)
    assert found.number_density * window.volume == pytest.approx(found.n_clusters, rel=0.03)


def test_objects_from_a_file(shared_data):
    sparse = nr.read(shared_data / "inputs/sparse-objects.csv").pattern()
    assert 3.8e-9 <= nr.msa(sparse).number_density <= 4.5e-9
    spots = nr.read(shared_data / "inputs/four-spot-objects.csv").pattern()
    assert nr.msa(spots).number_density * spots.window.volume == pytest.approx(80, abs=2.5)
