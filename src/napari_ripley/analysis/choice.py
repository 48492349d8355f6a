"""What is to be measured: the bulk, and as the solute the elements that cluster most in it."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from napari_ripley.analysis.analysis import Analysis
from napari_ripley.analysis.ranging import AS_FOUND, Fitting
from napari_ripley.base.errors import InputError
from napari_ripley.data.ions import Ions
from napari_ripley.data.pattern import Pattern
from napari_ripley.running.parallel import Workers, run_cancellable, thread_count
from napari_ripley.running.progress import Progress, portion
from napari_ripley.spatial.cuts import Solid
from napari_ripley.statistics.correlations import Correlations, correlations, has_several_elements
from napari_ripley.surveying import survey as surveying

_MOST_SURVEYS = 4
_MOST_CORRELATED = 2_000_000
"""With the solute given, larger specimens are spared the pairs of elements. Set by judgement."""


def can_choose(ions: Ions | None) -> bool:
    """Whether there are named species, of which a part could be the solute."""
    if ions is None or ions.species is None or ions._has_codes:
        return False
    present = ions.species.categories[ions._species_counts > 0]
    return len({ions._atoms[name] or name for name in present}) > 1


def choose_solute(
    ions: Ions,
    *,
    include_unranged: bool = False,
    window: Solid | None = None,
    fitting: Fitting = AS_FOUND,
    survey: bool = True,
    seed: int = 0,
    workers: Workers = None,
    progress: Progress | None = None,
    meanwhile: Callable[[Pattern], object] = lambda _: None,
) -> Analysis:
    """Return the pattern with its survey, and the correlations of its bulk.

    A survey needs a solute, and the solute is what clusters in the survey's bulk, so the two are
    found by turns. If nothing clusters, the pattern marks what the survey searched with.
    `meanwhile` is told of each pattern with a clustered solute, before its survey.
    """
    waiting = portion(progress, 0, 0)
    fitted = fitting.keywords(ions, waiting)
    marking: dict[str, Any] = {"include_unranged": include_unranged, "window": window, **fitted}
    everything = ions.pattern("all", **marking, progress=waiting, _threads=thread_count(workers))

    def mark(solute: tuple[str, ...]) -> Pattern:
        return ions._pattern(solute, molecular=True, **marking, twin=everything)

    correlate = partial(correlations, seed=seed, chose_solute=True, workers=workers)
    whole = correlate(everything, progress=portion(progress, 0, 0.4))
    solute = whole.groups[0] if whole.groups else _minor_species(ions)
    if not survey:
        pattern = mark(solute)
        return Analysis(pattern, ions=ions, correlations=replace(whole, pattern=pattern))
    tried: list[tuple[str, ...]] = []
    best = None
    for turn in range(_MOST_SURVEYS):
        step = portion(progress, 1 - 0.6 / 2**turn, 1 - 0.3 / 2**turn)
        pattern = run_cancellable(partial(mark, solute), portion(step, 0, 0), "Marking the solute")
        if whole.groups:
            meanwhile(pattern)
        features = surveying.survey(pattern, workers=workers, progress=portion(step, 0, 0.5))
        bulk = features._bulk
        found = None
        if bulk is not None and len(bulk) == len(pattern):
            found = replace(whole, pattern=bulk)
        elif bulk is not None and has_several_elements(bulk):
            found = correlate(bulk, progress=portion(step, 0.5, 1))
        latest = Analysis(pattern, ions=ions, survey=features, correlations=found)
        if found is not None and (not found.groups or solute == found.groups[0]):
            return latest
        if found is not None and found._is_chosen and (best is None or _leads(found)):
            best = latest
        tried.append(solute)
        # If all of this solute lies in features, the other elements have yet to be looked at.
        options = [_minor_species(ions)] if found is None else found.groups
        # A stronger group that was tried lies in features, which only its own survey finds.
        solute = next((each for each in options if each not in tried[:-1]), solute)
        if solute in tried:
            break
    return best or latest


def take_group(
    ions: Ions,
    group: Sequence[str],
    *,
    fitting: Fitting,
    progress: Progress | None,
    **marking: Any,
) -> Analysis:
    """Like `choose_solute`, for a group that the user has picked."""
    waiting = portion(progress, 0, 0)
    pattern = ions.pattern(group, **marking, **fitting.keywords(ions, waiting), progress=waiting)
    return surveyed(Analysis(pattern, ions=ions), progress=progress, most_ions=len(pattern))


def surveyed(
    start: Analysis,
    *,
    survey: bool = True,
    seed: int = 0,
    workers: Workers = None,
    progress: Progress | None,
    most_ions: int = _MOST_CORRELATED,
) -> Analysis:
    """Add the survey, and the pairs of elements in its bulk."""
    if survey:
        found = surveying.survey(start.pattern, workers=workers, progress=portion(progress, 0, 0.5))
        start = replace(start, survey=found)  # type: ignore[call-arg]
    bulk = measured_part(start)
    if start.correlations is not None:
        return start
    if bulk is not None and len(bulk) <= most_ions and has_several_elements(bulk):
        # They were not asked for, so too few ions for them must not stop the rest.
        with suppress(InputError):
            pairs = correlations(
                bulk, seed=seed, workers=workers, progress=portion(progress, 0.5, 1)
            )
            start = replace(start, correlations=pairs)  # type: ignore[call-arg]
    return start


def measured_part(start: Analysis) -> Pattern | None:
    """Return what is to be measured, or None if the features hold the solute."""
    if (found := start.survey) is None:
        return start.pattern
    is_bare = found.share_set_aside and (found._bulk is None or found._bulk.n_solute < 2)
    return None if is_bare else found.bulk


def _leads(found: Correlations) -> bool:
    return found._chosen is found._groups[0]


def _minor_species(ions: Ions) -> tuple[str, ...]:
    """All species but the commonest, and any whose name would select that one too."""
    counts = ions._species_counts
    names = ions.species.categories
    commonest = names[counts.argmax()]
    others = [name for name in names[counts > 0] if name != commonest]
    return tuple([name for name in others if name not in dict(ions._atoms[commonest])] or others)
