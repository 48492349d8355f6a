"""Time and memory to read and range a large file: python -m benchmarks.reading [N_IONS]

Each format is read in a new process, so the peak memory includes Python and its libraries. The
files have just been written, so they come from the system's cache and not from the disk.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import napari_ripley as nr

_PEAKS = np.arange(10, 70.0)
_CHUNK = 1_000_000
_DUMP_HEADER = (
    b"ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n%d\nITEM: BOX BOUNDS pp pp pp\n"
    b"-50 50\n-50 50\n-50 50\nITEM: ATOMS id type x y z\n"
)
# The peak is read from /proc because getrusage carries over that of the parent process.
_READER = """
import pathlib, re, sys, time, warnings
start = time.perf_counter()
from napari_ripley import read
imported, cpu = time.perf_counter(), time.process_time()
warnings.simplefilter("ignore")
ions = read(sys.argv[1])
done, cpu = time.perf_counter(), time.process_time() - cpu
peak = re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1]
print(len(ions), imported - start, done - imported, cpu, int(peak) / 1024)
"""


def write_ions(path: Path, n_ions: int) -> None:
    rng = np.random.default_rng(0)
    with path.open("wb") as stream:
        for start in range(0, n_ions, _CHUNK):
            count = min(_CHUNK, n_ions - start)
            rows = np.zeros((count, 11 if path.suffix == ".epos" else 4), ">f4")
            rows[:, :3] = rng.uniform(-50, 50, (count, 3))
            rows[:, 3] = rng.choice(_PEAKS, count) + rng.normal(0, 0.1, count)
            if path.suffix == ".csv":
                np.savetxt(stream, rows, "%.4f", ",", header="" if start else "x,y,z,mass")
            elif path.suffix == ".dump":
                stream.write(b"" if start else _DUMP_HEADER % n_ions)
                atoms = [start + np.arange(count) + 1, rows[:, 3] // 20 + 1, rows[:, :3]]
                np.savetxt(stream, np.column_stack(atoms), "%d %d %.4f %.4f %.4f")
            elif path.suffix == ".xyz":
                stream.write(b"" if start else b"%d\n\n" % n_ions)
                np.savetxt(stream, rows[:, :3], "Fe %.4f %.4f %.4f")
            else:
                rows.tofile(stream)


def main(n_ions: int = 10_000_000) -> None:
    print(f"{'format':<8}{'ions':>13}{'import s':>10}{'read s':>8}{'CPU s':>8}{'peak MiB':>10}")
    with tempfile.TemporaryDirectory() as folder:
        ranges = [nr.Range(peak - 0.2, peak + 0.2, f"peak{peak // 3:.0f}") for peak in _PEAKS]
        nr.write_ranges(ranges, Path(folder, "run.rrng"))
        for suffix in ("pos", "epos", "csv", "dump", "xyz"):
            count = n_ions if suffix in ("pos", "epos") else n_ions // 10
            path = Path(folder, f"run.{suffix}")
            write_ions(path, count)
            output = subprocess.check_output([sys.executable, "-c", _READER, path], text=True)
            ions, importing, reading, cpu, peak = map(float, output.split())
            print(
                f"{suffix:<8}{ions:>13,.0f}{importing:>10.2f}{reading:>8.2f}{cpu:>8.2f}{peak:>10.0f}"
            )
            path.unlink()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
