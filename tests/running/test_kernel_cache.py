import os
import shutil
import subprocess
import sys
from pathlib import Path

import napari_ripley as nr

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
