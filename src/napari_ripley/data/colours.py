"""The one colour of each species."""

from collections.abc import Iterable, Mapping
from itertools import cycle
from typing import Any

import numpy as np

from napari_ripley.data.formulas import parse_formula
from napari_ripley.data.ranges import Range

GREY = "#8c8c8c"
"""Of unranged ions."""
_STRONG = "1f77b4 ff7f0e 2ca02c d62728 9467bd 8c564b e377c2 bcbd22 17becf"
_PALE = "aec7e8 ffbb78 98df8a ff9896 c5b0d5 c49c94 f7b6d2 dbdb8d 9edae5"
"""Together, matplotlib's tab20 without its greys. Importing it would slow every analysis."""
_LUMINANCE = (0.21, 0.72, 0.07)
_LEAST_CONTRAST = 0.15
_ALIKE = 0.25
"""Set by eye: colours nearer than this in RGB are confused in a legend."""


def palette() -> list[str]:
    """Return colours that show on both black and white."""
    return [f"#{code}" for code in f"{_STRONG} {_PALE}".split()]


def distinct(wanted: str, taken: Iterable[str]) -> str:
    """Return the wanted colour or, if it is like one that is taken, the first that is not."""
    from matplotlib.colors import to_rgba_array

    offered = [wanted, *palette()]
    gaps = np.linalg.norm(to_rgba_array(offered)[:, None] - to_rgba_array(list(taken)), axis=2)
    return offered[gaps.min(axis=1, initial=_ALIKE).argmax()]


def colours_of(source: Any) -> dict[str, str]:
    """Return the colour of each species and element of ions, or of a pattern."""
    names = () if source.species is None else source.species.categories
    return getattr(source, "_colours", None) or species_colours(
        names, getattr(source, "ranges", ())
    )


def line_colour(colours: Mapping[str, str], name: str) -> Any:
    """Return a species' colour for a plot, shaded if it would vanish against the background."""
    from matplotlib import colors, rcParams

    if name not in colours:
        return None
    own, ground = (np.array(colors.to_rgb(x)) for x in (colours[name], rcParams["axes.facecolor"]))
    is_faint = abs((own - ground) @ _LUMINANCE) < _LEAST_CONTRAST
    return tuple(0.65 * own + 0.35 * (1 - ground)) if is_faint else colours[name]


def species_colours(names: Iterable[str], ranges: Iterable[Range] = ()) -> dict[str, str]:
    """Return the range file's colours, and the palette's where it has none or repeats one.

    The elements of molecular ions follow, for atom maps.
    """
    ranges = list(ranges)
    stated = {each.name: each.color.lower() for each in reversed(ranges) if each.color}
    if len(stated) > 1 and len(set(stated.values())) == 1:
        stated = {}  # a program filled in its default
    # Of species that share a colour, the first in the file keeps it.
    owners = {stated[each.name]: each.name for each in ranges[::-1] if each.name in stated}
    stated = {name: colour for colour, name in owners.items()}
    names = list(map(str, names))
    elements = (element for name in names for element, _ in parse_formula(name))
    spare = cycle([colour for colour in palette() if colour not in stated.values()] or palette())
    return {name: stated.get(name) or next(spare) for name in dict.fromkeys([*names, *elements])}
