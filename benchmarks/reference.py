"""The patterns from the simulator of the paper's authors, which are kept outside the repository."""

import numpy as np


def reference_pattern(data_folder, name):
    """Return the points of one pattern, in the cube from 0 to 60, and which of them are solute."""
    points = np.load(data_folder / "reference" / "points.npy")
    with np.load(data_folder / "reference" / "solutes.npz") as solutes:
        return points, np.unpackbits(solutes[name])[: len(points)].astype(bool)
