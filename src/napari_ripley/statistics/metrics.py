"""The paper's five numbers that summarise T(r)."""

from dataclasses import asdict, dataclass

import numpy as np

from napari_ripley.base.stored import stored
from napari_ripley.running.compiled import kernel

# All four were set by judgement: nothing records a derivation or a fit.
_FIRST_RADIUS = 0.9
"""In point spacings. At shorter radii a packing's hard core leaves no pairs."""
_FIRST_WIDTH = 2.8
"""In point spacings: the smoothing with which the peak is first located."""
_WIDTH_PER_PEAK_RADIUS = 1.48
"""The final smoothing, over the radius of that peak."""
_FEWEST_RADII = 20


@stored("Metrics", "t_max", "r_max", "td_min", "rd_min", "rd3_max")
@dataclass(frozen=True)
class Metrics:
    """Landmarks of T(r), the root of K less the root of the relabelings' median.

    Each is None if the curve has no such point. ``metrics["r_max"]`` is ``metrics.r_max``.

    Attributes
    ----------
    t_max : float or None
        The height of the first maximum of T, in nm^1.5.
    r_max : float or None
        Its radius, in nm.
    td_min : float or None
        The first minimum of T's slope beyond `r_max`, in nm^0.5.
    rd_min : float or None
        Its radius, in nm.
    rd3_max : float or None
        The radius of the first maximum of T's third derivative beyond `r_max`, in nm.

    References
    ----------
    Vincent, Proudian and Zimmerman, Ultramicroscopy, doi:10.1016/j.ultramic.2020.113151.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_ripley.statistics.metrics import find_metrics
    >>> r = np.linspace(0, 10, 201)
    >>> metrics = find_metrics(r, np.exp(-((r - 3) ** 2) / 8), spacing=0.3)
    >>> round(metrics.r_max), round(metrics["rd_min"])
    (3, 5)
    """

    t_max: float | None = None
    r_max: float | None = None
    td_min: float | None = None
    rd_min: float | None = None
    rd3_max: float | None = None

    def to_dict(self) -> dict[str, float | None]:
        """Return the five landmarks by name."""
        return asdict(self)

    def __getitem__(self, name: str) -> float | None:
        return self.to_dict()[name]


def find_metrics(r: np.ndarray, t: np.ndarray, spacing: float) -> Metrics:
    """Smooth T over a width that grows with its peak's radius, and locate the landmarks."""
    beyond = r >= _FIRST_RADIUS * spacing
    if np.count_nonzero(beyond) < _FEWEST_RADII:
        return Metrics()
    radii = np.linspace(r[beyond][0], r[-1], np.count_nonzero(beyond))
    curve = np.interp(radii, r, t)
    step = radii[1] - radii[0]
    rough = _peak(_smooth(curve, _FIRST_WIDTH * spacing / step))
    if rough is None:
        return Metrics()
    width = _WIDTH_PER_PEAK_RADIUS * radii[rough] / step
    smooth = _smooth(curve, width)
    if (peak := _peak(smooth)) is None:
        return Metrics()
    slope = _smooth(np.gradient(smooth, step), width)
    third = _smooth(np.gradient(_smooth(np.gradient(slope, step), width), step), width)
    steepest = _first_maximum(-slope, peak)
    kink = _first_maximum(third, peak)
    return Metrics(
        t_max=float(smooth[peak]),
        r_max=float(radii[peak]),
        td_min=None if steepest is None else float(slope[steepest]),
        rd_min=None if steepest is None else float(radii[steepest]),
        rd3_max=None if kink is None else float(radii[kink]),
    )


def _peak(curve: np.ndarray) -> int | None:
    """The first maximum that is more than a ripple on the way up."""
    return _first_maximum(curve, 0, least=max(curve.max() / 4, 1e-300))


def _first_maximum(curve: np.ndarray, after: int, least: float = -np.inf) -> int | None:
    reach = 3
    highest = np.lib.stride_tricks.sliding_window_view(curve, 2 * reach + 1).max(axis=1)
    found = np.flatnonzero(curve[reach:-reach] >= np.maximum(highest, least)) + reach
    found = found[found > after]
    return int(found[0]) if len(found) else None


@kernel
def _smooth(values: np.ndarray, width: float) -> np.ndarray:
    """Loess: fit a tricube-weighted parabola to the `width` samples nearest to each."""
    n = len(values)
    count = min(max(int(width), 7), n)
    fitted = np.empty(n)
    for i in range(n):
        start = min(max(i - count // 2, 0), n - count)
        scale = 1 / max(i - start, start + count - 1 - i)
        s0 = s1 = s2 = s3 = s4 = y0 = y1 = y2 = 0.0
        for j in range(start, start + count):
            x = (j - i) * scale
            w = (1 - abs(x) ** 3) ** 3
            s0, s1, s2, s3, s4 = s0 + w, s1 + w * x, s2 + w * x**2, s3 + w * x**3, s4 + w * x**4
            y0, y1, y2 = y0 + w * values[j], y1 + w * x * values[j], y2 + w * x**2 * values[j]
        # Cramer's rule for the parabola's value at the sample itself.
        c0, c1, c2 = s2 * s4 - s3 * s3, s2 * s3 - s1 * s4, s1 * s3 - s2 * s2
        fitted[i] = (c0 * y0 + c1 * y1 + c2 * y2) / (c0 * s0 + c1 * s1 + c2 * s2)
    return fitted
