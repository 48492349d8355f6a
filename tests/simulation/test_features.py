"""Features are checked from the table's geometry alone, as a user of the truth would."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import napari_ripley as nr

NAMES = ["pole", "boundary", "curved boundary", "line", "loop", "phase", "cap"]
STEEL = {
    "host": "poisson",
    "density": 30,
    "size": (30, 30, 30),
    "shape": "cone",
    "mean_radius": 1.2,
    "cluster_concentration": 0.5,
    "background_concentration": 0.02,
    "solute_fraction": 0.04,
    "placement": "random",
    "solute_elements": {"Ni": 3, "Si": 1},
    "host_elements": "Fe 95, Cr 5",
}
SMALL = {"size": 30, "mean_radius": 2}


def distance(row, points):
    point, axis = np.array([row.x, row.y, row.z]), np.array([row.axis_x, row.axis_y, row.axis_z])
    offsets = points - point
    if row.name == "boundary":
        return np.abs(offsets @ axis)
    if row.name in ("line", "pole"):
        return np.linalg.norm(np.cross(offsets, axis), axis=1)
    if row.name == "phase":
        return np.linalg.norm(offsets - np.outer(offsets @ axis, axis) / 3, axis=1) - row.radius
    if row.name == "loop":
        flat = offsets - np.outer(offsets @ axis, axis)
        nearest = row.radius * flat / np.linalg.norm(flat, axis=1, keepdims=True)
        return np.linalg.norm(offsets - nearest, axis=1)
    below = row.radius - np.linalg.norm(offsets - row.radius * axis, axis=1)
    if row.name == "cap":
        return np.where(offsets[:, 2] < row.radius, below, np.inf)
    return np.abs(below)


def assert_drawn(happened, chances):
    expected = np.broadcast_to(chances, happened.shape).sum()
    assert expected > 30
    assert abs(happened.sum() - expected) < 4 * np.sqrt(expected)


@pytest.fixture(scope="module")
def plain():
    return nr.simulate(**STEEL)


@pytest.mark.parametrize("name", NAMES)
def test_a_feature_is_where_and_what_its_row_says(name, plain):
    sim = nr.simulate(**STEEL, features=[name])
    (row,) = sim.features.itertuples()
    away = distance(row, sim.pattern.positions)
    held, solid = away < row.reach, name in ("phase", "cap")
    if name != "pole" and not solid:
        held &= sim.labels == 0
    assert np.array_equal(sim.feature_labels, held)
    assert row.share == held.mean() > 0.01

    def strength(away):
        return np.ones(len(away)) if solid else np.exp(-0.5 * (2.3548 * away / row.width) ** 2)

    matrix = held & (sim.labels == 0)
    replaced = row.concentration * strength(away[matrix])
    assert row.element == {"pole": "Si", "phase": "C", "cap": "O"}.get(name, "solute")
    before = {"solute": 0.02, "Si": 0.005}.get(row.element, 0)
    found = sim.pattern.is_solute if row.element == "solute" else sim.pattern.species == row.element
    assert_drawn(found[matrix], replaced + (1 - replaced) * before)
    all_away = distance(row, plain.pattern.positions)
    kept = 1 - (1 - row.density) * strength(all_away[all_away < row.reach])
    assert np.count_nonzero(away < row.reach) == pytest.approx(kept.sum(), rel=0.02)

    survive = (distance(row, plain.centers) >= row.reach) | (name == "pole")
    assert np.array_equal(sim.centers, plain.centers[survive])
    assert sim.truth == plain.truth
    assert_drawn(sim.pattern.is_solute[~held & (sim.labels == 0)], 0.02)
    assert_drawn(sim.pattern.is_solute[~held & (sim.labels > 0)], 0.5)


@settings(max_examples=15)
@given(
    st.lists(st.sampled_from(NAMES[:-1]), max_size=4),
    st.booleans(),
    st.sampled_from([1e-3, 1, 85]),
    st.sampled_from([(30, 30, 30), (25, 40, 30), (22, 22, 70), (50, 50, 14)]),
    st.sampled_from(["box", "cone"]),
    st.integers(0, 10**6),
)
def test_any_features_fit_any_specimen_and_leave_a_true_bulk(
    names, has_cap, density, sides, shape, seed
):
    names, spacing = names + ["cap"] * has_cap, density ** (-1 / 3)
    sim = nr.simulate(
        features=names,
        density=density,
        size=np.multiply(sides, spacing),
        mean_radius=1.5 * spacing,
        shape=shape,
        seed=seed,
    )
    assert sorted(sim.features["name"]) == sorted(names)
    assert (sim.features["share"] > 0).all()
    assert sim.features["share"].sum() == pytest.approx(np.mean(sim.feature_labels > 0))
    assert sim.features["share"].sum() < 0.9
    real = sim.features[sim.features["kind"] != "pole"]
    in_real = np.isin(sim.feature_labels, real["label"])
    assert not sim.labels[in_real].any()
    within = cdist(sim.pattern.positions[~in_real][::9], sim.centers) <= sim.radii
    assert np.array_equal(sim.labels[~in_real][::9], (within.argmax(1) + 1) * within.any(1))
    for row in real.itertuples():
        assert (distance(row, sim.centers[sim.pattern.window.contains(sim.centers)]) >= 0).all()


def test_features_scale_with_the_unit_of_length():
    nm, angstrom = (
        nr.simulate(features=NAMES, size=30 * unit, mean_radius=2 * unit, density=unit**-3)
        for unit in (1, 10)
    )
    lengths = ["x", "y", "z", "radius", "width", "reach"]
    np.testing.assert_allclose(angstrom.features[lengths], 10 * nm.features[lengths])


def test_elements_share_out_the_same_ions(plain):
    bare = nr.simulate(**STEEL | {"solute_elements": (), "host_elements": ()}).pattern
    pattern = plain.pattern
    assert (bare.species, bare.solute, pattern.solute) == (None, (), ("Ni", "Si"))
    assert np.array_equal(pattern.positions, bare.positions)
    assert np.array_equal(pattern.species.isin(["Ni", "Si"]), bare.is_solute)
    assert np.array_equal(pattern.is_solute, bare.is_solute)
    assert_drawn(pattern.species[pattern.is_solute] == "Si", 0.25)
    assert_drawn(pattern.species[~pattern.is_solute] == "Cr", 0.05)


def test_a_features_element_is_solute_if_it_is_named_so():
    sim = nr.simulate(**SMALL, features="phase, cap", solute_elements="C")
    assert list(sim.pattern.species.categories) == ["host", "C", "O"]
    assert np.array_equal(sim.pattern.is_solute, sim.pattern.species == "C")
    assert_drawn(sim.pattern.is_solute[sim.feature_labels == 1], 0.25 + 0.75 * 0.03)


@pytest.mark.parametrize(
    "elements",
    [
        "Ni 1, Si 1",
        " ni: 1; SI = 1.0%,",
        "Ni,Si",
        ["Ni", "Si"],
        np.array(["Ni", "Si"]),
        {"Ni": 1, "Si": 1},
        pd.Series({"Ni": 1, "Si": 1}),
        (("Ni", 1), ["Si", np.float32(1)]),
    ],
)
def test_elements_may_be_written_in_several_ways(elements):
    sim = nr.simulate(size=20, mean_radius=2, solute_elements=elements)
    assert sim.arguments["solute_elements"] == [["Ni", 1], ["Si", 1]]


def test_it_is_made_again_by_its_arguments_its_script_and_its_file(tmp_path):
    options = SMALL | {"position_noise": 0.3, "density_ratio": 1.5, "solute_elements": "Ni 2, P 1"}
    sim = nr.simulate(**options, features=["cap", "line", "Curved_boundary", "line", "pole"])
    analysis, names = nr.Analysis(sim.pattern, simulation=sim), {}
    exec(analysis.script(), names)
    for again in (
        nr.simulate(**json.loads(json.dumps(sim.to_dict(), allow_nan=False))["arguments"]),
        nr.simulate(**options, features=list(sim.features["name"])[::-1]),
        names["simulation"],
        nr.load(analysis.save(tmp_path / "a.ripley")).simulation,
    ):
        pd.testing.assert_frame_equal(again.features, sim.features)
        assert np.array_equal(again.feature_labels, sim.feature_labels)
        assert np.array_equal(again.pattern.positions, sim.pattern.positions)
        assert again.pattern.species.equals(sim.pattern.species)


def test_without_features_all_is_bulk():
    sim = nr.simulate(**SMALL)
    assert sim.features["kind"].empty
    assert np.array_equal(sim.feature_labels, np.zeros(len(sim.pattern)))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"features": ["carbide"]}, "'carbide', but can list only pole, boundary"),
        ({"features": True}, "can list only"),
        ({"features": {"line": 2}}, "can list only"),
        ({"features": ["cap", "cap"]}, "one tip"),
        ({"solute_elements": "Nickel"}, "no element"),
        ({"solute_elements": 5}, "no element"),
        ({"solute_elements": "Ni Mn"}, "share of Ni"),
        ({"solute_elements": "Ni 0,5, Mn 1,5"}, "symbols with their shares"),
        ({"host_elements": "Fe, Cr 2"}, "symbols with their shares"),
        ({"solute_elements": {"Ni": -1}}, "above 0"),
        ({"solute_elements": "Ni, ni"}, "twice"),
        ({"solute_elements": "Ni", "host_elements": "Fe, Ni"}, "in both"),
    ],
)
def test_impossible_requests_are_refused(options, cause):
    with pytest.raises(nr.InputError, match=cause):
        nr.simulate(**SMALL, **options)
