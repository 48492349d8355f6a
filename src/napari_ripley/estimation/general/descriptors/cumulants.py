"""Cumulants of the concentration in boxes, free of counting noise.

Pairs from multiple hits add to the second alone, so the third and the fourth tell clusters from
them. The ratios of the three give the clusters' contrast, however they are blurred or squeezed.
"""

import numpy as np

from napari_ripley.estimation.general.descriptors.grid import Grid
from napari_ripley.running.compiled import kernel


def box_sums(grid: Grid, side: int) -> np.ndarray:
    """Sum over all boxes of `side` voxels, which overlap. `_sum_products` says what."""
    fields = []
    for field in (grid.solute.ravel(), grid.ions.ravel()):
        for shift in grid.strides if side > 1 else ():
            total = field.copy()
            for offset in range(shift, side * shift, shift):
                total[:-offset] += field[offset:]
            field = total
        fields.append(field)
    return _sum_products(*fields, grid.fraction)


def cumulant_descriptors(
    sums: np.ndarray, peak: float, contrast: float, density: float
) -> list[float]:
    """Relate the sums of `box_sums` to the peak covariance and the contrast."""
    second, third, fourth = sums[:3] / (sums[3:6] + 1)
    fourth -= 3 * second**2
    variance = max(second, 0) + 0.003 * peak
    return [
        np.arcsinh(30 * second / peak),
        np.arcsinh(30 * third / (peak * contrast)),
        np.arcsinh(3 * third / (variance * contrast)),
        np.arcsinh(3 * fourth / (variance * contrast**2)),
        # How much denser the ions are where the solute is.
        np.arcsinh(sums[7] * contrast / ((sums[3] + 1) * peak)),
        np.log((sums[3] + 1) / (sums[6] + 1) / density),
        np.log((sums[4] + 1) * (sums[6] + 1) / (sums[3] + 1) ** 2),
    ]


@kernel
def _sum_products(solute: np.ndarray, ions: np.ndarray, fraction: float) -> np.ndarray:
    """Sum, for 2, 3 and 4 distinct ions of a box, the product of their excesses over `fraction`.

    Then the numbers of those tuples, the number of ions, and the excess times the other ions.
    """
    e2 = e3 = e4 = n2 = n3 = n4 = n1 = crowd = 0.0
    a, b = 1 - fraction, -fraction
    for i in range(len(ions)):
        n = np.float64(ions[i])
        if n == 0:
            continue
        s = np.float64(solute[i])
        h = n - s
        # Newton's identities, from the sums of the excesses' powers.
        p1, p2 = s * a + h * b, s * a**2 + h * b**2
        p3, p4 = s * a**3 + h * b**3, s * a**4 + h * b**4
        square = p1 * p1
        pairs = n * (n - 1)
        e2 += square - p2
        e3 += p1 * (square - 3 * p2) + 2 * p3
        e4 += square * (square - 6 * p2) + 3 * p2 * p2 + 8 * p1 * p3 - 6 * p4
        n1 += n
        n2 += pairs
        n3 += pairs * (n - 2)
        n4 += pairs * (n - 2) * (n - 3)
        crowd += p1 * (n - 1)
    return np.array([e2, e3, e4, n2, n3, n4, n1, crowd])
