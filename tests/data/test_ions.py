import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import napari_ripley as nr

POSITIONS = np.random.default_rng(0).uniform(0, 10, (1200, 3))


def labelled(*names):
    return nr.Ions(POSITIONS, np.resize(np.array(names, object), len(POSITIONS)))


def species_at(masses, ranges):
    ions = nr.Ions(POSITIONS[: len(masses)], mass_to_charge=masses, ranges=ranges)
    return [None if pd.isna(name) else name for name in ions.species]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_bounds_edges_and_overlaps(dtype):
    ranges = [nr.Range(26.7, 26.9, "Al"), nr.Range(26.9, 30.1, "Fe"), nr.Range(28, 28.1, "Si")]
    masses = np.array([26.69, 26.7, 26.9, 28, 28.1, 28.2, 30.1, 30.11, np.nan], dtype)
    assert species_at(masses, ranges) == [None, "Al", "Fe", "Si", "Si", "Fe", "Fe", None, None]


@given(st.lists(st.tuples(st.integers(0, 20), st.integers(1, 8)), min_size=1, max_size=8))
def test_ranging_agrees_with_a_search_of_every_range(spans):
    ranges = [nr.Range(low, low + width, f"s{i}") for i, (low, width) in enumerate(spans)]
    masses = np.arange(-1, 30, 0.5)

    def owner(mass):
        shared = any(r.low == mass for r in ranges)
        holders = [r for r in ranges if r.low <= mass < r.high or (mass == r.high and not shared)]
        return min(holders, key=lambda r: r.high - r.low).name if holders else None

    assert species_at(masses, ranges) == [owner(mass) for mass in masses]


def test_composition_has_binomial_errors():
    table = labelled("Al", "Al", "Al", "Mg", None, "").composition()
    assert table["species"].tolist() == ["Al", "Mg"]
    assert table["count"].tolist() == [600, 200]
    np.testing.assert_allclose(table["error"], np.sqrt(0.75 * 0.25 / 800))


@pytest.mark.parametrize(
    ("solute", "options", "expected"),
    [
        ("Ti", {}, {"Ti", "TiO2"}),
        ("Ti", {"molecular": False}, {"Ti"}),
        (["o"], {}, {"CO", "TiO2"}),
        ("TI, Co", {}, {"Ti", "TiO2", "Co"}),
        ("O2Ti", {}, {"TiO2"}),
        ("IR(PPY)3", {}, {"Ir(ppy)3"}),
        ("Fe", {}, {"56Fe++"}),
        ("all", {}, {"Ti", "TiO2", "Co", "CO", "Ir(ppy)3", "56Fe++"}),
    ],
)
def test_choice_of_solute(solute, options, expected):
    pattern = labelled("Ti", "TiO2", "Co", "CO", "Ir(ppy)3", "56Fe++").pattern(solute, **options)
    assert set(pattern.solute) == set(pattern.species[pattern.is_solute]) == expected
    assert pattern.n_solute == 200 * len(expected)


def test_molecular_ions_are_named_in_a_note():
    assert "one solute ion each: TiO2." in labelled("Ti", "TiO2", "Fe").pattern("Ti").notes[0]


@pytest.mark.parametrize(
    ("names", "solute", "cause"),
    [
        (("Al", "Mg"), "Zn", "known species are: Al, Mg"),
        (("Al", "Mg"), None, "No solute.*Al, Mg"),
        (("Al", "Mg"), [], "No solute"),
        (("Co", "CO"), "co", "CO or Co"),
        (("Fe", "CO"), "Co", "no species 'Co'"),
    ],
)
def test_unclear_solutes_are_refused(names, solute, cause):
    with pytest.raises(nr.InputError, match=cause):
        labelled(*names).pattern(solute)


def test_a_solute_without_ions_is_said():
    ions = nr.Ions(POSITIONS, pd.Categorical(["Al", "Mg"] * 600, ["Al", "Mg", "MgO", "Zn"]))
    pattern = ions.pattern("Mg,Zn")
    assert (pattern.solute, pattern.notes[0]) == (("Mg",), "There are no ions of Zn here.")
    with pytest.raises(nr.InputError, match=r"no ions of O here.*Al, Mg\."):
        ions.pattern("O")


def test_unranged_ions_are_hosts_only_when_asked():
    ions = labelled("Al", "Mg", None)
    ranged, whole = ions.pattern("Mg"), ions.pattern("Mg", include_unranged=True)
    assert (len(ranged), len(whole), ranged.n_solute, whole.n_solute) == (800, 1200, 400, 400)
    assert ranged.window.volume == whole.window.volume


