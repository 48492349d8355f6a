import numpy as np
import pytest

import napari_ripley as nr
from reproduce.run import SCALES, Run
from reproduce.simulators import reference_scores


def test_the_papers_twin_is_measured_in_any_unit():
    sim = nr.simulate(cluster_concentration=0.5, background_concentration=0.015, mean_radius=3.5)
    found = nr.estimate(sim.pattern, "paper")
    assert found.weighted_radius.value == pytest.approx(sim.truth["weighted_radius"], rel=0.11)
    assert found.cluster_concentration.value == pytest.approx(0.5, rel=0.18)
    assert found.number_density is None
    shrunk = nr.Pattern(sim.pattern.positions / 2.832, sim.pattern.is_solute, nr.Box(0, 60 / 2.832))
    in_nm = nr.estimate(shrunk, "paper")
    assert in_nm.weighted_radius.high * 2.832 == pytest.approx(found.weighted_radius.high, rel=1e-3)
    assert "2.83" in in_nm.notes[0]


def test_the_seed_picks_the_relabelings():
    pattern = nr.simulate(cluster_concentration=0.5, background_concentration=0.015).pattern
    first, other, again = (nr.estimate(pattern, "paper", seed=seed) for seed in (1, 2, 1))
    assert again.weighted_radius == first.weighted_radius != other.weighted_radius
    assert other.seed == 2
    assert other.weighted_radius.value == pytest.approx(first.weighted_radius.value, rel=0.05)
    with pytest.raises(nr.InputError, match="seed"):
        nr.estimate(pattern, seed=-1)


def test_a_slow_drift_is_no_clusters_and_is_named():
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 70, (343_000, 3))
    is_solute = rng.random(len(points)) < 0.04 + 0.022 * points[:, 2] / 70
    found = nr.estimate(nr.Pattern(points, is_solute, nr.Box(0, 70)), "paper")
    assert found.verdict == "no clusters"
    assert "drift" in found.notes[0]


@pytest.mark.parametrize(
    ("options", "verdict", "reason"),
    [
        ({"background_concentration": 0.0511}, "no clusters", "random"),
        ({"solute_fraction": 0.02, "background_concentration": 0}, "outside model", "5.11%"),
        ({"mean_radius": 1.1, "radius_blur": 0}, "outside model", "unlike"),
        ({"mean_radius": 14, "radius_blur": 0, "size": 80}, "outside model", "unlike"),
        ({"size": 30, "mean_radius": 2.5}, "outside model", "smaller"),
    ],
)
def test_no_number_is_given_outside_the_training(options, verdict, reason):
    found = nr.estimate(nr.simulate(cluster_concentration=0.5, **options).pattern, "paper")
    assert (found.verdict, found.weighted_radius) == (verdict, None)
    assert reason in found.notes[0]


def test_the_authors_patterns(shared_data, tmp_path):
    answered, rmse, coverage = reference_scores(
        Run(SCALES["paper"], tmp_path, None, lambda *_: None)
    )
    assert answered > 0.95 * 208
    assert (np.divide(rmse, [0.4142, 0.0559, 0.00372]) <= 1.1).all()
    assert all(0.85 <= share <= 0.95 for share in coverage)
