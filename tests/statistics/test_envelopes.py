import json

import numpy as np
import pandas as pd
import pytest
from arrangements import gradient
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from shapes import brute_force_k, reference_pattern

import napari_ripley as nr
from napari_ripley.statistics.metrics import find_metrics
from napari_ripley.statistics.rank_test import rank_p_value
from napari_ripley.statistics.relabeling import Relabeler


def random_pattern(seed, n=2000, fraction=0.1, side=12):
    rng = np.random.default_rng(seed)
    return nr.Pattern(rng.random((n, 3)) * side, rng.random(n) < fraction, nr.Box(0, side))


@pytest.fixture(scope="module")
def clustered():
    return nr.simulate(size=40, mean_radius=2, cluster_concentration=0.3).pattern


def test_random_solute_is_rejected_one_time_in_twenty():
    p = np.array(
        [nr.envelope(random_pattern(s), None, 39, s, workers=1).p_value for s in range(300)]
    )
    # Three standard deviations of the binomial counts.
    assert 0.012 < np.mean(p <= 0.05) < 0.088
    assert 0.41 < np.mean(p <= 0.5) < 0.59


def test_short_range_clusters_get_the_smallest_p_value_even_among_long_radii(clustered):
    for seed in range(3):
        assert nr.envelope(clustered, np.linspace(0, 25, 200), 39, seed).p_value == 1 / 40


@given(st.integers(0, 10**6))
def test_the_rank_test_follows_its_definition(seed):
    curves = np.random.default_rng(seed).integers(0, 9, (15, 6)).astype(np.float32)
    below = (curves[:, None] > curves).sum(axis=1) + (curves[:, None] == curves).sum(axis=1) / 2
    vectors = [sorted(row) for row in np.minimum(below, 15 - below).tolist()]
    assert rank_p_value(curves[0], curves[1:]) == np.mean([v <= vectors[0] for v in vectors])


def test_bands_hold_their_share_of_independent_relabelings():
    pattern, r, rng = random_pattern(0), np.array([1.0, 2, 3]), np.random.default_rng(1)
    env = nr.envelope(pattern, r, 2000)
    picks = (rng.permutation(pattern.positions)[: pattern.n_solute] for _ in range(500))
    t = np.sqrt([brute_force_k(points, r, [12] * 3) for points in picks]) - np.sqrt(env.k_median)
    for level in (0.5, 0.9):
        low, high = env.band(level)
        assert np.mean((t >= low) & (t <= high)) == pytest.approx(level, abs=0.06)
    assert (env.band(0.999)[1] > env.band(0.99)[1]).all()


def test_a_band_beyond_the_relabelings_says_how_many_it_needs():
    with pytest.raises(nr.InputError, match="n_relabelings=2000"):
        nr.envelope(random_pattern(0)).band(0.999)


def test_one_seed_gives_one_result(clustered):
    first = nr.envelope(clustered, n_relabelings=39, seed=3, workers=1)
    again = nr.envelope(clustered, **first.arguments, workers=3)
    assert json.dumps(first.to_dict(), allow_nan=False) == json.dumps(again.to_dict())
    assert not np.array_equal(first.k_median, nr.envelope(clustered, None, 39, 4).k_median)


def test_default_radii_follow_the_clusters_and_not_the_specimen():
    def reach(radius, size):
        sim = nr.simulate(mean_radius=radius, size=size, cluster_concentration=0.8, radius_blur=0)
        env = nr.envelope(sim.pattern, n_relabelings=19)
        assert None not in env.metrics.to_dict().values()
        return env.r[-1]

    assert reach(2, 40) == pytest.approx(reach(2, 70), rel=0.02)
    assert 25 < reach(7, 70) < 41


