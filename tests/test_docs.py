"""The examples in the README and the manual run as printed, and its links lead somewhere."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import napari_ripley as nr

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NEEDS_A_SCHEDULER = "SLURMCluster"


def examples(page):
    blocks = re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    return [block for block in blocks if NEEDS_A_SCHEDULER not in block]


@pytest.fixture
def folder_with_a_run(tmp_path, monkeypatch):
    pattern = nr.simulate(size=30, density=4, mean_radius=1.8, cluster_concentration=0.6).pattern
    masses = np.where(pattern.is_solute, np.resize([24, 64], len(pattern)), 27)
    np.column_stack([pattern.positions, masses]).astype(">f4").tofile(tmp_path / "run.pos")
    peaks = {"Mg": 24, "Al": 27, "Zn": 64}
    ranges = [nr.Range(mass - 0.5, mass + 0.5, name) for name, mass in peaks.items()]
    nr.write_ranges(ranges, tmp_path / "run.rrng")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.name)
def test_examples_run(page, folder_with_a_run, request):
    code, names = "\n".join(examples(page)), {}
    if "viewer" in code:
        names["viewer"] = request.getfixturevalue("make_napari_viewer")()
    exec(code, names)
    assert "viewer" not in names or len(names["viewer"].layers) > 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_names_all_that_is_public():
    reference = (ROOT / "docs" / "scripting.md").read_text(encoding="utf-8")
    assert [name for name in nr.__all__ if not re.search(rf"`{name}[(`]", reference)] == []


def test_the_science_loads_no_qt():
    code = (
        "import sys, napari_ripley as nr\n"
        "[getattr(nr, name) for name in nr.__all__ if name not in ('show', 'save_figure')]\n"
        "assert not {'napari', 'qtpy', 'PyQt6', 'PySide6'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
