import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import napari_ripley as nr
from napari_ripley.running.compiled import kernel

MODULES = {
    "constant": "FACTOR = 2\n",
    "inner": (
        "from napari_ripley.running.compiled import kernel\n"
        "from napari_ripley.spatial.constant import FACTOR\n"
        "@kernel\ndef scaled(x):\n    return FACTOR * x\n"
    ),
    "outer": (
        "from napari_ripley.running.compiled import kernel\n"
        "from napari_ripley.spatial import (\n    inner,\n)\n"
        "@kernel\ndef result(x):\n    return inner.scaled(x) + 1\n"
    ),
}


def test_a_change_to_anything_that_a_kernel_imports_compiles_it_again(tmp_path):
    copy = tmp_path / "napari_ripley"
    shutil.copytree(Path(nr.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    for name, source in MODULES.items():
        (copy / "spatial" / f"{name}.py").write_text(source)

    def value_and_compilations():
        code = "from napari_ripley.spatial.outer import result as f\n"
        code += "print(f(10), len(f.stats.cache_misses))"
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        return subprocess.check_output([sys.executable, "-c", code], env=environment).split()

    assert value_and_compilations() == [b"21", b"1"]
    assert value_and_compilations() == [b"21", b"0"]
    (copy / "spatial" / "constant.py").write_text("FACTOR = 30\n")
    assert value_and_compilations() == [b"301", b"1"]


@pytest.fixture
def run_afresh(tmp_path):
    """Call a kernel as a new process would, and return its value and how often it was compiled."""
    source = tmp_path / "tripling.py"
    source.write_text("def triple(x):\n    return 3 * x\n")

    def run():
        compiled = kernel(runpy.run_path(str(source), run_name="__main__")["triple"])
        return compiled(14), len(compiled.stats.cache_misses)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
        yield run


def flip_a_bit(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


DAMAGE = {
    "emptied": lambda content: b"",
    "truncated": lambda content: content[: len(content) // 2],
    "zeroed": lambda content: bytes(len(content)),
    "flipped": flip_a_bit,
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_entry_is_compiled_again_and_mended(run_afresh, tmp_path, damage):
    assert run_afresh() == (42, 1)
    (entry,) = tmp_path.rglob("*.nbc")
    entry.write_bytes(DAMAGE[damage](entry.read_bytes()))
    assert [run_afresh(), run_afresh()] == [(42, 1), (42, 0)]


def test_an_entry_that_cannot_be_read_or_replaced_is_a_miss(run_afresh, tmp_path):
    run_afresh()
    (entry,) = tmp_path.rglob("*.nbc")
    entry.unlink()
    entry.mkdir()
    assert run_afresh() == (42, 1)


def test_a_full_disk_is_a_miss_and_leaves_no_file(run_afresh, tmp_path):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        outcome = run_afresh()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert outcome == (42, 1)
    assert not list(tmp_path.rglob("*.nbc*"))
