"""Only round precipitates in contact count several times, and the summaries explain themselves."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import napari_ripley as nr
from napari_ripley.clustering.lobes import split_lobes


def length(*parts):
    return np.sqrt(sum(part**2 for part in parts))


def ring(x, y, z):
    return length(length(x, y) - 1.5, z)


def beads(x, y, z):
    """The distance to the nearest of eight points on a circle."""
    angle = (np.arctan2(y, x) + np.pi / 8) % (np.pi / 4) - np.pi / 8
    return length(length(x, y) * np.cos(angle) - 2, length(x, y) * np.sin(angle), z)


ONE_OBJECT = {
    "ring": lambda x, y, z: ring(x, y, z) < 0.4,
    "thick oval ring": lambda x, y, z: ring(x / 1.3, y, z) < 0.7,
    "oval of eight beads": lambda x, y, z: beads(x / 1.15, y, z) < 0.6,
    "arc": lambda x, y, z: (ring(x, y, z) < 0.5) & (y > -0.8),
    "shell": lambda x, y, z: abs(length(x / 1.5, y, z) - 1.5) < 0.2,
    "two shells": lambda x, y, z: abs(length(abs(x) - 1.5, y, z) - 1.35) < 0.15,
    "rod": lambda x, y, z: length(y, z) < 0.9,
    "plate": lambda x, y, z: (abs(y) < 2) & (abs(z) < 0.4),
    "L": lambda x, y, z: (np.minimum(x, y) < -1.5) & (abs(z) < 0.75),
    "thick L": lambda x, y, z: (np.minimum(x, y) < 0) & (abs(z) < 1.5),
    "lumps": lambda x, y, z: (length(abs(x) - 0.8, y, z) < 1.4) | (length(x - 1, y - 1.2, z) < 1.1),
}
SPHERES = {
    "pair": (2, lambda x, y, z: length(abs(x) - 1.5, y, z) < 1.5),
    "unequal": (2, lambda x, y, z: (length(x + 1.5, y, z) < 1.5) | (length(x - 1, y, z) < 1)),
    "overlapping": (2, lambda x, y, z: length(abs(x) - 1.35, y, z) < 1.5),
    "apart": (2, lambda x, y, z: length(abs(x) - 2, y, z) < 1),
    "row": (3, lambda x, y, z: length((x + 1) % 2 - 1, y, z) < 1),
}


def solids(inside, count, n, seed=0):
    """Return `count` samples of `n` points in a solid, each turned at random."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(-3, 3, (60 * count * n, 3))
    points = points[inside(*points.T)][: count * n].reshape(count, n, 3)
    return list(points @ Rotation.random(count, rng).as_matrix())


def count_lobes(objects):
    labels = np.repeat(np.arange(1, len(objects) + 1, dtype=np.int32), list(map(len, objects)))
    lobes, owners = split_lobes(np.concatenate(objects), labels, 5)
    assert (owners[lobes - 1] == labels).all()
    return np.bincount(owners)[1:]


def single_spheres(count, n):
    return solids(lambda *point: length(*point) < 3, count, n, seed=1)


@pytest.mark.parametrize("name", ONE_OBJECT)
def test_one_object_stays_whole(name):
    large = solids(ONE_OBJECT[name], 10, 1000)
    assert count_lobes(large).tolist() == [1] * 10
    assert count_lobes(large + single_spheres(40, 500)).tolist() == [1] * 50
    # Among few ions, a gap can be chance.
    assert np.mean(count_lobes(solids(ONE_OBJECT[name], 60, 60)) > 1) <= 0.1


@pytest.mark.parametrize("name", SPHERES)
def test_spheres_in_contact_are_counted(name):
    number, inside = SPHERES[name]
    assert count_lobes(solids(inside, 10, 1000)).tolist() == [number] * 10
    small = count_lobes(solids(inside, 30, 60 * number) + single_spheres(100, 60))
    assert np.mean(small[:30] == number) >= 0.8
    assert (small[30:] == 1).all()


