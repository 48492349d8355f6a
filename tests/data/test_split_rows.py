"""A large file's positions are held once, and nobody can tell."""

import weakref

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import napari_ripley as nr
from benchmarks.processes import write_needle
from napari_ripley.data import ions as ions_module
from napari_ripley.data.split_rows import SplitRows


@given(st.integers(0, 10**6), st.floats(0, 1), st.sampled_from(["f4", "f8"]))
def test_split_rows_read_as_the_whole_array(seed, share, kind):
    rng = np.random.default_rng(seed)
    whole = rng.random((50, 3)).astype(kind)
    is_kept = rng.random(50) < share
    is_kept[rng.choice(50, 2, replace=False)] = True, False
    split = SplitRows(whole, is_kept, whole[is_kept])
    for rows in (slice(*np.sort(rng.integers(0, 60, 2))), rng.integers(0, 50, 80), np.arange(0)):
        assert np.array_equal(split[rows], whole[rows])
    assert np.array_equal(split.joined(), whole)


def test_sharing_the_positions_frees_them_and_changes_nothing(tmp_path, monkeypatch):
    path = write_needle(tmp_path / "run.pos", "Cu in steel", 150_000, 0)
    settings = {"d_max": 0.5, "n_min": 20, "n_relabelings": 19}
    plain = nr.analyze(path, "Cu", **settings)
    monkeypatch.setattr(ions_module, "_MOST_HELD_TWICE", 1000)
    ions = nr.read(path)
    whole = weakref.ref(ions.positions.base)
    shared = nr.analyze(ions, "Cu", **settings)
    assert shared.to_dict() == plain.to_dict()
    assert whole() is None
    assert np.shares_memory(ions.pattern("Fe").positions, shared.pattern.positions)
    assert "positions" not in vars(ions)
    assert shared.pattern._correction is not None
    shared.save(tmp_path / "run.ripley")
    for each in (ions, nr.load(tmp_path / "run.ripley").ions):
        assert np.array_equal(each.positions, plain.ions.positions)
