"""A part of the host stands for all of it, in specimens made small enough to try many."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import cKDTree

import napari_ripley as nr
from napari_ripley.statistics.elements import counts
from napari_ripley.statistics.elements.null import Weights

BOX = nr.Box(0, 9)


def alloy(seed, clustered=False):
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 9, (25_000, 3))
    species = rng.choice(["Fe", "Mn", "Cu"], len(points), p=[0.95, 0.035, 0.015])
    inside = clustered & (np.linalg.norm(points % 3 - 1.5, axis=1) < 0.5)
    species[inside & (rng.random(len(points)) < 0.5)] = "Cu"
    return nr.Pattern(points, species == "Cu", BOX, species=species)


@pytest.fixture
def thinning(monkeypatch):
    monkeypatch.setattr(counts, "_FEWEST_THINNED", 1000)


def test_only_the_hosts_pairs_are_estimated_and_a_note_says_so(thinning):
    pattern = alloy(0, clustered=True)
    found = nr.correlations(pattern)
    assert found.groups == (("Cu",),)
    assert any("stand for all of them" in note for note in found.notes)
    trees = {name: cKDTree(pattern.positions[pattern.species == name]) for name in ("Fe", "Cu")}
    within = found.table.groupby(["center", "neighbour"])["count"].sum()
    exact = {
        (a, b): trees[a].count_neighbors(trees[b], found.r_max) - (a == b) * trees[a].n
        for a in trees
        for b in trees
    }
    assert within["Cu", "Cu"] == exact.pop(("Cu", "Cu"))
    for pair, count in exact.items():
        assert within[pair] == pytest.approx(count, rel=0.02)
        assert within[pair] != count


def test_the_scores_of_random_alloys_stay_standard_even_for_the_host(thinning, monkeypatch):
    monkeypatch.setattr(counts, "_THINNING_NOISE", 1.0)  # so that ignoring it would double them
    shells = counts.Shells(0.1, 8)
    scores = []
    for seed in range(100):
        sample = counts.take_sample(alloy(seed), 0.8, seed)
        pairs = counts.count_elements(sample, {shells}, 1, None)[shells]
        scores.append(Weights.within(pairs, 8).scores(pairs.present).z)
    assert np.abs(np.mean(scores, axis=0)).max() < 0.3
    assert np.std(scores, axis=0) == pytest.approx(np.ones((3, 3)), abs=0.25)


@pytest.mark.parametrize("fewest", [1000, 10**6], ids=["thinned", "whole"])
def test_bands_and_intervals_cover_around_every_element(monkeypatch, fewest):
    monkeypatch.setattr(counts, "_FEWEST_THINNED", fewest)
    found = [nr.correlations(alloy(seed), workers=1) for seed in range(25)]
    order = pd.concat([each.order for each in found])
    covered = ((order["low"] <= 0) & (order["high"] >= 0)).groupby(order["center"]).mean()
    assert covered.between(0.8, 0.97).all()
    table = pd.concat([each.table for each in found]).dropna()
    inside = table["ratio"].between(table["low"], table["high"]).groupby(table["center"]).mean()
    assert inside.between(0.9, 0.99).all()
