import gc
import os
from pathlib import Path

# napari's fixtures reset the saved preferences unless it is told to keep none.
os.environ["NAPARI_CONFIG"] = ""
os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # each core has a process of its own
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
import sample_files as samples
from hypothesis import settings
from matplotlib.layout_engine import ConstrainedLayoutEngine

import napari_ripley as nr

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # or every collection, of which there are hundreds, would search all of napari
    gc.set_threshold(50_000)


@pytest.fixture(scope="module", autouse=True)
def _plain_margins(request):
    """Fitting the margins to the labels is half of a plot's time. The figures' tests keep it."""
    with pytest.MonkeyPatch.context() as patch:
        if "report" not in request.path.parts[-2:] and "figures" not in request.path.name:
            patch.setattr(ConstrainedLayoutEngine, "execute", lambda *_: None)
        yield


@pytest.fixture(scope="session")
def shared_data():
    """Measured files and other software's values, which are kept outside the repository."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("NAPARI_RIPLEY_DATA", default))
    if not folder.is_dir():
        pytest.skip("the external data folder is absent")
    return folder


@pytest.fixture
def without_pictures(monkeypatch):
    """Drawing is most of a report's time. Tests of pages and figures do not use this."""
    for name in ("report.page.picture", "studies.report.picture", "studies.report.export_plot"):
        monkeypatch.setattr(f"napari_ripley.{name}", lambda *_: "")


@pytest.fixture(scope="session")
def paper_parts(tmp_path_factory):
    """Where the tests that train the paper's kind of model share their simulations."""
    # Their small models would gain nothing from a more precise median.
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("napari_ripley.estimation.paper.training_set._RELABELINGS", 19)
        yield tmp_path_factory.mktemp("parts")


@pytest.fixture(scope="session")
def specimen(tmp_path_factory):
    path = tmp_path_factory.mktemp("specimen") / "run.pos"
    return samples.write_specimen(path, samples.clustered_records())


@pytest.fixture(scope="session")
def analysis(specimen):
    found = nr.analyze(specimen, "Mg", seed=3, n_relabelings=39)
    check = nr.check_model(found.estimate, n_twins=19, seed=3)
    parts = {name: getattr(found, name) for name in ("ions", "envelope", "estimate", "clusters")}
    return nr.Analysis(found.pattern, model_check=check, **parts)
