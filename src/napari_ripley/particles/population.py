"""The population's values and sizes, allowing for the edge, for errors and for those missed."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage, special

from napari_ripley.base.checks import whole_number
from napari_ripley.base.errors import InputError
from napari_ripley.base.interval import Interval
from napari_ripley.base.quantities import Z90
from napari_ripley.base.stored import stored
from napari_ripley.particles.ellipsoids import COVER, MATRIX

_STEP = 0.01
"""Of the grid of the radius's log."""
_MISLED = 3.0
"""How readily what the surface leaves of a rod or a plate is taken for most of a smaller one."""
_HAZY = 0.4
"""The blur over the half thickness at which the model's error has doubled."""
_RATIOS = {
    "weighted_radius": (4, 3, 0.01),
    "mean_radius": (1, 0, 0.01),
    "cluster_concentration": (3, 3, 0.012),
    "number_density": (0, None, 0.015),
    "volume_fraction": (3, None, 0.02),
}
"""The powers of the radius above and below the line, and the relative error of the model."""


VALUES = (*_RATIOS, "background_concentration")


@stored("Measured", "value", "error", "low", "high")
@dataclass(frozen=True)
class Measured:
    """A value, its standard error for this specimen, and a 90% interval for the material."""

    value: float
    error: float
    low: float
    high: float

    @property
    def interval(self) -> Interval:
        return Interval(self.value, self.low, self.high)

    def to_dict(self) -> dict[str, float]:
        return asdict(self)


def _measured(value: float, own: float, sampling: float, freedom: float, most: float) -> Measured:
    """`own` and `sampling` are relative variances."""
    chance = special.stdtrit(max(freedom, 1), 0.95) * np.sqrt(sampling)
    factor = np.exp(min(np.hypot(Z90 * np.sqrt(own), chance), 20))
    numbers = (value, value * np.sqrt(own), value / factor, min(value * factor, most))
    return Measured(*map(float, numbers))


def _true_sizes(table: pd.DataFrame, grid: np.ndarray, complete: np.ndarray) -> tuple:
    """Return how many each row stands for at each radius, and how many of those lie inside."""
    logs = np.log(table[["radius"]].to_numpy())
    errors = np.maximum(table["radius_error"] / table["radius"], _STEP).to_numpy()[:, None]
    alone = logs - table[["_pull"]].to_numpy().clip(-0.2, 0.2)  # without the pull to the mean size
    likelihood = np.exp(-0.5 * ((grid - alone) / errors) ** 2) / errors
    is_cut = table[["share_seen"]].to_numpy() < 1
    seen = table[["share_seen"]].to_numpy() * np.exp(3 * (logs - grid) * is_cut)
    length = 1 - (table["minor_axis"] / table["major_axis"]).to_numpy()[:, None]
    likelihood += _MISLED * length**2 * np.sqrt(seen) * (grid > logs) * is_cut
    inside = special.ndtr((seen - 0.5) / 0.1)  # the chance that the centre is
    smoothing = ndimage.gaussian_filter1d(np.eye(len(grid)), 10)
    counted = np.zeros_like(likelihood)
    for _ in range(10):  # smoothed expectation-maximisation, in which no cut one vouches for itself
        prior = (counted.sum(axis=0) - counted * is_cut) @ smoothing + 0.3 / len(grid)
        chances = likelihood * prior
        chances /= chances.sum(axis=1, keepdims=True) * complete.clip(0.25)
        counted = chances * inside
    return chances, counted


