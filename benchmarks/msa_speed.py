"""Speed and memory of the MSA: python -m benchmarks.msa_speed [N_IONS ...]

Each job runs in a new process, whose peak memory includes Python and the pattern. A twentieth of
the ions are solute.
"""

import multiprocessing
import re
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from sklearn.cluster import DBSCAN

import napari_ripley as nr
from benchmarks.cones import cone
from napari_ripley.clustering.linking import keep_sizes, link
from napari_ripley.spatial.tree import build_tree

JOBS = {
    "d_max 0.45, n_min 10": {"d_max": 0.45, "n_min": 10},
    "everything joins": {"d_max": 1e4, "n_min": 10},
    "all chosen": {},
}


def specimen(n_ions):
    return cone(n_ions, volume_fraction=0.06, background_concentration=0.0215)


def timed(work):
    wall, cpu = time.perf_counter(), time.process_time()
    result = work()
    return result, time.perf_counter() - wall, time.process_time() - cpu


def compare_linking(solute):
    print(f"Linking {len(solute):,} solute ions on one thread, CPU seconds")
    print(f"{'order':<7}{'d_max':>6}{'ours':>8}{'DBSCAN':>8}{'ratio':>7}  same members")
    link(build_tree(solute[:1000]), 0.45, 2)
    for order, d_max in ((1, 0.45), (8, 0.6)):
        ours, _, our_time = timed(lambda k=order, d=d_max: members(solute, d, k))
        peer = DBSCAN(eps=d_max, min_samples=order + 1)
        theirs, _, their_time = timed(lambda p=peer: p.fit_predict(solute.astype(float)) >= 0)
        print(
            f"{order:<7}{d_max:>6}{our_time:>8.2f}{their_time:>8.2f}{their_time / our_time:>7.1f}"
            f"  {np.array_equal(ours, theirs)}"
        )


def members(solute, d_max, order):
    tree = build_tree(solute)
    inside = np.empty(len(solute), bool)
    inside[tree.source] = keep_sizes(link(tree, d_max, order), 2 if order == 1 else 1, None) > 0
    return inside


def run_with_progress(folder, arguments):
    small = specimen(20_000)
    nr.msa(nr.Pattern(small.positions, small.is_solute))  # loads the kernels
    pattern = nr.Pattern(np.load(folder / "positions.npy"), np.load(folder / "is_solute.npy"))
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak of inferring the window
    polls = []
    _, wall, cpu = timed(
        lambda: nr.msa(pattern, **arguments, progress=lambda *_: polls.append(time.perf_counter()))
    )
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    return wall, cpu, int(peak) / 1024, np.diff(polls).max()


def main(*sizes):
    for n_ions in sizes or (1_000_000, 10_000_000):
        made = specimen(n_ions)
        if n_ions == 10_000_000:
            compare_linking(made.positions[made.is_solute])
        print(
            f"\n{f'{n_ions:,} ions':<24}{'wall s':>8}{'CPU s':>8}{'peak MiB':>10}{'cancel s':>10}"
        )
        with tempfile.TemporaryDirectory() as folder:
            np.save(Path(folder, "positions.npy"), made.positions)
            np.save(Path(folder, "is_solute.npy"), made.is_solute)
            del made
            for name, arguments in JOBS.items():
                with multiprocessing.get_context("spawn").Pool(1) as pool:
                    wall, cpu, peak, pause = pool.apply(
                        run_with_progress, (Path(folder), arguments)
                    )
                print(f"{name:<24}{wall:>8.1f}{cpu:>8.1f}{peak:>10.0f}{pause:>10.2f}", flush=True)
        print()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
