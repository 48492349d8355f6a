import numpy as np
import pytest

import napari_ripley as nr
from napari_ripley.data.tally import Tally
from napari_ripley.fields.columns import AXES, composition_columns


@pytest.fixture(scope="module")
def oxides():
    """Four spheres in iron: the small ones of TiO, and the large ones of TiO2."""
    points = np.random.default_rng(0).random((30_000, 3)) * 20
    species = np.full(len(points), "Fe", object)
    for x, y, radius in ((5, 5, 1.5), (5, 15, 1.6), (15, 5, 2.9), (15, 15, 3)):
        inside = np.linalg.norm(points - (x, y, 10), axis=1) < radius
        species[inside] = "TiO" if radius < 2 else "TiO2"
    pattern = nr.Pattern(points, species != "Fe", nr.Box(0, 20), species=species)
    return nr.msa(pattern, d_max=1.2, n_min=10, envelope=0, erosion=0)


def test_the_table_has_atoms_beside_the_ions(oxides):
    table = oxides.table
    assert table["fraction_TiO2"].tolist() == [1, 1, 0, 0]
    assert table["atoms_O"].tolist() == (table["count_TiO"] + 2 * table["count_TiO2"]).tolist()
    assert table["atomic_share_O"].tolist() == pytest.approx([2 / 3, 2 / 3, 1 / 2, 1 / 2])
    # Every ion brings the same atoms, so their shares are certain.
    assert table["atomic_sd_O"].tolist() == pytest.approx([0] * 4, abs=1e-7)


@pytest.mark.parametrize("solute", ["", "Mg 2, Zn 1", "TiO 2, Mg 1"])
def test_the_table_has_the_columns_of_every_table_of_objects(solute):
    made = nr.simulate(size=22, mean_radius=2.5, cluster_concentration=0.6, solute_elements=solute)
    pattern = made.pattern
    found = nr.msa(pattern, 1.5, 10)
    table = found.table
    assert found.n_clusters > 1
    assert {"x", "y", "z", "on_edge", *AXES} < set(table)
    assert table["n_ions"].tolist() == np.bincount(found.labels)[1:].tolist()
    tally = Tally(pattern)
    counts = tally.count_all(found.labels.__getitem__, found.n_clusters + 1)[1:]
    shared = composition_columns(pattern, tally, counts)
    assert set(table.filter(regex="^(atomic_|concentration)")) == set(shared)
    for name, values in shared.items():
        assert table[name].tolist() == pytest.approx(values), name


def test_the_composition_is_pooled_over_all_and_by_size(oxides):
    small, large = oxides.table[["count_TiO", "count_TiO2"]].sum()
    table = oxides.composition.set_index("element")
    assert table.loc["Ti", "cluster"] == pytest.approx((small + large) / (2 * small + 3 * large))
    assert table.loc["Fe", ["cluster", "matrix"]].tolist() == [0, 1]
    titanium = oxides.composition_by_size.query("element == 'Ti'")
    assert titanium["fraction"].tolist() == pytest.approx([1 / 2, 1 / 3])
    assert titanium["radius"].tolist() == pytest.approx([1.55, 2.95], rel=0.06)
    assert oxides.plot_composition().get_legend_handles_labels()[1] == ["O", "Ti"]


def test_no_clusters_leave_only_the_matrix(oxides):
    none = nr.msa(oxides.pattern, d_max=0.05, n_min=10)
    assert none.composition["cluster"].isna().all()
    assert none.composition["matrix"].sum() == pytest.approx(1)
    assert none.composition_by_size.empty
