import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import napari_ripley as nr
from napari_ripley.interfaces.distances import Ruler

IVAS = {"voxel": 1, "delocalization": (3, 3, 1.5)}


def random_ball(seed, share, count=120_000):
    rng = np.random.default_rng(seed)
    points = rng.uniform(-9, 9, (count, 3))
    points = points[np.linalg.norm(points, axis=1) < 9]
    return nr.Pattern(points, rng.random(len(points)) < share)


def test_every_sphere_is_found_with_its_size_and_composition(surface):
    whole, cut = (surface.table[surface.table["edge"] == is_cut] for is_cut in (False, True))
    np.testing.assert_allclose(whole["radius"], [5, 5, 3], rtol=0.03)
    np.testing.assert_allclose(whole["area"], 4 * np.pi * np.array([25, 25, 9]), rtol=0.08)
    np.testing.assert_allclose(whole["semi_axis_a"], [5, 5, 3], rtol=0.05)
    np.testing.assert_allclose(whole["fraction_Cu"], 0.6, atol=0.04)
    np.testing.assert_allclose(whole[["x", "y", "z"]].iloc[2], (9, 21, 22), atol=0.1)
    cap = np.pi * 4**2 * (15 - 4) / 3
    assert cut["volume"].tolist() == pytest.approx([4 / 3 * np.pi * 125 - cap], rel=0.06)
    assert "enclose the volume" in surface.reason


@settings(max_examples=8)
@given(st.integers(0, 1000), st.floats(0.003, 0.6))
def test_random_solute_has_no_object_and_the_specimens_surface_is_none(seed, share):
    pattern = random_ball(seed, share, 60_000)
    assert nr.isosurface(pattern).table.empty
    assert share < 0.3 or not len(nr.isosurface(pattern, share / 10, **IVAS).faces)


def test_the_grid_is_a_gaussian_mean_of_counts():
    pattern = random_ball(1, 0.3)
    surface = nr.isosurface(pattern, 0.35, **IVAS)
    node = np.array([10, 9, 11])
    offsets = (pattern.positions - surface.origin - node) / (1, 1, 0.5)
    weights = np.exp(-0.5 * (offsets**2).sum(axis=1))
    expected = weights @ pattern.is_solute / weights.sum()
    assert surface.concentration[tuple(node)] == pytest.approx(expected, abs=0.012)


def test_a_moved_level_equals_a_given_one(spheres, surface):
    moved, direct = surface._at(0.45), nr.isosurface(spheres, 0.45)
    assert moved.table.equals(direct.table)
    assert moved.arguments == direct.arguments == {"level": 0.45}
    assert (moved.table["radius"] < surface.table["radius"]).all()


def test_the_ply_file_holds_the_mesh_facing_outwards(surface, tmp_path):
    surface.to_ply(tmp_path / "mesh.ply")
    header, body = (tmp_path / "mesh.ply").read_bytes().split(b"end_header\n", 1)
    count = int(header.split(b"element vertex ")[1].split()[0])
    vertices = np.frombuffer(body, "<f4", 3 * count).reshape(-1, 3).astype(float)
    faces = np.frombuffer(body, "u1, 3<i4, <i4", offset=12 * count)
    volume = np.linalg.det(vertices[faces["f1"][faces["f2"] == 1]]).sum() / 6
    assert volume == pytest.approx(surface.table["volume"][0], rel=1e-4)


def test_distances_are_those_to_the_nearest_face(surface):
    mesh = surface._numbered_mesh[0]
    points = np.random.default_rng(0).uniform(3, 14, (40, 3))
    steps = np.argwhere(np.add.outer(range(7), range(7)) <= 6) / 6
    corners = mesh.vertices[mesh.faces]
    dense = (corners[:, :1] + steps @ (corners[:, 1:] - corners[:, :1])).reshape(-1, 3)
    nearest = np.array([np.linalg.norm(dense - point, axis=1).min() for point in points])
    found, faces = Ruler(mesh)(points, 8)
    assert (faces >= 0).all()
    np.testing.assert_allclose(np.abs(found), nearest, atol=0.05)
    depth = 5 - np.linalg.norm(points - 8, axis=1)
    assert (np.sign(found) == np.sign(depth))[np.abs(depth) > 0.4].all()


def test_a_proxigram_has_the_plateaus_of_every_element(surface):
    found = nr.proxigram(surface)
    plateaus = found.plateaus.set_index("element").loc[["Cu", "Ni"]]
    for side, truth in (("inside", [0.6, 0.04]), ("outside", [0.02, 0.098])):
        assert (abs(plateaus[side] - truth) < 3 * plateaus[f"{side}_error"]).all()
    assert {-0.05, 0.05} <= set(found.table["distance"])
    assert found.width.high < 0.5
    small = nr.proxigram(surface, radii=(2, 4)).table
    assert 2.5 < small["distance"].max() < 3.2
    last = surface.table["object"].iloc[-1]
    assert nr.proxigram(surface, objects=[last]).table["distance"].max() == small["distance"].max()


def test_the_width_is_that_of_the_interface():
    rng = np.random.default_rng(2)
    points = rng.uniform(0, 20, (400_000, 3))
    chance = 0.05 + 0.5 * special.ndtr((points[:, 2] - 10) / 0.6)
    width = nr.proxigram(nr.isosurface(nr.Pattern(points, rng.random(400_000) < chance))).width
    assert width.value == pytest.approx(2.563 * 0.6, rel=0.08)


def test_random_solute_gives_a_flat_proxigram():
    pattern = random_ball(3, 0.1, 250_000)
    surface = nr.isosurface(pattern, 0.11, **IVAS)
    biased = np.average(surface.table["solute_fraction"].fillna(0), weights=surface.table["n_ions"])
    assert biased > 0.115
    table = nr.proxigram(surface, 0.5).table.query("element == 'solute' and count > 50")
    assert (abs(table["fraction"] - pattern.solute_fraction) < 3 * table["error"]).all()
    assert table["distance"].max() > 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: nr.isosurface(s.pattern, 30), "level"),
        (lambda s: nr.isosurface(s.pattern, element="Zz"), "Choose from Cu"),
        (lambda s: nr.isosurface(s.pattern, voxel=1e-4), "Make voxel larger"),
        (lambda s: nr.proxigram(s.pattern), "needs an Isosurface"),
        (lambda s: nr.proxigram(s, objects=[9]), "from 1 to 4"),
        (lambda s: nr.proxigram(s, 1e-9), "bins larger"),
    ],
)
def test_bad_requests_say_what_to_do(surface, call, message):
    with pytest.raises(nr.InputError, match=message):
        call(surface)
