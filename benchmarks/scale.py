"""Whole analyses of needles, from a file: python -m benchmarks.scale [MILLIONS ...]

Each runs in a new process, so its time and peak memory include starting Python. The default is 1
and 10 million ions; 100 million takes many minutes and 2 GB of disk.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import napari_ripley as nr
from benchmarks.cones import cone

_ANALYSIS = """
import copy, pathlib, re, sys, time
import napari_ripley as nr
gaps, last = [0], time.perf_counter()
def watch(done, step):
    global last
    gaps.append(time.perf_counter() - last)
    last += gaps[-1]
analyze = nr.analyze
last = time.perf_counter()
found = analyze(sys.argv[1], "Mg", progress=watch)
peak = re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1]
start = time.perf_counter()
nr.estimate(copy.copy(found.pattern))  # the original has been surveyed already
radius = found.estimate.weighted_radius
print(int(peak) / 2**20, time.perf_counter() - start, max(gaps), radius.value if radius else "nan")
"""


def timed(*arguments):
    start = time.perf_counter()
    output = subprocess.check_output([sys.executable, *arguments], text=True)
    return time.perf_counter() - start, output


def write_needle(path, n_ions):
    specimen = cone(n_ions, background_concentration=0.03)
    with path.open("wb") as stream:
        for start in range(0, len(specimen.positions), 10**6):
            part = slice(start, start + 10**6)
            masses = np.where(specimen.is_solute[part], 24, 27)
            np.column_stack([specimen.positions[part], masses]).astype(">f4").tofile(stream)
    ranges = [nr.Range(23.5, 24.5, "Mg"), nr.Range(26.5, 27.5, "Al")]
    nr.write_ranges(ranges, path.with_suffix(".rrng"))
    return specimen.truth["weighted_radius"]


def main(millions):
    for name, arguments in (
        ("import", ["-c", "import napari_ripley"]),
        ("--help", ["-m", "napari_ripley", "--help"]),
    ):
        print(f"{name}: {np.median([timed(*arguments)[0] for _ in range(5)]):.2f} s")
    print("million ions  analyze s  peak GiB  estimate s  longest wait to cancel s   R_w  true R_w")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "needle.pos")
        write_needle(path, 200_000)
        timed("-c", _ANALYSIS, path)  # compiles whatever is not cached yet
        for size in millions:
            truth = write_needle(path, int(size * 1e6))
            total, output = timed("-c", _ANALYSIS, path)
            peak, estimating, wait, radius = map(float, output.split())
            print(
                f"{size:12g}{total - estimating:11.1f}{peak:10.2f}{estimating:12.2f}{wait:26.2f}"
                f"{radius:6.3f}{truth:10.3f}",
                flush=True,
            )


if __name__ == "__main__":
    main([float(text) for text in sys.argv[1:]] or [1, 10])
