"""Periodic faces cut no cluster."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

import napari_ripley as nr
from napari_ripley.spatial.cell import Cell

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

CELLS = {
    "upright": np.diag([12.0, 14, 16]),
    "tilted": np.array([[12.0, 0, 0], [5, 14, 0], [-3, 4, 16]]),
}
PARAMETERS = {"d_max": 0.9, "n_min": 10}
RADIUS = 2.5


def distances(points, others, edges, periodic=(1, 1, 1)):
    shifts = itertools.product(*[(-1, 0, 1) if each else (0,) for each in periodic])
    return np.min([cdist(points, others + shift @ edges) for shift in np.array([*shifts])], axis=0)


def snapshot(folder, edges, centers, shift=0, pbc="T T T", height=1):
    """Spheres of Cu at fractions of the cell, with all atoms then moved by `shift` and wrapped."""
    fractions = np.random.default_rng(0).random((16_000, 3))
    fractions = fractions[fractions[:, 2] < height]
    periodic = [flag == "T" for flag in pbc.split()]
    nearest = distances(fractions @ edges, np.array(centers) @ edges, edges, periodic).min(axis=1)
    atoms = pd.DataFrame((fractions + shift) % 1 @ edges, np.where(nearest < RADIUS, "Cu", "Fe"))
    lattice = " ".join(map(str, edges.ravel()))
    path = folder / "cell.xyz"
    header = f'{len(atoms)}\nLattice="{lattice}" pbc="{pbc}" units=nm\n'
    path.write_text(header + atoms.to_csv(sep=" ", header=False))
    return path


@given(
    seed=st.integers(0, 10**6),
    shape=st.sampled_from(list(CELLS)),
    periodic=st.tuples(*[st.booleans()] * 3),
    d_max=st.floats(1, 3.5),
    order=st.integers(1, 4),
    envelope=st.floats(0.5, 3),
    erosion=st.floats(0, 2),
)
def test_labels_are_those_of_brute_force(seed, shape, periodic, d_max, order, envelope, erosion):
    cell = Cell(np.zeros(3), CELLS[shape], np.array(periodic))
    points = np.random.default_rng(seed).random((300, 3)) @ cell.edges
    is_solute = np.arange(300) < 120
    apart = distances(points, points, cell.edges, periodic)
    core = is_solute & (((apart[:, is_solute] <= d_max).sum(axis=1) > order) | (order == 1))
    labels = np.zeros(300, int)
    labels[core] = connected_components(apart[np.ix_(core, core)] <= d_max)[1] + 1

    def claim(ions, by, reach):
        to_claimants = np.where(by, apart, np.inf)
        claimed = ions & (to_claimants.min(axis=1) <= reach)
        labels[claimed] = labels[to_claimants.argmin(axis=1)][claimed]

    claim(is_solute & ~core, core, d_max)
    labels[np.bincount(labels)[labels] < 3] = 0
    beyond = ~(apart[:, labels > 0] <= envelope).any(axis=1)
    claim(~is_solute, labels > 0, envelope)
    labels[~is_solute & (apart[:, beyond] <= erosion).any(axis=1)] = 0

    pattern = nr.Pattern(points, is_solute, nr.Box(-10, 30), _cell=cell)
    found = nr.msa(pattern, d_max, 3, order, envelope, erosion).labels
    assert (pd.factorize(np.r_[0, found])[0] == pd.factorize(np.r_[0, labels])[0]).all()


@pytest.mark.parametrize("shape", CELLS)
def test_moving_the_atoms_across_the_faces_changes_nothing(tmp_path, shape):
    edges = CELLS[shape]
    centers = np.array([(0.3, 0.3, 0.3), (0.7, 0.75, 0.7)])
    inside, across = (
        nr.msa(nr.read(snapshot(tmp_path, edges, centers, shift)).pattern("Cu"), **PARAMETERS)
        for shift in (0, 0.68)
    )
    assert across.pattern.window.volume == pytest.approx(12 * 14 * 16)
    assert across.number_density == pytest.approx(2 / (12 * 14 * 16))
    assert across.weighted_radius == pytest.approx(RADIUS, rel=0.03)
    assert not across.table["on_edge"].any()
    assert (across.labels == inside.labels).all()
    xyz = ["x", "y", "z"]
    pd.testing.assert_frame_equal(across.table.drop(columns=xyz), inside.table.drop(columns=xyz))
    moved = (inside.table[xyz].to_numpy() @ np.linalg.inv(edges) + 0.68) % 1 @ edges
    np.testing.assert_allclose(across.table[xyz], moved)
    row = nr.msa_sweep(across.pattern, **PARAMETERS).table.iloc[0]
    for name in ("n_clusters", "weighted_radius", "number_density", "cluster_concentration"):
        assert row[name] == pytest.approx(getattr(across, name))


CUTS = {
    "a slab": lambda ions: ions.crop(nr.Slab((0, 0, 12), (0, 0, 1), 8)),
    "a box": lambda ions: ions.crop(nr.Box((-9, -9, 8), (30, 30, 16))),
    "an exclusion": lambda ions: ions.exclude(nr.Box((-9, -9, 3), (30, 30, 8))),
}


@pytest.mark.parametrize("shape", CELLS)
@pytest.mark.parametrize("cut", CUTS)
def test_a_crop_cuts_clusters_where_the_faces_do_not(tmp_path, shape, cut):
    centers = [(0, 0, 0.75), (0.5, 0.5, 0.5)]
    shares = []
    for shift in ((0, 0, 0), (0.5, 0.5, 0)):  # each sphere lies on the faces once
        ions = nr.read(snapshot(tmp_path, CELLS[shape], centers, shift))
        table = nr.msa(CUTS[cut](ions).pattern("Cu"), **PARAMETERS).table
        assert table["on_edge"].tolist() == [False, True]
        shares.append(table["share_inside"].tolist())
    assert shares[0] == pytest.approx(shares[1], abs=0.02)
    assert shares[0] == pytest.approx([1, 0.5], abs=0.15)  # 200 ions give it to about 0.05


@pytest.mark.parametrize(("pbc", "height"), [("T T F", 1), ("T T T", 0.7)])
def test_a_film_has_free_surfaces(tmp_path, pbc, height):
    centers = [(0, 0, 0.35), (0.5, 0, height)]
    ions = nr.read(snapshot(tmp_path, CELLS["upright"], centers, pbc=pbc, height=height))
    found = nr.msa(ions.pattern("Cu"), **PARAMETERS)
    assert found.pattern.window.volume == pytest.approx(12 * 14 * 16 * height, rel=0.01)
    assert found.table["on_edge"].tolist() == [False, True]
    assert found.table["share_inside"].tolist() == pytest.approx([1, 0.5], abs=0.1)


@pytest.mark.parametrize("shape", CELLS)
def test_saved_files_and_scripts_keep_the_cell(tmp_path, shape):
    ions = nr.read(snapshot(tmp_path, CELLS[shape], [(0, 0, 0)])).exclude(nr.Sphere(8, 1))
    pattern = ions.pattern("Cu")
    analysis = nr.Analysis(pattern, ions=ions, clusters=nr.msa(pattern, **PARAMETERS))
    analysis.save(tmp_path / "a.ripley")
    loaded = nr.load(tmp_path / "a.ripley")
    scope = {}
    exec(analysis.script(), scope)
    for again in (loaded.pattern, loaded.ions.pattern("Cu"), scope["pattern"]):
        found = nr.msa(again, **PARAMETERS)
        assert found.number_density * again.window.volume == pytest.approx(1)


def test_a_precipitate_on_the_corner_from_a_file(shared_data):
    clusters = nr.analyze(shared_data / "inputs/periodic-corner.dump", solute="2").clusters
    assert clusters.n_clusters == 1
    assert clusters.weighted_radius == pytest.approx(1.2, abs=0.01)
    assert clusters.number_density == pytest.approx(5.04**-3)
