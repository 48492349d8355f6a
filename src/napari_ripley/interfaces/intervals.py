"""The levels of the intervals of an excess and of a width."""

from scipy import special

QUOTED_LEVEL = 0.9
"""In sentences and in the tables that people read, as for every other result."""
STORED_LEVEL = 0.95
"""Of the attributes and the columns, on which programs rely."""


def deviations(level: float) -> float:
    """Return the half width of a normal interval, in standard deviations."""
    return float(special.ndtri((1 + level) / 2))
