"""The steps of a whole analysis, with each result as soon as it is ready."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from napari_ripley.analysis.analysis import Analysis
from napari_ripley.analysis.choice import can_choose, choose_solute, measured_part, surveyed
from napari_ripley.analysis.findings import findings_of
from napari_ripley.analysis.ranging import AS_FOUND, Fitting, with_proposed_ranges
from napari_ripley.analysis.schedule import Schedule, has_room_to_fit
from napari_ripley.base.files import PathLike
from napari_ripley.clustering.separation import msa
from napari_ripley.data.ions import Ions
from napari_ripley.data.pattern import Pattern
from napari_ripley.estimation.estimator import estimate
from napari_ripley.modulations.result import lacks_sizes, modulation
from napari_ripley.particles.finding import can_fit, precipitates
from napari_ripley.running.parallel import Workers, thread_count
from napari_ripley.running.progress import Progress, portion, report
from napari_ripley.spatial.cuts import Solid
from napari_ripley.statistics.envelopes import envelope
from napari_ripley.statistics.relabeling import has_hosts
from napari_ripley.surveying.known import features_of


class Options(NamedTuple):
    """The settings of `envelope`, `estimate` and `msa`."""

    seed: int = 0
    n_relabelings: int | None = None
    neighbourhood: float | None = None
    exact: bool = False
    model: PathLike = "general"
    level: float = 0.9
    detection_efficiency: float | None = None
    d_max: float | None = None
    n_min: int | None = None
    order: int | None = None
    envelope: float | None = None
    erosion: float | None = None
    n_max: int | None = None
    r: Any = None
    selection_p_value: float | None = None

    def of(self, function: object) -> dict[str, Any]:
        """Return the keywords that one of the steps takes."""
        return {name: getattr(self, name) for name in ("seed", *_TAKEN[function])}


_TAKEN: dict[object, tuple[str, ...]] = {
    envelope: ("r", "n_relabelings", "neighbourhood", "exact", "selection_p_value"),
    estimate: ("model", "level", "detection_efficiency"),
    precipitates: (),
    msa: ("d_max", "n_min", "order", "envelope", "erosion", "n_max", "detection_efficiency"),
}


class Watcher(NamedTuple):
    """One who is shown the findings as soon as there are any, which is before the MSA's."""

    show: Callable[[Analysis], object] = lambda _: None
    wants_msa: bool = True
    """If not, the MSA runs only where there are no findings."""


UNWATCHED = Watcher()


def in_steps(
    source: Ions | Analysis,
    options: Options,
    solute: str | Sequence[str] | None = None,
    *,
    include_unranged: bool = False,
    window: Solid | None = None,
    fitting: Fitting = AS_FOUND,
    survey: bool = True,
    workers: Workers = None,
    progress: Progress | None = None,
    watcher: Watcher = UNWATCHED,
) -> Iterator[Analysis]:
    """Yield the analysis of ions, or of an analysis's pattern, each time that it has grown."""
    first = portion(progress, 0, 0.25)
    marking: dict[str, Any] = {"include_unranged": include_unranged, "window": window}
    waiting = portion(first, 0, 0)
    if isinstance(source, Ions) and str(solute).casefold().strip("[(',)]") != "all":
        source = with_proposed_ranges(source, fitting.elements, waiting)
    with closing(Schedule(workers)) as schedule:
        # The survey takes one core, and most often leaves the whole pattern as its bulk.
        meanwhile = partial(schedule.plan, modulation)
        how: dict[str, Any] = {"survey": survey, "seed": options.seed, "workers": workers}
        if isinstance(source, Ions) and solute is None and can_choose(source):
            found = choose_solute(
                source, **marking, **how, fitting=fitting, progress=first, meanwhile=meanwhile
            )
        else:
            if isinstance(source, Ions):
                marking |= fitting.keywords(source, waiting) | {"_threads": thread_count(workers)}
                marked = source.pattern(solute, **marking, progress=waiting)
                source = Analysis(marked, ions=source)
            if survey and has_hosts(source.pattern):
                meanwhile(source.pattern)
            found = surveyed(source, **how, progress=first)
        pattern = None if found._has_no_solute else measured_part(found)
        schedule.keep_only(pattern)
        yield found
        if pattern is None:
            return
        if found.correlations is not None and found.correlations._is_chosen:
            options = options._replace(selection_p_value=found.correlations._selection_p_value)
        yield from _measured(found, pattern, options, watcher, schedule, portion(progress, 0.25, 1))
    report(progress, 1, "Done")


def _measured(
    found: Analysis,
    pattern: Pattern,
    options: Options,
    watcher: Watcher,
    schedule: Schedule,
    progress: Progress | None,
) -> Iterator[Analysis]:
    """Yield the steps in one order, though each may start while those before it still run."""
    functions: list[Any] = [estimate, envelope, precipitates, msa]
    has_room = has_room_to_fit(pattern)

    def plan(function: Any) -> None:
        schedule.plan(function, pattern, **options.of(function), workers=schedule.workers)

    def grown(function: Any) -> Analysis:
        plan(function)
        number = functions.index(function)
        result = schedule.result(function, pattern, portion(progress, number / 4, (number + 1) / 4))
        return replace(found, **{result.kind: result})

    plan(estimate)
    if has_hosts(pattern):
        schedule.plan(modulation, pattern)
        waves = schedule.result(modulation, pattern, portion(progress, 0, 0))
        # The fit takes longest, so it begins as soon as it is likely to be wanted.
        if waves._texture.kind == "precipitates" and can_fit(pattern):
            plan(precipitates)
        plan(envelope)
        yield (found := replace(found, **{waves.kind: waves}))
    if watcher.wants_msa:
        plan(msa)
    yield (found := grown(estimate))
    if has_hosts(pattern):
        yield (found := grown(envelope))
    if has_room and _may_hold_precipitates(found, pattern, schedule.workers):
        yield (found := grown(precipitates))
    schedule.drop(precipitates, pattern)
    if has_findings := findings_of(found._usual).route is not None:
        watcher.show(found)
    if watcher.wants_msa or not has_findings:
        yield grown(msa)


def _may_hold_precipitates(found: Analysis, pattern: Pattern, workers: Workers) -> bool:
    """The fit would make ellipsoids of a network, and of a boundary that was not set aside."""
    if not can_fit(pattern) or found.envelope is None or lacks_sizes(found._usual):
        return False
    if found.estimate is not None and found.estimate.verdict == "clustered":
        return True
    return found.envelope.arrangement in ("aggregated", "uneven") and (
        pattern._is_bulk or features_of(pattern, thread_count(workers)).table.empty
    )