def test_relabelings_are_uniform_and_local_ones_keep_each_cubes_count():
    pattern = random_pattern(0, n=400, fraction=0.3)
    picks = np.array([Relabeler(pattern, 0)(index) for index in range(2000)])
    assert all(len(set(row)) == pattern.n_solute for row in picks)
    share = pattern.solute_fraction
    scores = (np.bincount(picks.ravel()) - 2000 * share) / np.sqrt(2000 * share * (1 - share))
    assert scores.std() == pytest.approx(1, abs=0.12)
    cubes = (pattern.positions // 4).astype(int) @ [9, 3, 1]
    local = Relabeler(pattern, 0, neighbourhood=4)(0)
    assert np.array_equal(np.sort(cubes[local]), np.sort(cubes[pattern.is_solute]))
    assert not pattern.is_solute[local].all()


def test_a_drift_is_told_from_clusters(clustered):
    rng = np.random.default_rng(0)
    points = rng.random((200_000, 3)) * 60
    drifting = nr.Pattern(points, rng.random(len(points)) < 0.04 + 0.02 * points[:, 2] / 60)
    env = nr.envelope(drifting, n_relabelings=99)
    assert env.p_value <= 0.05 < env.drift_p_value
    assert env.explained_by_drift
    assert "drift" in env.notes[-1]
    assert nr.envelope(drifting, n_relabelings=99, neighbourhood=10).p_value > 0.05
    assert not nr.envelope(clustered, n_relabelings=39).explained_by_drift
    assert nr.envelope(clustered, n_relabelings=39, neighbourhood=15).p_value <= 0.05


def test_radii_that_skip_the_clusters_do_not_make_them_a_drift():
    pattern = gradient(np.random.default_rng(0), 32, n_clusters=6)
    env = nr.envelope(pattern, np.linspace(0, 30, 4), 39)
    assert (env.arrangement, env.explained_by_drift) == ("aggregated", False)
    assert "smaller clusters may not show" in nr.envelope(random_pattern(0), [5, 10], 39).notes[-1]


def test_metrics_of_a_curve_with_known_landmarks():
    r = np.linspace(0, 35, 400)
    found = find_metrics(r, 10 * np.exp(-(((r - 4) / 5) ** 2) / 2), spacing=1)
    assert (found.t_max, found.r_max) == pytest.approx((10, 4), rel=0.02)
    assert (found.td_min, found.rd_min) == pytest.approx((-2 * np.exp(-0.5), 9), rel=0.02)
    assert found.rd3_max == pytest.approx(4 + 5 * np.sqrt(3 - np.sqrt(6)), rel=0.03)
    assert find_metrics(r, r, spacing=1).t_max is None


def test_metrics_match_rapt(shared_data):
    table = pd.read_csv(shared_data / "reference" / "metrics.csv", index_col="pattern")
    errors = []
    for name, row in table.iterrows():
        pattern = nr.Pattern(*reference_pattern(shared_data, name))
        found = nr.envelope(pattern, np.linspace(0, 35, 400), 9).metrics
        errors.append([found[key] / value - 1 for key, value in row.items()])
    assert np.median(np.abs(errors), axis=0).max() < 0.025


def test_measured_files(shared_data):
    def pattern(name, solute):
        return nr.read(shared_data / "measured" / name).pattern(solute)

    steel = nr.envelope(pattern("steel.pos", ["Mn", "Ni", "Si"]))
    assert steel.p_value <= 0.01
    assert not steel.explained_by_drift
    assert nr.envelope(pattern("oled.csv.gz", "Ir(ppy)3")).explained_by_drift
    needle = pattern("needle.pos", "Mn")
    assert nr.envelope(needle).p_value > 0.05
    assert nr.envelope(needle, neighbourhood=10).p_value > 0.05


def test_the_plot_marks_the_metrics(clustered):
    env = nr.envelope(clustered, n_relabelings=39)
    lines = env.plot(Figure().subplots()).get_lines()
    assert any(np.array_equal(line.get_ydata(), env.t) for line in lines)
    assert any(np.array_equal(line.get_xdata(), [env.metrics.r_max]) for line in lines)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"n_relabelings": 0}, "n_relabelings"),
        ({"n_relabelings": 10**13}, "memory.*Lower n_relabelings"),
        ({"seed": -1}, "seed"),
        ({"neighbourhood": 0.01}, "next to no points"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(nr.InputError, match=cause):
        nr.envelope(random_pattern(0), **options)


def test_all_solute_is_refused():
    with pytest.raises(nr.InputError, match="nothing to relabel"):
        nr.envelope(random_pattern(0, fraction=1))


def test_progress_cancels(clustered):
    with pytest.raises(nr.Cancelled):
        nr.envelope(clustered, n_relabelings=50_000, progress=lambda done, step: done == 0)