def describe(
    table: pd.DataFrame, limit: tuple[float, float], ions: np.ndarray, spacing: float, haze: float
) -> dict[str, Any]:
    """Return the values, and the numbers found and inferred on a fine grid of radii."""
    logs = np.log(table["radius"].to_numpy())
    cut_errors = (table["radius_error"] / table["radius"] * (table["share_seen"] < 1)).to_numpy()
    grid = np.arange(logs.min() - 0.3, logs.max() + 0.2, _STEP)
    complete = special.expit(limit[1] * (grid - limit[0] - np.log(spacing)))
    chances, counted = _true_sizes(table, grid, complete)
    number, stands_for = counted.sum(axis=0), chances.sum(axis=1)
    inside = counted.sum(axis=1) / stands_for
    moments = np.exp(np.outer(range(5), grid)) @ counted.T / counted.sum(axis=1)  # of each radius
    missed = 1 - 1 / stands_for
    rich = table["_rich"].to_numpy()
    local = np.stack(table["_errors"])
    shared = np.stack(table["_shared"])
    volume = len(ions) * spacing**3
    filled = table["n_ions"].sum() / len(ions)
    values: dict[str, Any] = {}
    for name, (above, below, floor) in _RATIOS.items():
        weights = stands_for * (table["n_ions"].to_numpy() / moments[3] if above == 3 else inside)
        top = weights * moments[above] * (rich if below == 3 == above else 1)
        bottom = weights * moments[below or 0]
        whole = bottom.sum() if below is not None else len(ions) if above else volume
        share = top / top.sum()
        other = bottom / bottom.sum() * (below is not None)
        slopes = np.c_[above * share - (below or 0) * other, share / rich * (below == 3 == above)]
        sway = share - other
        own = ((slopes * local) ** 2).sum() + (np.einsum("ka,kab->b", slopes, shared) ** 2).sum()
        own += sway**2 @ (missed + (1 / inside - 1) * (above != 3)) + (sway @ missed / 2) ** 2
        own += (2 * sway @ cut_errors) ** 2  # cut ones tend to be taken for smaller
        freedom = np.inf if above == 0 else 1 / (share @ share) - 1
        own += (floor * (1 + 8 * filled) * (1 + min(haze / _HAZY, 3.5) ** 3)) ** 2
        most = 1 if above == 3 else np.inf
        # A few may be alike by chance, so radii are taken to scatter by at least a little.
        sampling = sway @ sway + (above != 3) * (0.15 * other @ other) ** 2
        values[name] = _measured(top.sum() / whole, own, sampling, freedom, most)
    between = np.maximum(1 - ions[:, COVER], 0)
    matrix = float((between * ions[:, MATRIX]).sum() / between.sum())
    hidden = (stands_for - 1) * table["n_ions"] @ (rich - matrix) / between.sum()
    poor = max(matrix - hidden, matrix / 2)
    own = 1 / (matrix * np.count_nonzero(between > 0.999) + 1) + (hidden / poor / 2) ** 2
    values["background_concentration"] = _measured(poor, own + 0.005**2, 0, np.inf, 1)
    sizes = {"radius": np.exp(grid), "found": number * complete.clip(0.25), "all": number / volume}
    return values | {
        "_sizes": pd.DataFrame(sizes),
        "smallest_radius": float(spacing * np.exp(limit[0] + np.log(19) / limit[1])),
        "unresolved_share": float(number @ (complete < 0.95) / number.sum()),
    }


def binned(sizes: pd.DataFrame | None, bins: Any) -> pd.DataFrame:
    """Add up the fine grid in bins, beside log-normal and LSW sizes of that number and mean."""
    if np.ndim(bins) == 0:
        bins = whole_number("bins", bins, 1)
    elif len(bins) < 2 or not (np.diff(bins) > 0).all():
        raise InputError(f"bins is {bins!r}. Give their number, or rising edges in nm.")
    if sizes is None:
        return pd.DataFrame(columns=["radius", "number_density", "low", "high"], dtype=float)
    radii, found, number = sizes.to_numpy().T
    tops = radii * np.exp(_STEP / 2)
    span = np.interp([1e-6, 1 - 1e-6], found.cumsum() / found.sum(), tops)
    edges = np.histogram_bin_edges(span, bins)
    count, density = (np.diff(np.interp(edges, tops, each.cumsum())) for each in (found, number))
    middles = (edges[1:] + edges[:-1]) / 2
    each = np.interp(middles, radii, number / found.clip(1e-300))
    mean = np.average(radii, weights=number)
    variance = np.log(np.average(radii**2, weights=number) / mean**2)
    normal = special.ndtr((np.log(edges.clip(1e-300) / mean) + variance / 2) / np.sqrt(variance))
    u = (edges / mean).clip(0, 1.499)
    larger = (3 / (3 + u)) ** (4 / 3) * (1.5 / (1.5 - u)) ** (5 / 3) * np.exp(-u / (1.5 - u))
    columns = {
        "radius": middles,
        "width": np.diff(edges),
        "number_density": density,
        "low": np.minimum(special.gammaincinv(count + 0.5, 0.05) * each, density),
        "high": np.maximum(special.gammaincinv(count + 0.5, 0.95) * each, density),
        "lognormal": number.sum() * np.diff(normal),
        "lsw": -number.sum() * np.diff(larger),
    }
    return pd.DataFrame(columns)
