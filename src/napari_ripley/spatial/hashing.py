"""Random-looking numbers that depend on a point's position alone, and not on its index."""

import numpy as np

from napari_ripley.base.checks import read_only
from napari_ripley.running.compiled import kernel

BLOCK = 512
"""Points that are hashed at once, so that the processor can work on several."""


@kernel
def position_hashes(block: np.ndarray, salt: np.uint64, hashes: np.ndarray) -> None:
    """Hash points to 64 bits, with the mixing function of SplitMix64 and its constants."""
    assert block.shape[1] == 3
    for axis in range(3):
        for i in range(len(block)):
            state = (hashes[i] if axis else salt) ^ np.float64(block[i, axis]).view(np.uint64)
            state = (state ^ state >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
            state = (state ^ state >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
            hashes[i] = state ^ state >> np.uint64(31)


def uniform_hashes(points: np.ndarray, salt: np.uint64) -> np.ndarray:
    """Hash each point to a number from 0 up to 1."""
    return _uniform_hashes(read_only(np.ascontiguousarray(points)), salt)


@kernel
def _uniform_hashes(points: np.ndarray, salt: np.uint64) -> np.ndarray:
    values, hashes = np.empty(len(points)), np.empty(BLOCK, np.uint64)
    for start in range(0, len(points), BLOCK):
        position_hashes(points[start : start + BLOCK], salt, hashes)
        block = values[start : start + BLOCK]
        for i in range(len(block)):
            block[i] = np.int64(hashes[i] >> np.uint64(11)) * 2.0**-53
    return values
