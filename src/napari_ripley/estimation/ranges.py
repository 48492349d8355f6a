"""The ranges of cluster parameters that models are trained on."""

from collections.abc import Mapping, Sequence

from napari_ripley.base.checks import number
from napari_ripley.base.errors import InputError

Ranges = dict[str, tuple[float, float]]

DEFAULT_RANGES: dict[str, Ranges] = {
    "general": {
        "mean_radius": (1.25, 26.0),
        "cluster_concentration": (0.07, 1.0),
        "background_concentration": (0.0, 0.28),
        "radius_blur": (0.0, 0.5),
        "position_blur": (0.0, 0.3),
        "solute_fraction": (0.0006, 0.62),
    },
    "paper": {
        "mean_radius": (2.0, 6.5),
        "cluster_concentration": (0.2, 1.0),
        "background_concentration": (0.0, 0.03),
        "radius_blur": (0.0, 0.5),
        "position_blur": (0.0, 0.2),
        "solute_fraction": (0.0511, 0.0511),
    },
}
"""Radii are in ion spacings; for the paper's kind in its own unit, which is 1% longer.

The paper's kind has the paper's ranges. The general kind's, and the limits, were set by judgement.
"""

_LIMITS = {
    "mean_radius": (1.0, 30.0),
    "cluster_concentration": (0.001, 1.0),
    "background_concentration": (0.0, 0.9),
    "radius_blur": (0.0, 0.6),
    "position_blur": (0.0, 1.0),
    "solute_fraction": (0.0001, 0.9),
}


def checked_ranges(kind: str, given: Mapping[str, Sequence[float]] | None) -> Ranges:
    """Return the default ranges of a kind of model, with the given ones in their place."""
    ranges = dict(DEFAULT_RANGES[kind])
    for name, pair in (given or {}).items():
        if name not in ranges:
            raise InputError(f"There is no range {name!r}. Choose from {', '.join(ranges)}.")
        try:
            low, high = pair
        except (TypeError, ValueError):
            raise InputError(f"The range of {name} must be (low, high), not {pair!r}.") from None
        low = number(f"The low end of {name}", low, *_LIMITS[name])
        ranges[name] = (low, number(f"The high end of {name}", high, low, _LIMITS[name][1]))
    least, most = ranges["solute_fraction"]
    if kind == "paper" and least != most:
        raise InputError(
            "The paper's kind of model knows one solute fraction. Give it as both ends of "
            "solute_fraction, or train the general kind."
        )
    if ranges["background_concentration"][0] >= most or ranges["cluster_concentration"][1] <= least:
        raise InputError(
            "These ranges allow no clusters: solute_fraction must be able to lie above "
            "background_concentration and below cluster_concentration."
        )
    return ranges
