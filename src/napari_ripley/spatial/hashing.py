"""Random-looking numbers that depend on a point's position alone, and not on its index."""

import numpy as np

from napari_ripley.base.checks import read_only
from napari_ripley.running.compiled import kernel


@kernel
def position_hash(points: np.ndarray, i: int, salt: np.uint64) -> np.uint64:
    """Hash point `i` to 64 bits, with the mixing function of SplitMix64 and its constants."""
    state = salt
    for axis in range(3):
        state ^= np.float64(points[i, axis]).view(np.uint64)
        state = (state ^ state >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
        state = (state ^ state >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
        state ^= state >> np.uint64(31)
    return state


def uniform_hashes(points: np.ndarray, salt: np.uint64) -> np.ndarray:
    """Hash each point to a number from 0 up to 1."""
    return _uniform_hashes(read_only(points), salt)


@kernel
def _uniform_hashes(points: np.ndarray, salt: np.uint64) -> np.ndarray:
    values = np.empty(len(points))
    for i in range(len(points)):
        values[i] = np.int64(position_hash(points, i, salt) >> np.uint64(11)) * 2.0**-53
    return values
