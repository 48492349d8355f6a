"""Features of known shape, drawn here, in a box of 20 x 20 x 30 nm."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import cKDTree

import napari_ripley as nr
from napari_ripley.running.stopping import stopped_by
from napari_ripley.surveying.detection import bulk_of, feature_of, find_features

SIDES = np.array([20, 20, 30])
DENSITY = 30
BOX = nr.Box(0, SIDES)
POINTS = np.random.default_rng(0).uniform(0, SIDES, (DENSITY * 12_000, 3))
X, Y, Z = (POINTS - SIDES / 2).T
NORMAL = np.array([0.28, 0, 0.96])
HEIGHT = (POINTS - SIDES / 2) @ NORMAL
CENTERS = np.random.default_rng(1).uniform(0, SIDES, (40, 3))


def precipitates(centers=CENTERS):
    return cKDTree(centers).query(POINTS, distance_upper_bound=1.1)[0] < 1.1


MATRIX = np.where(precipitates(), 0.45, 0.02)


def specimen(chance, other=0.0, kept=1.0, seed=2):
    first, second = np.random.default_rng(seed).random((2, len(POINTS)))
    codes = np.where(first < chance, 1, np.where(first < chance + other, 2, 0))[second < kept]
    species = pd.Categorical.from_codes(codes, ["Fe", "Mn", "C"])
    return nr.Pattern(POINTS[second < kept], codes == 1, BOX, species=species, solute="Mn")


def only_row(pattern):
    (row,) = find_features(pattern).table.itertuples()
    return row


def direction(row):
    return np.array([row.direction_x, row.direction_y, row.direction_z])


@pytest.fixture(scope="module")
def with_boundary():
    pattern = specimen(np.where(abs(HEIGHT) < 1, 0.2, MATRIX))
    return pattern, find_features(pattern)


def test_a_flat_boundary_is_measured(with_boundary):
    (row,) = with_boundary[1].table.itertuples()
    assert (row.kind, row.rich_in) == ("boundary", "Mn")
    assert row.area == pytest.approx(400 / 0.96, rel=0.05)
    assert row.width == pytest.approx(2, rel=0.15)
    assert direction(row) == pytest.approx(NORMAL, abs=0.03)
    assert (row.x, row.y, row.z) == pytest.approx(SIDES / 2, abs=0.5)
    assert row.solute_fraction == row.fraction_Mn == pytest.approx(0.2, rel=0.12)
    assert row.density == pytest.approx(1, abs=0.03)


def test_a_curved_boundary_takes_its_free_zone_along():
    def distance(points):
        return abs(np.linalg.norm(points - (10, 10, -8), axis=1) - 25)

    centers = np.random.default_rng(3).uniform(0, SIDES, (70, 3))
    chance = np.where(precipitates(centers[distance(centers) > 5]), 0.45, 0.02)
    found = find_features(specimen(np.where(distance(POINTS) < 0.7, 0.2, chance)))
    assert found.table.kind.tolist() == ["boundary"]
    assert found.table.free_zone[0] == pytest.approx(4.5, abs=1.2)
    assert found.labels[distance(POINTS) < 4].all()
    assert not found.labels[distance(POINTS) > 8].any()


@pytest.mark.parametrize(
    ("distance", "length", "axis"),
    [
        (np.hypot(Y, HEIGHT), 20 / 0.96, (0.96, 0, -0.28)),
        (np.hypot(np.hypot(X, Z) - 6, Y), 12 * np.pi, (0, 1, 0)),
    ],
    ids=["straight", "loop"],
)
def test_a_dislocation_is_measured(distance, length, axis):
    row = only_row(specimen(np.where(distance < 1, 0.25, MATRIX)))
    assert row.kind == "line"
    assert row.length == pytest.approx(length, rel=0.1)
    assert row.width == pytest.approx(2, rel=0.2)
    assert direction(row) == pytest.approx(axis, abs=0.06)


def test_a_carbide_without_extra_solute_is_found_by_its_carbon():
    inside = np.sqrt(X**2 + Y**2 + Z**2) < 6
    row = only_row(specimen(np.where(inside, 0.02, MATRIX), other=0.25 * inside))
    assert (row.kind, row.rich_in) == ("phase", "C")
    assert row.volume == pytest.approx(4 / 3 * np.pi * 216, rel=0.15)
    assert row.area == pytest.approx(4 * np.pi * 36, rel=0.15)
    assert row.fraction_C == pytest.approx(0.25, rel=0.08)


def test_a_phase_without_solute_is_found():
    row = only_row(specimen(np.where(HEIGHT > 6, 0.002, MATRIX)))
    assert row.kind == "phase"
    assert direction(row) == pytest.approx(NORMAL, abs=0.1)


@pytest.mark.parametrize("thickness", [1.5, 4])
def test_a_cap_is_measured(thickness):
    row = only_row(specimen(MATRIX, other=0.5 * (POINTS[:, 2] < thickness)))
    assert row.kind == "cap"
    assert row.width == pytest.approx(thickness, abs=0.5)


def test_an_oxide_on_the_sides_is_a_cap():
    skin = np.maximum(abs(X), abs(Y)) > 8.5
    found = find_features(specimen(MATRIX, other=0.5 * skin))
    assert found.table.kind.tolist() == ["cap"]
    assert found.labels[skin].all()


@pytest.mark.parametrize("on_zone_line", [0, 0.02])
def test_random_solute_around_a_tilted_pole_has_no_clusters(on_zone_line):
    weight = 0.5 ** (((X - 2 - 0.1 * Z) ** 2 + Y**2) / 1.5**2)
    zone_line = 0.4 * (abs(Y) < 0.7)
    chances = 0.02 + 0.1 * weight + on_zone_line * (zone_line > 0)
    pattern = specimen(chances, kept=1 - np.maximum(0.6 * weight, zone_line))
    found = find_features(pattern)
    (row,) = found.table.itertuples()
    assert (row.kind, row.rich_in) == ("pole", "Mn")
    assert direction(row) == pytest.approx([0.1, 0, 1], abs=0.03)
    # A zone line is set aside only if its composition differs.
    assert found.labels[abs(pattern.positions[:, 1] - 10) < 0.5].all() == (on_zone_line > 0)
    assert nr.estimate(bulk_of(pattern, found, [1]), workers=1).verdict == "no clusters"


def test_the_parts_fit_together(with_boundary):
    pattern, found = with_boundary
    cells = ((pattern.positions - found.origin) / found.voxel).astype(int)
    assert np.array_equal(found.labels, found.volume[tuple(cells.T)])
    bulk, boundary = bulk_of(pattern, found, [1]), feature_of(pattern, found, 1)
    assert len(boundary) == found.table.n_ions[0] == len(pattern) - len(bulk)
    assert np.array_equal(bulk.species == "Mn", bulk.is_solute)
    assert bulk.solute == boundary.solute == ("Mn",)
    assert (bulk.intensity, boundary.intensity) == pytest.approx((DENSITY, DENSITY), rel=0.01)
    assert bulk_of(pattern, found, []) is pattern
    assert find_features(bulk).table.empty


def test_the_cut_does_not_follow_precipitates(with_boundary):
    aside = with_boundary[1].labels > 0
    assert abs(HEIGHT[aside]).max() - abs(HEIGHT[~aside]).min() < 1.6


def test_the_cut_leaves_random_solute_random():
    scores = []
    for seed in range(6):
        pattern = specimen(0.02 + 0.1 * 0.5 ** (HEIGHT**2), seed=seed)
        bulk = bulk_of(pattern, find_features(pattern), [1])
        beside = bulk.is_solute[bulk.window.holes[0].depth(bulk.positions) > -1]
        scores.append((beside.mean() - 0.02) / np.sqrt(0.02 * 0.98 / len(beside)))
    assert abs(np.mean(scores)) * np.sqrt(len(scores)) < 3


@pytest.mark.parametrize("unit", [1e-9, 1e3])
def test_neither_the_unit_nor_the_threads_matter(with_boundary, unit):
    pattern, found = with_boundary
    window = nr.Box(0, SIDES * unit)
    scaled = find_features(nr.Pattern(POINTS * unit, pattern.is_solute, window), threads=2)
    assert np.mean(scaled.labels != found.labels) < 1e-3
    assert scaled.table.area[0] == pytest.approx(found.table.area[0] * unit**2, rel=0.01)


def test_patterns_with_nothing_to_survey_have_the_same_columns(with_boundary):
    full = with_boundary[1].table
    for pattern in (specimen(1.0), specimen(0.5, kept=1e-4), specimen(MATRIX)):
        found = find_features(pattern)
        assert found.table.empty
        assert found.table.dtypes.equals(full.dtypes)
        assert found.labels.shape == (len(pattern),)
        assert not found.labels.any()


@settings(max_examples=15)
@given(st.integers(0, 10_000), st.floats(-4, -0.01), st.floats(1, 40), st.booleans())
def test_random_solute_in_any_cloud_makes_no_feature(seed, exponent, stretch, gaussian):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(30_000, 3)) if gaussian else rng.random((30_000, 3))
    is_solute = rng.random(len(points)) < 10**exponent
    is_solute[0] = True
    pattern = nr.Pattern(points * rng.permutation([1, stretch, stretch**0.5]), is_solute)
    assert find_features(pattern).table.empty


@pytest.mark.parametrize("number", [0, 2, -1, "1", True])
def test_an_unknown_feature_is_refused(with_boundary, number):
    with pytest.raises(nr.InputError, match="Choose from 1 to 1"):
        feature_of(*with_boundary, number)


def test_a_survey_can_be_cancelled(with_boundary):
    with stopped_by(lambda: True), pytest.raises(nr.Cancelled):
        find_features(with_boundary[0])


@pytest.mark.parametrize("keep", [[], [1]])
def test_a_bulk_is_still_one_in_another_process(with_boundary, keep):
    bulk = nr.survey(with_boundary[0], keep=keep).bulk
    sent = pickle.loads(pickle.dumps(bulk))
    assert nr.estimate(sent, workers=1).to_dict() == nr.estimate(bulk, workers=1).to_dict()
    assert "survey" not in " ".join(nr.estimate(sent, workers=1).notes)
