"""What a significant envelope test has shown, and no more than that, in words."""

from collections.abc import Sequence

from napari_ripley.base.wording import length
from napari_ripley.statistics.deviations import Deviation

_DOMINANT = 2.0
"""An excess is aggregation if it is this many times any deficit. Set by judgement: on ordered
lattices and for solute that avoids itself the two are alike, or the deficit is the larger."""


def arrangement_of(deviations: Sequence[Deviation]) -> str:
    """Return "aggregated", "ordered" or "regular"."""
    peaks = [each.peak for each in deviations]
    if peaks[0] > 0 or max(peaks) > -_DOMINANT * min(peaks):
        return "aggregated"
    return "ordered" if len(peaks) > 2 else "regular"


def describe_deviations(deviations: Sequence[Deviation]) -> str:
    """Say what the solute "is" or "has", and over which radii."""
    arrangement = arrangement_of(deviations)
    if arrangement == "ordered":
        return (
            f"is more evenly spaced than at random {_span(*deviations[:1])}, and has by turns more "
            f"and fewer close pairs than at random up to {length(deviations[-1].stop)} nm, as an "
            "ordered arrangement does"
        )
    excess = max(deviations, key=lambda each: each.peak)
    if deviations[0].peak > 0:
        words = f"is significantly aggregated {_span(deviations[0])}"
        if len(deviations) > 1:
            words += f", with fewer pairs than at random {_span(deviations[1])}"
        return words
    words = f"is more evenly spaced than at random {_span(deviations[0])}"
    if arrangement == "aggregated":
        return f"{words}, but significantly aggregated {_span(excess)}"
    return f"{words}, with more pairs than at random {_span(excess)}" if excess.peak > 0 else words


def _span(deviation: Deviation) -> str:
    start, stop = length(deviation.start), length(deviation.stop)
    return f"at r = {start} nm" if start == stop else f"for r from {start} to {stop} nm"
