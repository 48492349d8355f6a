"""Each step of the survey on a small drawn case, in a box of 16 x 16 x 24 nm."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import napari_ripley as nr
from napari_ripley.fields.maps import SOLUTE
from napari_ripley.surveying.arcs import extended, longest_arc
from napari_ripley.surveying.bands import propose_bands
from napari_ripley.surveying.candidates import Candidate, score
from napari_ripley.surveying.detection import find_features
from napari_ripley.surveying.lines import propose_curves
from napari_ripley.surveying.margins import cut_out
from napari_ripley.surveying.poles import PoleSearch
from napari_ripley.surveying.sheets import propose_sheets
from napari_ripley.surveying.solids import propose_solids
from napari_ripley.surveying.specimen import Specimen

HALF = np.array([8, 8, 12])
POINTS = np.random.default_rng(0).uniform(-HALF, HALF, (200_000, 3))
X, Y, Z = POINTS.T
IN_CONE = np.hypot(X, Y) < 7 + Z / 12


def pattern(chance, kept=True, seed=1, turn=None):
    rng = np.random.default_rng(seed)
    is_solute = rng.random(len(POINTS)) < chance
    kept = rng.random(len(POINTS)) < kept
    points = POINTS[kept] if turn is None else turn.apply(POINTS[kept])
    return nr.Pattern(points, is_solute[kept])


def best(scales):
    return max((each for scale in scales for each in scale), key=score)


def test_an_arc_goes_round_a_ring_and_through_what_is_hidden():
    x, y, z = np.indices((30, 30, 9)) - np.array([15, 15, 4])[:, None, None, None]
    field = (np.hypot(np.hypot(x, y) - 10, z) < 1.6).astype(np.float32)
    field[(x > 0) & (abs(y) < 3)] = -1
    arc = longest_arc(field, np.argwhere(field > 0).astype(float))
    assert arc.is_closed
    assert arc.length == pytest.approx(20 * np.pi - 5, rel=0.12)


def test_an_arc_is_continued_where_the_curve_bends_back():
    x, y, z = np.indices((80, 24, 9)) - np.array([0, 12, 4])[:, None, None, None]
    field = (np.hypot(y - 7 * np.sin(x / 9), z) < 1.6).astype(np.float32)
    arc = longest_arc(field, np.argwhere(field > 0).astype(float))
    # One arc spans at most a bend of 28 voxels and its approaches.
    assert np.ptp(arc.points[:, 0]) < 45
    assert np.ptp(extended(field, arc, field >= 0).points[:, 0]) > 2 * 28


def test_a_boundary_scores_and_a_plate_does_not():
    in_layer = abs(Z - 0.3 * X) < 0.7
    whole, plate = (
        best(propose_sheets(Specimen(pattern(0.02 + 0.2 * rich), 1), SOLUTE))
        for rich in (in_layer, in_layer & (np.hypot(X, Y) < 5))
    )
    assert (whole.measures["loose"], plate.measures["loose"]) == (0, 1)
    assert score(whole) > 0 > score(plate)


def test_a_line_scores_and_a_row_of_touching_spheres_does_not():
    along = (X + 2 * Z) / np.sqrt(5)
    across = np.hypot(Y, (2 * X - Z) / np.sqrt(5))
    tube, row = (
        list(propose_curves(Specimen(pattern(0.02 + 0.4 * rich), 1), SOLUTE))
        for rich in (across < 1, (np.hypot(across, along % 3 - 1.5) < 1.5) & (abs(along) < 9))
    )
    assert best(row[:1]).measures["necks"] > 0.25 > best(tube[:1]).measures["necks"]
    assert score(best(tube)) > 0 > score(best(row))


def test_a_step_is_sharp_and_a_slope_is_not():
    step, slope = (
        best(propose_solids(Specimen(pattern(chance), 1), SOLUTE))
        for chance in (0.02 + 0.1 * (Z > 4), 0.08 + 0.005 * Z)
    )
    assert step.measures["sharp"] > 0.8 > 0.5 > slope.measures["sharp"]
    assert score(step) > 0 > score(slope)


def test_a_pole_is_placed_and_measured():
    weight = 0.5 ** (((X - 2) ** 2 + (Y + 0.1 * Z) ** 2) / 1.5**2)
    specimen = Specimen(pattern(0.02, kept=1 - 0.6 * weight), 1)
    pole = best(PoleSearch(specimen).propose())
    assert score(pole) > 0
    assert specimen.to_nm(pole.points.mean(axis=0)) == pytest.approx([2, 0, 0], abs=0.4)
    assert pole.direction == pytest.approx([0, -0.1, 1], abs=0.04)
    assert pole.width * specimen.voxel == pytest.approx(3, rel=0.2)


def test_a_broad_faint_band_is_named_by_its_shape():
    chance = 0.004 + 0.02 * 0.5 ** ((Z / 2) ** 2)
    (band,) = next(propose_bands(Specimen(pattern(chance), 1)))
    assert band.kind == "boundary"
    assert abs(band.direction[2]) > 0.98


@pytest.mark.parametrize("half_width", [0.5, 1.5])
def test_a_margin_ends_where_the_enrichment_does(half_width):
    specimen = Specimen(pattern(0.02 + 0.2 * (abs(Z) < half_width)), 1)
    middle = np.argwhere(np.ones(specimen.grid.shape[:2]))
    points = np.c_[middle, np.full(len(middle), 12 / specimen.voxel - 0.5)]
    cut = cut_out(specimen, Candidate("boundary", points), 1)
    assert half_width + 0.5 < cut.margin * specimen.voxel < half_width + 2.5


@pytest.mark.parametrize("angles", [(0, 0), (90, 0), (90, 90), (50, 20)])
def test_a_needle_has_its_cap_and_its_pole_along_any_axis(angles):
    turn = Rotation.from_euler("yz", angles, degrees=True)
    density = IN_CONE * (1 - 0.6 * 0.5 ** (((X - 1) ** 2 + Y**2) / 1.5**2))
    needle = pattern(0.02 + 0.4 * (Z < -8), kept=density, turn=turn)
    assert abs(Specimen(needle, 1).axis @ turn.apply([0, 0, 1])) > 0.999
    found = find_features(needle)
    assert found.table["kind"].tolist() == ["cap", "pole"]
    assert any("axis lies along" in note for note in found.notes) == any(angles)


def test_a_richer_zone_line_with_no_pole_is_set_aside():
    is_on = abs(X + 0.3 * Y) < 1.2
    specimen = pattern(0.02 + 0.03 * is_on, kept=1 - 0.55 * is_on)
    found = find_features(specimen)
    assert set(found.table["kind"]) == {"pole"}
    assert found.labels[abs(specimen.positions @ [1, 0.3, 0]) < 1].mean() > 0.95


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "chance",
    [0.07 + 0.004 * Z, 0.07 + 0.007 * X, 0.03 * np.exp(-Z / 8), 0.01 + 0.001 * (X**2 + Y**2)],
    ids=["along", "across", "exponential", "radial"],
)
def test_a_gradient_is_no_feature(chance, seed):
    assert find_features(pattern(chance, IN_CONE, seed)).table.empty


@pytest.mark.parametrize("gap", [3, 4, 5, 7])
def test_two_boundaries_side_by_side_are_two(gap):
    table = find_features(pattern(0.005 + 0.2 * np.exp(-2 * (abs(Z) - gap / 2) ** 2))).table
    assert table["kind"].tolist() == ["boundary"] * 2
    assert sorted(table["z"]) == pytest.approx([-gap / 2, gap / 2], abs=0.25)
