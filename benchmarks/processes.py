"""The time and the memory of a whole process. Linux only."""

import os
import re
import subprocess
import sys
import time
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

import napari_ripley as nr
from benchmarks.record import PAGE
from benchmarks.spectra import raw_needle

PERFORMANCE = PAGE.with_name("performance.md")
_MOST_SIMULATED = 25_000_000
"""A longer needle repeats one piece."""
# A process inherits the peak of its parent's memory, so it has to read its own.
_WITH_PEAK = """
import atexit, pathlib, sys
atexit.register(lambda: print(pathlib.Path("/proc/self/status").read_text(), file=sys.stderr))
"""
COMMAND = "from napari_ripley.cli import main; main()"


class Run(NamedTuple):
    seconds: float
    processor_seconds: float
    until_first_line: float
    peak_mib: float
    output: str


def run(code, *arguments, cores=None, **variables):
    """Run Python on some code, on the first few `cores` or all, with more in its environment."""
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    before = os.times()
    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-P", "-c", _WITH_PEAK + code, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        bufsize=0,
        env=os.environ | {name: str(value) for name, value in variables.items()},
        preexec_fn=lambda: os.sched_setaffinity(0, allowed),
    )
    first = process.stdout.readline()
    until_first_line = time.perf_counter() - start
    rest, errors = process.communicate()
    seconds = time.perf_counter() - start
    if process.returncode:
        raise RuntimeError(errors.decode())
    used = sum(os.times()[2:4]) - sum(before[2:4])
    peak = int(re.search(rb"VmHWM:\s*(\d+)", errors)[1]) / 1024
    return Run(seconds, used, until_first_line, peak, (first + rest).decode())


def write_needle(path, alloy, n_ions, seed):
    """Write a raw needle as a POS file, with the ranges that its spectrum suggests beside it."""
    n_pieces = -(-n_ions // _MOST_SIMULATED)
    ions, _ = raw_needle(alloy, n_ions // n_pieces, seed)
    height = 2 * np.median(ions.positions[:, 2])
    with path.open("wb") as stream:
        for piece in range(n_pieces):
            # Turned, or the pieces would diffract like a crystal.
            turned = ions.positions @ Rotation.from_euler("z", piece).as_matrix()
            columns = [turned + np.array([0, 0, piece * height]), ions.mass_to_charge]
            np.column_stack(columns).astype(">f4").tofile(stream)
    nr.write_ranges(nr.spectrum(ions).ranges, path.with_suffix(".rrng"))
    return path