def test_codes_and_bare_points_are_usable():
    coded = nr.Ions(POSITIONS, mass_to_charge=np.resize([63.0, 65.0, 65.0], 1200))
    assert (coded.pattern("63").n_solute, coded.pattern().n_solute) == (400, 1200)
    assert "codes" in coded.pattern().notes[0]
    assert nr.Ions(POSITIONS).pattern().n_solute == 1200
    spectrum = nr.Ions(POSITIONS, mass_to_charge=POSITIONS[:, 0])
    with pytest.raises(nr.InputError, match="range file"):
        spectrum.pattern()
    assert spectrum.pattern(["all"]).n_solute == 1200


def test_crop_keeps_each_ions_species_and_mass():
    ions = nr.Ions(POSITIONS, np.where(POSITIONS[:, 0] < 5, "Mg", "Al"), POSITIONS[:, 1])
    region = nr.Sphere((5, 5, 5), 4)
    part = ions.crop(region)
    assert len(part) == np.sum(np.linalg.norm(POSITIONS - 5, axis=1) <= 4)
    np.testing.assert_array_equal(part.species == "Mg", part.positions[:, 0] < 5)
    np.testing.assert_array_equal(part.mass_to_charge, part.positions[:, 1])
    assert part.regions == (region,)
    with pytest.raises(nr.InputError, match="holds no ions"):
        ions.crop(nr.Sphere((50, 50, 50), 1))


@pytest.mark.parametrize(
    "make",
    [
        lambda: nr.Ions(POSITIONS[:0]),
        lambda: nr.Ions(POSITIONS, ["Mg"]),
        lambda: nr.Ions(POSITIONS, "Mg"),
        lambda: nr.Ions(POSITIONS, mass_to_charge=["a"] * 1200),
        lambda: nr.Ions(POSITIONS).with_ranges([nr.Range(1, 2, "H")]),
        lambda: nr.Ions(POSITIONS, mass_to_charge=POSITIONS[:, 0]).with_ranges("a.rrng"),
        lambda: nr.Range(1, 1, "H"),
        lambda: nr.Range(1, np.nan, "H"),
        lambda: nr.Range(1, 2, " "),
    ],
)
def test_bad_arguments(make):
    with pytest.raises(nr.InputError):
        make()


@pytest.mark.parametrize("region", [nr.Box(2, 5), nr.Slab(4, (0, 0, 2), 2), nr.Sphere(4, 3)])
def test_exclude_keeps_exactly_what_crop_drops(region):
    lattice = np.indices((9, 9, 9)).reshape(3, -1).T  # many of its sites lie on the surfaces
    ions = nr.Ions(lattice, np.arange(729).astype(str), np.arange(729.0))
    inside, outside = ions.crop(region), ions.exclude(region)
    assert sorted([*inside.mass_to_charge, *outside.mass_to_charge]) == list(range(729))
    assert np.array_equal(lattice[np.asarray(outside.species).astype(int)], outside.positions)


def test_cropping_to_each_of_the_regions_takes_the_same_steps_again():
    ions = again = nr.Ions(np.random.default_rng(0).random((5000, 3)) * 10)
    part = ions.crop(nr.Box(1, 9)).exclude(nr.Sphere(5, 2)).crop(nr.Slab(5, (1, 0, 1), 6))
    for region in part.regions:
        again = again.crop(region)
    assert np.array_equal(again.positions, part.positions)
    assert again.pattern().window.same_as(part.pattern().window)


def test_exclusions_that_do_nothing_or_too_much_say_so():
    ions = nr.Ions(np.eye(4, 3))
    assert "held no ions" in ions.exclude(nr.Sphere(9, 1)).notes[0]
    with pytest.raises(nr.InputError, match="holds all ions"):
        ions.exclude(nr.Sphere(0, 5))
    with pytest.raises(nr.InputError, match="Exclude a Box"):
        ions.exclude((0, 0, 0, 5))
    with pytest.raises(nr.InputError, match="window must be"):
        ions.pattern(window=nr.Slab(0, (0, 0, 1), 5))


def test_a_window_that_lacks_the_hole_does_not_belong_to_the_ions():
    rest = nr.Ions(np.random.default_rng(0).random((3000, 3))).exclude(nr.Sphere(0.5, 0.3))
    with pytest.raises(nr.InputError, match="do not give this pattern"):
        nr.Analysis(nr.Pattern(rest.positions, np.ones(len(rest)), nr.Box(0, 1)), ions=rest)
