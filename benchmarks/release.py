"""Whole commands beside those of another checkout: python -m benchmarks.release OTHER_CHECKOUT

The two take turns on the same files, with no solute given. Each figure is the median of the rounds.
"""

import argparse
import shutil
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.processes import COMMAND, PERFORMANCE, run, write_needle
from benchmarks.record import record
from benchmarks.spectra import DATA, NEEDLES


def analyze(checkout, cache, path, *options, cores=None):
    places = {"PYTHONPATH": checkout / "src", "NUMBA_CACHE_DIR": cache}
    return run(COMMAND, "analyze", path, *options, cores=cores, **places)


def compiling(checkout, cache, path):
    shutil.rmtree(cache, ignore_errors=True)
    first, *_, last = (analyze(checkout, cache, path, "--json") for _ in range(3))
    return first.seconds - last.seconds


def compared(name, ours, theirs, rounds):
    whole = partial(ours, "--evidence")
    commands = [theirs, ours, whole, partial(whole, cores=1)]
    commands[0](), commands[2]()  # which compiles whatever only this file needs
    runs = np.array([[command()[:4] for command in commands] for _ in range(rounds)])
    seconds, processor, findings, peak = np.median(runs, axis=0).T
    shares = np.median(runs[:, :, 0] / runs[:, :1, 0], axis=0)
    serial = np.median(2 * runs[:, 2, 0] / runs[:, 3, 0] - 1)
    row = {"Specimen": name, "Other": f"{seconds[0]:.1f} s, {peak[0]:.0f} MiB"}
    for k, title in ((1, "`analyze`"), (2, "With `--evidence`")):
        row[title] = f"{seconds[k]:.1f} s ({shares[k]:.2f}), {peak[k]:.0f} MiB"
    row["Cores used"] = ", ".join(f"{processor[k] / seconds[k]:.2f}" for k in (1, 2))
    row["Findings after"] = f"{findings[2] / seconds[2]:.0%}"
    print(row, flush=True)
    return row | {"Serial share": f"{serial:.0%}"}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path)
    parser.add_argument("--ions", type=int, default=5_000_000)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        checkouts = [
            (Path(__file__).parents[1], folder / "ours"),
            (options.other.resolve(), folder / "theirs"),
        ]
        small = write_needle(folder / "small.pos", next(iter(NEEDLES)), 300_000, options.seed)
        waits = [[compiling(*each, small) for each in checkouts] for _ in range(options.rounds)]
        ours, theirs = np.median(waits, axis=0)
        first_run = {"A first run's compiling": f"{ours:.0f} s", "Other": f"{theirs:.0f} s"}
        record("compiling", [first_run], PERFORMANCE)
        files = {
            alloy: write_needle(folder / f"{k}.pos", alloy, options.ions, options.seed + k)
            for k, alloy in enumerate(NEEDLES)
        }
        if (steel := DATA / "measured" / "steel.pos").exists():
            files["A measured steel, 79,000 ions"] = steel
        rows = [
            compared(name, *(partial(analyze, *each, path) for each in checkouts), options.rounds)
            for name, path in files.items()
        ]
        record("release", rows, PERFORMANCE)


if __name__ == "__main__":
    main()
