import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from llvmlite.binding import get_host_cpu_features
from scipy.spatial.distance import pdist
from shapes import brute_force_k, reference_pattern

import napari_ripley as nr
from napari_ripley.spatial.pairs import count_pairs

RADII = {
    "even from zero": lambda rng, most: np.linspace(0, most, 41),
    "even with an offset": lambda rng, most: np.linspace(0.4 * most, most, 7),
    "uneven": lambda rng, most: np.sort(rng.uniform(0, most, 15)),
    "logarithmic": lambda rng, most: np.geomspace(1e-4, most, 30),
    "single": lambda rng, most: np.array([most]),
}


@given(
    st.integers(0, 10**6),
    st.sampled_from(list(RADII)),
    st.sampled_from([0, 1e6]),
    st.sampled_from([2, 17, 600]),
    st.sampled_from([0.03, 0.3, 0.6, 0.99]),
)
def test_k_equals_a_brute_force_count(seed, spacing, offset, n, reach):
    rng = np.random.default_rng(seed)
    sides = rng.uniform(5, 20, 3)
    points = offset + rng.random((n, 3)) * sides
    points[n - n // 5 :] = points[: n // 5]
    r = RADII[spacing](rng, reach * sides.min())
    k = nr.k_function(points, r, nr.Box(offset, offset + sides))
    assert k == pytest.approx(brute_force_k(points, r, sides), rel=1e-6)


@pytest.mark.parametrize("offset", [0, 1e6])
@pytest.mark.parametrize("step", [1.0, 0.1])
@pytest.mark.parametrize("r", [np.arange(7.0), np.sqrt([1, 2, 3, 4, 25]), np.linspace(0, 5, 401)])
def test_pairs_at_exactly_r_count(offset, step, r):
    points = offset + step * np.indices((12, 11, 10)).reshape(3, -1).T
    window = nr.Box(offset - step, offset + 12 * step)
    expected = brute_force_k(points, r * step, np.subtract(window.high, window.low))
    assert nr.k_function(points, r * step, window) == pytest.approx(expected, rel=1e-6)


def test_a_dense_clump_in_a_vast_window():
    rng = np.random.default_rng(0)
    points = np.vstack([rng.normal(50, 0.01, (3000, 3)), rng.random((300, 3)) * 5000])
    for r in (np.linspace(0, 0.05, 100), np.linspace(0, 500, 100)):
        k = nr.k_function(points, r, nr.Box(0, 5000))
        assert k == pytest.approx(brute_force_k(points, r, [5000] * 3), rel=1e-6)


def test_a_count_goes_on_where_a_kernel_stopped():
    # Two far points hide the clump from the estimate by which the work is split.
    n = 25_000
    points = np.vstack([np.random.default_rng(0).random((n, 3)), [[-900] * 3, [900] * 3]])
    assert count_pairs(points, np.array([1.0, 2.0])).sum() == n * (n - 1) / 2
    assert count_pairs(points[15_000:], np.array([0.1, 0.5, 2])).sum() == 10_000 * 9999 / 2


@given(st.integers(0, 10**6), st.sampled_from([(1, 1, 0), (1, 0, 0), (0, 0, 1), (1, 1e-4, 30)]))
def test_flat_and_thin_clouds_are_counted_exactly(seed, spans):
    points, r = np.random.default_rng(seed).random((500, 3)) * spans, np.linspace(0, 0.6, 30)
    expected = (pdist(points)[:, None] <= r).sum(axis=0)
    assert np.array_equal(count_pairs(points, r).cumsum(), expected)


def test_workers_do_not_change_a_digit():
    points, r = np.random.default_rng(1).random((8000, 3)), np.linspace(0, 0.5, 100)
    assert np.array_equal(nr.k_function(points, r, workers=1), nr.k_function(points, r, workers=3))


def check_k_in_a_new_process(then, first="", **environment):
    script = (
        "import sys; sys.path.append('..')\n"  # shapes imports from benchmarks
        "import numpy as np, napari_ripley as nr; from shapes import brute_force_k\n"
        "p, r = np.random.default_rng(0).integers(0, 20, (900, 3)) * 1.0, np.arange(11.0)\n"
        "k = nr.k_function(p, r, nr.Box(0, 20))\n"
        "assert np.allclose(k, brute_force_k(p, r, [20] * 3), 1e-6)\n"
        "from napari_ripley.spatial.pair_kernels import count_evenly_binned as kernel\n"
    )
    done = subprocess.run(
        [sys.executable, "-c", first + script + then],
        env=os.environ | {name: str(value) for name, value in environment.items()},
        cwd=Path(__file__).parents[1],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr


def test_a_plain_processor_gives_the_same_k_and_compiles_only_once(tmp_path):
    plain = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": tmp_path}
    check_k_in_a_new_process("assert kernel.stats.cache_misses", **plain)
    check_k_in_a_new_process("assert not kernel.stats.cache_misses", **plain)


PACKING = {
    "avx2": ("x86.avx2.permps", {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}),
    "avx512f": ("x86.avx512.mask.compress.v16f32", {}),
}


@pytest.mark.parametrize("feature", PACKING)
def test_each_vector_path_runs_and_gives_the_same_k(tmp_path, feature):
    if not get_host_cpu_features().get(feature):
        pytest.skip(f"this processor has no {feature}")
    expected, processor = PACKING[feature]
    # What we ask the compiler for is ours to test. The instructions that it picks are not.
    spy = (
        "from napari_ripley.spatial import lanes\n"
        "asked, call = set(), lanes._Vectors._call\n"
        "lanes._Vectors._call = lambda v, name, *a: asked.add(name) or call(v, name, *a)\n"
    )
    check_k_in_a_new_process(
        f"assert [name for name in asked if 'x86' in name] == [{expected!r}]",
        first=spy,
        NUMBA_CACHE_DIR=tmp_path,
        **processor,
    )


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the user's cache cannot be moved")
def test_an_install_with_nowhere_to_cache_still_works(tmp_path):
    copy = tmp_path / "napari_ripley"
    shutil.copytree(Path(nr.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in a folder's place stops even root, as permissions would not.
    for module in list(copy.rglob("__init__.py")):
        module.with_name("__pycache__").touch()
    check_k_in_a_new_process(
        "assert kernel.stats.cache_path is None",
        PYTHONPATH=tmp_path,
        XDG_CACHE_HOME=copy / "__pycache__",
        NUMBA_CACHE_DIR="",
    )


def test_k_matches_spatstat(shared_data):
    table = pd.read_csv(shared_data / "reference" / "k.csv")
    for name in table.columns[2:]:
        points, is_solute = reference_pattern(shared_data, name)
        k = nr.k_function(points[is_solute], table.r, nr.Box(0, 60))
        assert k[table.r > 2] == pytest.approx(table[name][table.r > 2], rel=5e-5)


@pytest.mark.parametrize("r", [[], [2, 1], [1, 1], [-1, 1], [0, np.nan], [[1, 2]], "far"])
def test_bad_radii_are_refused(r):
    with pytest.raises(nr.InputError, match="r must"):
        nr.k_function(np.random.default_rng(0).random((50, 3)), r)


def test_radii_beyond_the_window_are_not_passed_over_in_silence():
    points = np.random.default_rng(0).random((200, 3))
    with pytest.warns(UserWarning, match="too low beyond r = 1"):
        k = nr.k_function(points, [0.5, 1.5], nr.Box(0, 1))
    assert k == pytest.approx(brute_force_k(points, [0.5, 1.5], [1, 1, 1]))
    with pytest.warns(UserWarning, match="too low"), pytest.raises(nr.InputError, match="infinite"):
        nr.k_function(points, [0.5, 2])
