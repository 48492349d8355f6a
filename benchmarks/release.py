"""Our times beside those of another checkout: python -m benchmarks.release OTHER_CHECKOUT

Each job runs in a new process. The first run starts from an empty cache of kernels, and fills it
for the others.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.scale import write_needle

_TIMED = """
import sys, time
from functools import partial
import numpy as np, napari_ripley as nr
def timed(name, work):
    start = time.perf_counter()
    found = work()
    print(f"{name}: {time.perf_counter() - start:.1f} s", flush=True)
    return found
small, middle, large = sys.argv[1:]
nr.check_model(nr.analyze(small, "Mg").estimate, 19)
timed("analyze, 5 million ions", lambda: nr.analyze(large, "Mg"))
pattern = nr.read(large).pattern("Mg")
timed("the envelope, 5 million", lambda: nr.envelope(pattern))
estimate = nr.estimate(nr.read(middle).pattern("Mg"))
timed("the model check, 2 million", lambda: nr.check_model(estimate))
cube = np.random.default_rng(0).uniform(0, 60, (11_217, 3))
k = partial(nr.k_function, cube, np.linspace(0, 35, 400), nr.Box(0, 60), workers=1)
k()
timed("100 times K, one thread", lambda: [k() for _ in range(100)])
"""
_FIRST = "import sys, napari_ripley as nr; nr.analyze(sys.argv[1], 'Mg')"


def main(other):
    with tempfile.TemporaryDirectory() as folder:
        sizes = {
            Path(folder, f"{n_ions}.pos"): n_ions for n_ions in (300_000, 2_000_000, 5_000_000)
        }
        for path, n_ions in sizes.items():
            write_needle(path, n_ions)
        for number, checkout in enumerate([Path(__file__).parents[1], Path(other).resolve()]):
            print(checkout, flush=True)
            places = {"PYTHONPATH": f"{checkout / 'src'}", "NUMBA_CACHE_DIR": f"{folder}/{number}"}
            options, seconds = {"env": os.environ | places, "check": True}, []
            for _ in range(2):
                start = time.perf_counter()
                subprocess.run([sys.executable, "-c", _FIRST, *sizes], **options)
                seconds.append(time.perf_counter() - start)
            print(f"compiling: {seconds[0] - seconds[1]:.1f} s", flush=True)
            subprocess.run([sys.executable, "-c", _TIMED, *sizes], **options)


if __name__ == "__main__":
    main(*sys.argv[1:])