@pytest.mark.parametrize("seed", range(3))
def test_repeated_and_collinear_positions_are_measured(seed):
    rng = np.random.default_rng(seed)
    spots = rng.normal(0, 1, (3, 3))[rng.integers(3, size=60)]
    line = np.r_[0:20, 40:60][:, None] * rng.normal(0, 1, 3)
    with np.errstate(divide="raise", invalid="raise"):
        assert count_lobes([np.zeros((30, 3)), line, spots])[:2].tolist() == [1, 1]


def test_the_table_gives_the_summaries_again(chosen):
    table, volume = chosen.table, chosen.pattern.window.volume
    assert table["on_edge"].any()
    assert (table["n_lobes"] > 1).any()
    weighted = np.average(table["corrected_radius"], weights=table["volume_inside"])
    count = table["n_lobes_inside"]
    assert chosen.weighted_radius == pytest.approx(weighted)
    mean = np.average(table["mean_lobe_radius"].fillna(0), weights=count)
    assert chosen.mean_radius == pytest.approx(mean)
    assert chosen.number_density * volume == pytest.approx(table["n_lobes"] @ table["share_inside"])
    plain = table[~table["on_edge"] & (table["n_lobes"] == 1)]
    np.testing.assert_allclose(plain["corrected_radius"], plain["radius"])


def explanations(clusters):
    return [note for note in clusters.notes if "corrected_radius" in note]


@pytest.mark.parametrize(
    ("centers", "cause"),
    [
        ([(15, 15, 0.5)], "on the edge (1 of 1)"),
        ([(11, 15, 15), (19, 15, 15)], "each round lobe"),
        ([(8, 8, 8), (20, 20, 20)], None),
    ],
)
def test_a_note_gives_both_radii_wherever_they_differ(in_cube, centers, cause):
    pattern = in_cube(lambda points: (length(*(points[:, None] - centers).T) < 4).any(axis=0))
    found = nr.msa(pattern, 0.9, 10)
    np.testing.assert_allclose(found.table["corrected_radius"], 4, rtol=0.04)
    if cause is None:
        assert explanations(found) == []
    else:
        (note,) = explanations(found)
        for part in (cause, f"{found.weighted_radius:.3g}", f"{found.table['radius'][0]:.3g}"):
            assert part in note


@pytest.mark.parametrize("seed", range(4))
def test_the_pores_are_not_broken_up_by_the_chosen_parameters(shared_data, seed):
    points = np.loadtxt(shared_data / "measured" / "pores.csv", delimiter=",", skiprows=1)[:, 1:]
    found = nr.msa(nr.Pattern(points, np.ones(len(points), bool)), seed=seed)
    assert 17 <= found.table["n_lobes"].sum() == found.n_clusters <= 20
    assert found.mean_radius == pytest.approx(found.table["radius"].mean(), rel=0.05)


def test_each_nuclear_pore_counts_once(shared_data):
    points = np.loadtxt(shared_data / "measured" / "pores.csv", delimiter=",", skiprows=1)[:, 1:]
    pattern = nr.Pattern(points, np.ones(len(points), bool), nr.Box(-20_000, 20_000))
    found = nr.msa(pattern, 60, 4, 8)
    assert found.table["n_lobes"].tolist() == [1] * 19
    assert found.mean_radius == pytest.approx(found.table["radius"].mean())


def test_the_feature_in_steel_says_why_it_has_two_radii(shared_data):
    found = nr.msa(nr.read(shared_data / "measured" / "steel.pos").pattern(["Mn", "Ni", "Si"]))
    (row,) = found.table.itertuples()
    assert found.weighted_radius == pytest.approx(row.corrected_radius)
    assert len(explanations(found)) == (f"{row.radius:.3g}" != f"{row.corrected_radius:.3g}")


def test_objects_with_no_host_are_never_split():
    centers = np.indices((3, 3, 1)).reshape(3, -1).T * 20
    points = np.vstack(solids(SPHERES["pair"][1], 9, 300) + centers[:, None])
    found = nr.msa(nr.Pattern(points, np.ones(len(points), bool), nr.Box(-10, 50)), 1, 10)
    assert found.table["n_lobes"].tolist() == [1] * 9
    assert found.number_density * 60**3 == pytest.approx(9)
