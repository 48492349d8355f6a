"""The grid for long radii, against exact counts."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist
from shapes import uniform_cone

import napari_ripley as nr
from napari_ripley.statistics import curves
from napari_ripley.statistics.grid import GridEstimator


def crystal(side):
    return np.indices((side,) * 3).reshape(3, -1).T + 0.5


def labelled(points, fraction, window=None, seed=0):
    draws = np.random.default_rng([seed, 1, 1]).random(len(points))
    return nr.Pattern(points, draws < fraction, window)


HOSTS = {
    "box": lambda rng: (rng.random((40_000, 3)) * [30, 34, 40], nr.Box(0, (30, 34, 40))),
    "cone": lambda rng: (uniform_cone(40_000, 25, 60, rng), None),
    "crystal": lambda rng: (crystal(34), nr.Box(0, 34)),
}


@given(st.integers(0, 10**6), st.sampled_from([0, 1e6]))
def test_no_pair_is_moved_by_more_than_the_stated_bound(seed, offset):
    rng = np.random.default_rng(seed)
    sides, width = rng.uniform(30, 45, 3), rng.uniform(0.6, 1)
    points, r = rng.random((2, 3)) * 12, np.linspace(5, 20, 50)
    window = nr.Box(offset, offset + sides)
    k = GridEstimator(window, r, width)(offset + points)
    # Both ends move by up to a voxel's diagonal, and their distance is then blurred.
    slack, offsets = (2 * 3**0.5 + 2.5) * width, np.abs(points[0] - points[1])
    overlaps = [np.prod(sides - np.maximum(offsets + 2 * s * width, 0)) for s in (-1, 1)]
    least, most = window.volume**2 / 2 / np.array(overlaps)
    assert (k[r < pdist(points) - slack] < 1e-3 * least).all()
    beyond = k[r > pdist(points) + slack]
    assert ((beyond > 0.99 * least) & (beyond < 1.01 * most)).all()


@pytest.mark.parametrize("host", ["box", "cone"])
@pytest.mark.parametrize("width", [0.8, 1.7])
def test_the_grid_gives_the_exact_k_of_uniform_points(host, width):
    points, window = HOSTS[host](np.random.default_rng(0))
    window, r = labelled(points, 0.5, window).window, np.linspace(5 * width, 19, 40)
    points = points[window.contains(points)]
    exact = nr.k_function(points, r, window)
    assert GridEstimator(window, r, width)(points) == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("width", [1.02, 1.04, 1.95, 2.1])
def test_a_crystal_makes_no_moire_with_the_grid(width):
    r = np.array([12.0, 20])
    k = GridEstimator(nr.Box(0, 60), r, width)(crystal(60))
    assert k == pytest.approx(4 / 3 * np.pi * r**3, rel=2e-3)


@pytest.mark.parametrize(
    ("host", "neighbourhood"), [("box", None), ("cone", None), ("crystal", None), ("box", 8)]
)
def test_an_envelope_from_the_grid_matches_the_exact_one(host, neighbourhood):
    points, window = HOSTS[host](np.random.default_rng(0))
    pattern, r = labelled(points, 0.2, window), np.linspace(0, 19, 77)
    fast = nr.envelope(pattern, r, 299, neighbourhood=neighbourhood)
    exact = nr.envelope(pattern, r, 299, neighbourhood=neighbourhood, exact=True)
    assert "exact=True" in fast.notes[-1]
    assert exact.notes == pattern.notes
    assert fast.k_observed == pytest.approx(exact.k_observed, rel=1e-6)
    assert fast.p_value == pytest.approx(exact.p_value, abs=0.15)
    low, high = exact.band(0.9)
    # A tenth of this band is a third of a standard deviation.
    assert (np.abs(fast.t - exact.t) <= 0.15 * (high - low) + 1e-5).all()
    widths = np.subtract(*fast.band(0.9))[8:] / (low - high)[8:]
    assert widths.mean() == pytest.approx(1, abs=0.04)
    assert widths == pytest.approx(1, abs=0.2)
    stated = float(re.search(r"within ([\d.]+)%", fast.notes[-1])[1]) / 100
    assert fast.k_median == pytest.approx(exact.k_median, rel=stated)


def test_the_test_keeps_its_level_on_a_grid(monkeypatch):
    monkeypatch.setattr(curves, "_BRIEF", 0)
    monkeypatch.setattr(curves, "_LEAST_GAIN", 0)
    r, window = np.linspace(4, 8, 20), nr.Box(0, 12)
    tests = [
        nr.envelope(labelled(crystal(12), 0.2, window, seed), r, 19, seed, workers=1)
        for seed in range(300)
    ]
    assert all("grid" in test.notes[0] for test in tests)
    p = np.array([test.p_value for test in tests])
    # Three standard deviations of the binomial counts.
    assert 0.012 < np.mean(p <= 0.05) < 0.088
    assert 0.41 < np.mean(p <= 0.5) < 0.59


def test_large_clusters_give_the_same_metrics_where_even_the_observed_k_is_gridded():
    pattern = nr.simulate(
        size=70, mean_radius=8, radius_blur=0, solute_fraction=0.15, cluster_concentration=0.8
    ).pattern
    fast = nr.envelope(pattern, n_relabelings=19)
    exact = nr.envelope(pattern, n_relabelings=19, exact=True)
    assert "exact up to r" in fast.notes[0]
    assert fast.k_observed == pytest.approx(exact.k_observed, rel=2e-3)
    assert fast.metrics.to_dict() == pytest.approx(exact.metrics.to_dict(), rel=0.01)


def test_the_grid_keeps_the_shape_of_k_for_clusters():
    pattern = nr.simulate(size=50, mean_radius=6, solute_fraction=0.1, radius_blur=0).pattern
    points, r = pattern.positions[pattern.is_solute], np.linspace(5, 25, 41)
    exact = nr.k_function(points, r, pattern.window)
    assert GridEstimator(pattern.window, r, 1.0)(points) == pytest.approx(exact, rel=5e-3)


def test_analyze_passes_exact_to_the_envelope_and_the_model_check(monkeypatch):
    monkeypatch.setattr(curves, "_BRIEF", 0)
    monkeypatch.setattr(curves, "_LEAST_GAIN", 0)
    pattern = nr.simulate(size=30, mean_radius=2.5, cluster_concentration=0.6).pattern
    fast, exact = (nr.analyze(pattern, check=True, exact=flag) for flag in (False, True))
    for name in ("envelope", "model_check"):
        gridded, counted = getattr(fast, name), getattr(exact, name)
        assert any("grid" in note for note in gridded.notes)
        assert not any("grid" in note for note in counted.notes)
        assert gridded.k_observed == pytest.approx(counted.k_observed, rel=1e-6)
        assert gridded.p_value == pytest.approx(counted.p_value, abs=0.1)
