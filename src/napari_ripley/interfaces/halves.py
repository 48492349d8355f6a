"""Split the ions in two, so that one half can place what the other half measures."""

import numpy as np

from napari_ripley.data.tally import chunks
from napari_ripley.spatial.hashing import uniform_hashes


def in_first_half(points: np.ndarray, seed: int = 0) -> np.ndarray:
    """Choose by position, so that the order of a file does not matter and copies stay together."""
    first, salt = np.empty(len(points), bool), np.uint64(seed % 2**64)
    for rows in chunks(len(points)):
        first[rows] = uniform_hashes(points[rows], salt) < 0.5
    return first
