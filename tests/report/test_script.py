"""The script of a saved analysis needs only the saved file."""

import shutil
from importlib import resources

import pytest
import sample_files as samples

import napari_ripley as nr


def rerun(script):
    names = {}
    exec(script, names)
    return names["analysis"]


@pytest.fixture
def ions(tmp_path):
    path = samples.write_specimen(tmp_path / "home" / "run.pos", samples.clustered_records(12))
    return nr.read(path).exclude(nr.Sphere((0, 0, 0), 2))


def test_it_runs_where_only_the_saved_file_is(ions, tmp_path, monkeypatch):
    home = tmp_path / "home"
    shipped = next(resources.files("napari_ripley.estimation").rglob("paper*.npz"))
    pattern = ions.pattern("Mg")
    found = nr.Analysis(
        pattern,
        ions=ions,
        estimate=nr.estimate(pattern, model=shutil.copy(shipped, home / "mine.npz")),
        saved=nr.msa(pattern, 0.6, 10),
    )
    script = nr.load(found.save(home / "it's.ripley")).script()
    assert rerun(script).to_dict() == found.to_dict()
    assert "saved = nr.msa(" in script
    shutil.move(home / "it's.ripley", tmp_path)
    shutil.rmtree(home)
    monkeypatch.chdir(tmp_path)
    assert rerun(script).to_dict() == found.to_dict()


def test_it_refuses_another_analysis_under_the_same_name(ions, tmp_path):
    path = tmp_path / "run.ripley"
    script = nr.load(nr.Analysis(ions.pattern("Mg"), ions=ions).save(path)).script()
    nr.Analysis(ions.pattern("Al"), ions=ions).save(path)
    with pytest.raises(AssertionError, match="The file has changed"):
        rerun(script)
