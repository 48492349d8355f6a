"""K and pair counts beside other software, in one run: python -m benchmarks.pairs [RELABELINGS]

Peers that are absent are skipped. They are R with spatstat (Debian: r-cran-spatstat) and Corrfunc
(pip install Corrfunc, which needs a C compiler and Debian's libgsl-dev). With a number, such
as the paper's 50000, an envelope of that size is timed too.
"""

import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path

import numba
import numpy as np
from scipy.spatial import KDTree

import napari_ripley as nr
from benchmarks.estimator import DATA, reference
from napari_ripley.spatial.pairs import count_pairs

_K3EST = """
suppressMessages(library(spatstat)); a <- commandArgs(TRUE); p <- read.table(a[1])
X <- pp3(p[[1]], p[[2]], p[[3]], box3(c(0, 60)))
K <- function(reach) K3est(X, rmax = reach, nrval = 400, correction = "translation")
invisible(K(1)); cat(system.time(K(as.numeric(a[2])))[["elapsed"]])
"""
_ROUNDS = 9
"""We and the peers take turns, as a shared machine's speed drifts from one second to the next."""


def seconds(work, repeats):
    work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def spatstat(points, reach):
    if not shutil.which("Rscript"):
        return np.nan
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "points"), points)
        Path(folder, "k.R").write_text(_K3EST)
        command = ["Rscript", "k.R", "points", str(reach)]
        return float(subprocess.run(command, cwd=folder, capture_output=True).stdout or "nan")


def corrfunc(points, r):
    if not find_spec("Corrfunc"):
        return np.nan
    from Corrfunc.theory import DD

    x, y, z = np.array(points.T, np.float32, order="C")
    return seconds(lambda: DD(1, 1, r, x, y, z, periodic=False), 1)


@numba.njit(nogil=True)
def _add_only(histogram, slots, weights):
    for _ in range(5000):
        for start in range(0, len(slots), 16):
            for lane in range(16):
                histogram[slots[np.uint64(start + lane)]] += weights[np.uint64(start + lane)]


def histogram_limit(threads):
    """Weighted additions a second to bins that are already known: no exact method needs fewer."""
    slots = (np.random.default_rng(0).integers(400, size=2048) * 4 + np.arange(2048) % 4).astype(
        "u4"
    )

    def add(_):
        for _ in range(5):
            _add_only(np.zeros(1600, np.uint64), slots, slots)

    with ThreadPoolExecutor(threads) as pool:
        return threads * 25_000 * 2048 / seconds(lambda: list(pool.map(add, range(threads))), 10)


def timed_envelope(pattern, r, count, **options):
    start = time.perf_counter()
    found = nr.envelope(pattern, r, count, **options)
    return found, time.perf_counter() - start


def one_round(pattern, r):
    points, window = pattern.positions[pattern.is_solute], pattern.window
    tree = KDTree(points)
    return (
        seconds(lambda: nr.k_function(points, r, window, 1), 20),
        spatstat(points, r[-1]),
        seconds(lambda: nr.k_function(points, r, window, 2), 20),
        corrfunc(points, r),
        seconds(lambda: count_pairs(points, r), 20),
        seconds(lambda: tree.count_neighbors(tree, r, cumulative=False), 1),
    )


def compare(pattern, reach):
    points, r = pattern.positions[pattern.is_solute], np.linspace(0, reach, 400)
    rounds = np.array([one_round(pattern, r) for _ in range(_ROUNDS)])
    one, peer, two, by_corrfunc, counting, by_scipy = np.median(rounds, axis=0)
    relabeling = seconds(lambda: nr.envelope(pattern, r, 999), 3)
    exact, unapproximated = timed_envelope(pattern, r, 999, exact=True)
    pairs = count_pairs(points, r).sum()
    print(
        f"\nr to {reach}: {pairs / 1e6:.1f} million pairs, {pairs / one / 1e6:.0f} million a second"
    )
    for work, ours, name, theirs in (
        ("K, one thread", one, "K3est", peer),
        ("K, two threads", two, "K3est", peer),
        ("pair counts, one thread", counting, "Corrfunc", by_corrfunc),
        ("pair counts, one thread", counting, "SciPy", by_scipy),
        ("999 relabelings, all cores", relabeling, "1000 K3est", 1000 * peer),
        ("the same, exact=True", unapproximated, "1000 K3est", 1000 * peer),
    ):
        print(f"  {work:<28}{ours:9.4f} s  {name:<11}{theirs:9.3f} s {theirs / ours:7.1f} times")
    ratios = rounds[:, 1] / rounds[:, 0]
    print(f"  Single rounds give one thread {ratios.min():.0f} to {ratios.max():.0f} times K3est")
    fast, (low, high) = nr.envelope(pattern, r, 999), exact.band(0.95)
    varies = high > low
    moved = np.abs(np.array(fast.band(0.95)) - [low, high])[:, varies] / (high - low)[varies]
    print(
        f"  The grid moves the median K by at most "
        f"{np.abs(fast.k_median[varies] / exact.k_median[varies] - 1).max():.3%}, "
        f"and the 95% band by {moved.max():.1%} of its width"
    )
    floor = pairs / histogram_limit(1)
    print(f"  Adding to the histogram alone would take {floor:.4f} s of one thread")


def main(relabelings=0):
    pattern = reference(0)[0] if DATA.is_dir() else nr.simulate().pattern
    print(f"{pattern.n_solute:,} solute points in a 60-cube, 400 radii; medians of repeated runs")
    one, two = histogram_limit(1) / 1e6, histogram_limit(2) / 1e6
    print(f"One thread adds {one:.0f} million weights a second to a histogram, and two {two:.0f}")
    for reach in (17, 35):
        compare(pattern, reach)
        if relabelings:
            taken = timed_envelope(pattern, np.linspace(0, reach, 400), relabelings)[1]
            print(f"  {relabelings:,} relabelings take {taken:.0f} s", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
