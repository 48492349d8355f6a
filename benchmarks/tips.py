"""The estimator on tips that were evaporated atom by atom: python -m benchmarks.tips [--count N]

The tips are kept outside the repository. Their solute is marked here, at random concentrations.
"""

import argparse

import numpy as np
import pandas as pd

import napari_ripley as nr
from benchmarks.estimator import DATA


def marked_tip(data_folder, field, rich, poor, seed):
    """Return a pattern, and the true weighted radius."""
    with np.load(data_folder / "evaporated" / f"field-{field}.npz") as tip:
        chances = np.where(tip["precipitate"] > 0, rich, poor)
        is_solute = np.random.default_rng(seed).random(len(chances)) < chances
        return nr.Pattern(tip["positions"], is_solute), float(tip["weighted_radius"])


def main(count):
    for field in ("0.7", "1.15"):
        rows = []
        for seed in range(count):
            rich, poor = np.random.default_rng(seed).uniform([0.2, 0.002], [0.9, 0.03])
            pattern, radius = marked_tip(DATA, field, rich, poor, seed)
            found = nr.analyze(pattern, n_relabelings=19)
            row = {
                "MSA": found.clusters.weighted_radius,
                "MSA by count": found.clusters.count_radius,
            }
            row = {name: value / radius - 1 for name, value in row.items()}
            if (estimate := found.estimate).verdict == "clustered":
                row["R_w"] = estimate.weighted_radius.value / radius - 1
                row["rho1"] = estimate.cluster_concentration.value / rich - 1
                row["p of the check"] = nr.check_model(estimate, 39).p_value
            rows.append(row)
        print(f"field {field}\n{pd.DataFrame(rows).round(3)}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=8, help="markings of each tip")
    main(parser.parse_args().count)
