import math
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

import napari_ripley as nr
from napari_ripley.running.limits import group_quotas, group_room
from napari_ripley.running.memory import require_memory, select_rows, shortfall

VERSIONS = {
    "0::/job/step": ("", "memory.max", "memory.current", "active_file 30\ninactive_file 20"),
    "4:memory:/job/step": (
        "memory",
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        "total_active_file 30\ntotal_inactive_file 20",
    ),
}


@pytest.mark.parametrize("line", VERSIONS)
def test_a_batch_jobs_limit_counts_and_its_file_cache_is_free(line, tmp_path):
    mount, limit, use, stat = VERSIONS[line]
    job = tmp_path / "sys/fs/cgroup" / mount / "job"
    files = {
        tmp_path / "proc/self/cgroup": f"3:cpu,cpuacct:/\n{line}",
        job / limit: "1000",
        job / use: "700",
        job / "memory.stat": stat,
        job / "step" / limit: "max",
    }
    for path, text in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{text}\n")
    assert list(group_room(tmp_path)) == [350]
    assert list(group_room(tmp_path / "no such system")) == []


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this limit")
def test_a_limit_on_the_process_counts():
    script = (
        "import resource, psutil; from napari_ripley.running.memory import require_memory\n"
        "limit = psutil.Process().memory_info().vms + 2**28\n"
        "resource.setrlimit(resource.RLIMIT_AS, (limit, limit))\n"
        "require_memory(2**27, 'Little', ''); require_memory(2**29, 'Much', '')"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "InputError: Much needs about 0.5 GiB" in done.stderr


@pytest.fixture(scope="module")
def inputs():
    pattern = nr.simulate(size=40, mean_radius=3, cluster_concentration=0.6).pattern
    ions = nr.Ions(pattern.positions, np.where(pattern.is_solute, "Mg", "Al"))
    return SimpleNamespace(pattern=pattern, ions=ions, estimate=nr.estimate(pattern))


JOBS = {
    "crop": lambda inputs: inputs.ions.crop(nr.Box(0, 30)),
    "pattern": lambda inputs: inputs.ions.pattern("Mg"),
    "envelope": lambda inputs: nr.envelope(inputs.pattern),
    "estimate": lambda inputs: nr.estimate(inputs.pattern),
    "check_model": lambda inputs: nr.check_model(inputs.estimate),
    "msa": lambda inputs: nr.msa(inputs.pattern),
    "simulate": lambda inputs: nr.simulate(),
}


@pytest.mark.parametrize("job", JOBS)
def test_every_job_is_refused_with_a_remedy_when_memory_is_short(job, inputs, monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=100_000))
    with pytest.raises(nr.InputError, match=r"97\.7 KiB is free\. (Lower|Crop|Choose)"):
        JOBS[job](inputs)


@given(st.floats(0, 49), st.floats(-20, 0))
def test_sizes_are_worded_closely_and_never_alike(power, shortage):
    needed = int(2**power) + 1
    free = min(int(needed * 2**shortage), needed - 1)
    texts = shortfall(needed, free)
    for text, size in zip(texts, (needed, free), strict=True):
        value, unit = text.split()[-2:]
        factor = 1024 ** ["bytes", "KiB", "MiB", "GiB", "TiB"].index(unit)
        assert float(value.replace(",", "")) * factor == pytest.approx(size, rel=0.11)
    assert texts[0] != f"about {texts[1]}"


@pytest.mark.parametrize("size", [math.inf, 1e300, 10**400], ids=["inf", "float", "int"])
def test_a_size_beyond_all_memory_is_refused_in_words(size):
    with pytest.raises(nr.InputError, match=r"^It is far too large to hold in memory\. Crop\.$"):
        require_memory(size, "It", "Crop.")


def test_rows_are_selected_across_chunks():
    rng = np.random.default_rng(0)
    array, wanted = rng.random((2_500_000, 3), np.float32), rng.random(2_500_000) < 0.3
    assert np.array_equal(select_rows(array, wanted), array[wanted])


def test_a_crop_can_be_cancelled(inputs):
    with pytest.raises(nr.Cancelled):
        inputs.ions.crop(nr.Box(0, 30), progress=lambda done, step: False)


@pytest.mark.parametrize(
    ("line", "files", "cores"),
    [
        ("0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, (3,)),
        (
            "4:cpu,cpuacct:/job",
            {
                "cpu,cpuacct/job/cpu.cfs_quota_us": "50000\n",
                "cpu,cpuacct/job/cpu.cfs_period_us": "100000\n",
                "cpu,cpuacct/cpu.cfs_quota_us": "-1\n",
                "cpu,cpuacct/cpu.cfs_period_us": "100000\n",
            },
            (1,),
        ),
        ("0::/", {"cpu.max": "max 100000"}, ()),
    ],
)
def test_a_containers_cpu_quota_is_read(tmp_path, line, files, cores):
    named = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {"proc/self/cgroup": line, **named}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert group_quotas(tmp_path) == cores
