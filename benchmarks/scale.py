"""`analyze` in a script, by the number of ions: python -m benchmarks.scale [MILLIONS ...]

Each runs in a new process, so its time and peak memory include starting Python. The default is 1
and 10 million ions. 100 million takes minutes, and 2 GB of disk.
"""

import sys
import tempfile
from pathlib import Path

from benchmarks.processes import PERFORMANCE, run, write_needle
from benchmarks.record import record

_ANALYSIS = """
import time
import napari_ripley as nr
def watch(done, step):
    times.append(time.perf_counter())
analyze = nr.analyze
times = [time.perf_counter()]
analyze(sys.argv[1], include_unranged=len(sys.argv) > 2, progress=watch)
print(max(b - a for a, b in zip(times, times[1:])))
"""


def main(millions):
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "needle.pos")
        run(_ANALYSIS, write_needle(path, "Cu in steel", 2_000_000, 0))  # to fill the cache
        for size in millions:
            found = run(_ANALYSIS, write_needle(path, "Cu in steel", int(size * 1e6), 0))
            uncopied = run(_ANALYSIS, path, "with the unranged")
            rows.append(
                {
                    "Million ions": f"{size:g}",
                    "Time": f"{found.seconds:.0f} s",
                    "Peak memory": f"{found.peak_mib / 1024:.2f} GiB",
                    "With `include_unranged`": f"{uncopied.peak_mib / 1024:.2f} GiB",
                    "Longest wait for Cancel": f"{float(found.output):.1f} s",
                }
            )
    record("scale", rows, PERFORMANCE)


if __name__ == "__main__":
    main([float(text) for text in sys.argv[1:]] or [1, 10])
