"""Bring the model files of earlier releases up to the current format.

Each step describes files that users already hold. So it is written in literals, imports none of the
code's own names, and never changes.
"""

from typing import Any

import numpy as np

_Contents = tuple[dict[str, Any], dict[str, np.ndarray]]


def _from_version_1(record: dict[str, Any], arrays: dict[str, np.ndarray]) -> _Contents:
    """Write down what version 1 left to the code."""
    three = ["weighted_radius", "cluster_concentration", "background_concentration"]
    if record["kind"] == "paper":
        return record | {"version": 2, "feature_set": "paper-metrics", "outputs": three}, arrays
    outputs = [
        *three,
        "mean_radius",
        "radius_blur",
        "number_density",
        "volume_fraction",
        "ions_per_cluster",
    ]
    stated = {
        "version": 2,
        "feature_set": f"general-{record['feature_set']}",
        "outputs": outputs,
        "targets": [*outputs, "sample_share", "blur", "elongation", "density_ratio"],
        "morphologies": [
            ["spheres", "compact clusters"],
            ["gradient", "a gradient, or regions of different composition"],
            ["layers", "layers, plates or a decorated boundary"],
            ["rods", "rods or a decorated line"],
            ["network", "a connected network or bands"],
            ["mixed", "clusters beside a boundary, or in only a part of the specimen"],
            ["specks", "groups of a few ions, too small to have a radius"],
        ],
        "ensemble_sizes": {"values": 4, "shapes": 3, "errors": 3},
        "least_scale": 0.015,
    }
    renamed = {"clue_centre": "error_input_centre", "clue_spread": "error_input_spread"}
    return record | stated, {renamed.get(name, name): array for name, array in arrays.items()}


MIGRATIONS = {1: _from_version_1}
"""For each old version, the step to the next."""
