"""The results that a batch adds to an analysis on request."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from napari_ripley.analysis.analysis import Analysis
from napari_ripley.base.errors import InputError
from napari_ripley.interfaces.isosurfaces import isosurface
from napari_ripley.interfaces.profiles import FOLLOWED, profile
from napari_ripley.interfaces.proxigrams import proxigram
from napari_ripley.running.progress import Progress
from napari_ripley.statistics.frequencies import frequency_test


class Extras(NamedTuple):
    surface: dict[str, Any] | None = None
    """The keywords of an isosurface."""
    proxigram: bool = False
    profiles: tuple[Any, ...] = ()
    """Regions, and None for every boundary and line of the survey."""
    bin_width: float = 0.1
    block: int | None = None


def with_extras(
    analysis: Analysis, extras: Extras, progress: Progress | None
) -> tuple[Analysis, list[str], list[str]]:
    """Add them for the whole specimen. Also return notes on what does not apply, and errors."""
    pattern = analysis.pattern
    added: dict[str, Any] = {}
    notes, errors = [], []
    if analysis._has_no_solute and (extras.surface or extras.profiles or extras.block):
        return analysis, ["No solute was found to follow further. Name one with --solute."], []

    def add(name: str, work: Callable[..., Any]) -> None:
        try:
            added[name] = work(progress=progress)
        except InputError as error:  # the other results stand
            errors.append(f"No {name}: {error}")

    if extras.block is not None:
        add("frequency_test", partial(frequency_test, pattern, extras.block))
    if extras.surface is not None:
        add("isosurface", partial(isosurface, pattern, **extras.surface))
    if extras.proxigram and "isosurface" in added:
        if added["isosurface"].table.empty:
            notes.append("There is no proxigram, since the isosurface has no objects.")
        else:
            add("proxigram", partial(proxigram, added["isosurface"], extras.bin_width))
    places = [(pattern, region) for region in extras.profiles if region is not None]
    if None in extras.profiles:
        kinds = [] if analysis.survey is None else analysis.survey.table["kind"]
        found = [(analysis.survey, n) for n, kind in enumerate(kinds, 1) if kind in FOLLOWED]
        notes += ["There is no surveyed boundary or line to profile."] * (not found)
        places += found
    for number, place in enumerate(places, 1):
        add("profile" + f"_{number}" * (number > 1), partial(profile, *place, extras.bin_width))
    return replace(analysis, **added), notes, errors
