"""The centre, size and axes of each labelled group of points."""

from typing import NamedTuple

import numpy as np

from napari_ripley.running.compiled import kernel


class Shapes(NamedTuple):
    """Row i describes label i + 1. Covariances divide by n, and points are not weighted."""

    sizes: np.ndarray
    centers: np.ndarray
    covariances: np.ndarray

    @property
    def gyration_radii(self) -> np.ndarray:
        return np.sqrt(np.trace(self.covariances, axis1=1, axis2=2))

    @property
    def guinier_radii(self) -> np.ndarray:
        """The radii of the uniform spheres with the same radii of gyration."""
        return np.sqrt(5 / 3) * self.gyration_radii

    def principal_axes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the semi-axes of the matching uniform ellipsoids, and their directions.

        The longest comes first, and ``directions[i, k]`` has its largest component positive.
        """
        variances, vectors = np.linalg.eigh(self.covariances)
        variances[variances < 1e-14 * variances[:, 2:]] = 0  # rounding, in flat clusters
        directions = vectors.transpose(0, 2, 1)[:, ::-1]
        largest = np.take_along_axis(directions, np.abs(directions).argmax(2)[..., None], 2)
        return np.sqrt(5 * variances[:, ::-1]), directions * np.sign(largest)

    def steadied_covariances(self, prior: float) -> np.ndarray:
        """Add the weight of `prior` points of a sphere, as a few points always look elongated."""
        round_ = self.gyration_radii[:, None, None] ** 2 / 3 * np.eye(3)
        share = (prior / (self.sizes + prior))[:, None, None]
        return (1 - share) * self.covariances + share * round_


def measure(points: np.ndarray, labels: np.ndarray) -> Shapes:
    """Measure the groups 1, 2, ..., none of which may be missing. Label 0 is left out."""
    return Shapes(*_moments(points, labels, int(labels.max(initial=0))))


@kernel
def _moments(
    points: np.ndarray, labels: np.ndarray, n: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    sizes, centers, covariances = np.zeros(n, np.int64), np.zeros((n, 3)), np.zeros((n, 3, 3))
    for i in range(len(points)):
        if labels[i]:
            sizes[labels[i] - 1] += 1
            for a in range(3):
                centers[labels[i] - 1, a] += points[i, a]
    for k in range(n):
        for a in range(3):
            centers[k, a] /= sizes[k]
    for i in range(len(points)):
        if labels[i]:
            k = labels[i] - 1
            for a in range(3):
                offset = (points[i, a] - centers[k, a]) / sizes[k]
                for b in range(3):
                    covariances[k, a, b] += offset * (points[i, b] - centers[k, b])
    return sizes, centers, covariances
