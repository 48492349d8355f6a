"""The analyze command."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from napari_ripley.base.errors import InputError
from napari_ripley.cli import options
from napari_ripley.cli.inputs import expand_wildcards, refuse_loose_names
from napari_ripley.cli.options import Scheduler, Seed, Threads, connected, numbers, option
from napari_ripley.cli.regions import FORMS, profiled, stated_window, steps
from napari_ripley.cli.terminal import complain, progress_bar, show_findings, show_outcome

if TYPE_CHECKING:
    from napari_ripley.analysis.answer import Answer
    from napari_ripley.data.ions import Ions
    from napari_ripley.report.batch import Outcome
    from napari_ripley.running.beside import Background


def _exclusion(shape: str) -> Any:
    return option("NUMBERS", f"Leave out what --{shape} would keep.")


def analyze(
    context: typer.Context,
    files: Annotated[
        list[str],
        typer.Argument(metavar="FILE...", help="POS, ePOS, APT, ATO, NPY, LAMMPS, XYZ or tables."),
    ],
    solute: Annotated[
        list[str] | None, option("NAMES", 'Species or elements, such as Mg,Zn, or "all".')
    ] = None,
    ranges: Annotated[
        Path | None, option("FILE", "Range file.  [default: named like the data, or proposed]")
    ] = None,
    elements: options.Elements = None,
    leave_out: options.LeaveOut = None,
    correct: options.Correct = True,
    out: Annotated[Path | None, option("DIR", "Write reports, tables and a summary here.")] = None,
    as_json: Annotated[bool, option("", "Print one JSON object a file.", "--json")] = False,
    evidence: Annotated[
        bool, option("", "Also print each method's outcome and notes.", "--evidence")
    ] = False,
    save: Annotated[bool, option("", "Also save each analysis in DIR.", "--save")] = False,
    include_unranged: Annotated[
        bool, option("", "Keep unranged ions, as hosts.", "--include-unranged")
    ] = False,
    species_column: Annotated[str | None, option("NAME", "A table's species column.")] = None,
    unit: Annotated[
        str | None, option("NAME", 'Such as "um" or "130 nm".  [default: nm; Å for LAMMPS, XYZ]')
    ] = None,
    frame: Annotated[
        int | None, option("N", "Frame of a trajectory, from 0.  [default: the last]")
    ] = None,
    box: Annotated[
        list[str] | None, option(FORMS["box"], "Crop between two corners, in nm.")
    ] = None,
    cylinder: Annotated[
        list[str] | None,
        option(FORMS["cylinder"], "Crop round a centre, along z or another axis."),
    ] = None,
    sphere: Annotated[list[str] | None, option(FORMS["sphere"], "Crop round a centre.")] = None,
    slab: Annotated[
        list[str] | None, option(FORMS["slab"], "Crop to a layer, by a point and a normal.")
    ] = None,
    exclude_box: Annotated[list[str] | None, _exclusion("box")] = None,
    exclude_cylinder: Annotated[list[str] | None, _exclusion("cylinder")] = None,
    exclude_sphere: Annotated[list[str] | None, _exclusion("sphere")] = None,
    exclude_slab: Annotated[list[str] | None, _exclusion("slab")] = None,
    window: Annotated[
        str | None,
        option(
            "SHAPE:NUMBERS", "The specimen's shape, such as box:0,0,0,60,60,2.  [default: inferred]"
        ),
    ] = None,
    survey: options.Survey = True,
    n_relabelings: Annotated[
        int | None, option("N", "For the envelope.  [default: 199 or closed form]", "--relabelings")
    ] = None,
    neighbourhood: Annotated[
        float | None, option("NM", "Relabel within cubes of this side, to allow for drift.")
    ] = None,
    exact: Annotated[
        bool, option("", "Count all pairs; no grid or closed form.", "--exact")
    ] = False,
    model: Annotated[
        str, option("NAME", '"general", "general-1", "paper" or a model file.')
    ] = "general",
    level: Annotated[float, option("P", "Level of the estimator's intervals.")] = 0.9,
    detection_efficiency: Annotated[
        float | None, option("P", "Turns ions per cluster into atoms.")
    ] = None,
    check: Annotated[
        bool | None,
        option("", "Run the model check.  [default: with --out]", "--check/--no-check"),
    ] = None,
    d_max: options.DMax = None,
    n_min: options.NMin = None,
    n_max: Annotated[int | None, option("N", "MSA largest cluster.")] = None,
    order: Annotated[int | None, option("K", "MSA order of the neighbour.")] = None,
    envelope: Annotated[float | None, option("NM", "MSA envelope distance L.")] = None,
    erosion: Annotated[float | None, option("NM", "MSA erosion distance E.")] = None,
    isosurface: Annotated[bool, option("", "Add an isosurface.", "--isosurface")] = False,
    iso_level: Annotated[float | None, option("P", "Its level, 0 to 1.  [default: chosen]")] = None,
    voxel: Annotated[float | None, option("NM", "Its grid's step.  [default: chosen]")] = None,
    delocalization: Annotated[
        str | None, option("X,Y,Z", "Its smoothing; IVAS's is 3,3,1.5.  [default: chosen]")
    ] = None,
    proxigram: Annotated[
        bool, option("", "Add an isosurface with its proxigram.", "--proxigram")
    ] = False,
    profile: Annotated[
        list[str] | None,
        option("WHERE", 'Add profiles: "features", cylinder:NUMBERS or slab:NUMBERS.'),
    ] = None,
    bin_width: Annotated[float, option("NM", "Of proxigrams and profiles.")] = 0.1,
    frequency_test: Annotated[
        bool, option("", "Add the binomial frequency test.", "--frequency-test")
    ] = False,
    block: Annotated[int, option("N", "Ions in a block of that test.")] = 100,
    seed: Seed = 0,
    workers: Threads = None,
    scheduler: Scheduler = None,
) -> None:
    """Test files for clustering, and measure the clusters.

    A file that fails is reported in one line, the others go on, and the exit status is 1.
    """
    if save and out is None:
        raise InputError("--save needs a folder to save in. Add --out DIR.")
    files = expand_wildcards(files)
    given = context.params  # the options above, by their names
    for name in ("solute", "elements", "leave_out"):
        refuse_loose_names(files, "--" + name.replace("_", "-"), given[name] or [])
    regions = steps(given)
    surface = {"level": iso_level, "voxel": voxel, "delocalization": None}
    if delocalization is not None:
        sides: Any = numbers("--delocalization", delocalization, "X,Y,Z", 1, 3)
        surface["delocalization"] = sides * (3 // len(sides))
    has_surface = isosurface or proxigram or any(each is not None for each in surface.values())
    failed = False
    shown: dict[str, Answer] = {}

    def show_early(file: str, answer: "Answer") -> None:
        shown[file] = answer
        show_findings(file, answer)

    reading = {name: given[name] for name in ("species_column", "unit", "frame")}
    reading["ranges"] = _absolute(ranges)
    with (
        connected(workers, scheduler) as pool,
        progress_bar() as progress,
        _reading_ahead([] if scheduler or workers == 1 else files[:1], reading) as ahead,
    ):
        from napari_ripley.analysis.extras import Extras
        from napari_ripley.analysis.steps import Options
        from napari_ripley.clustering.parameters import Parameters
        from napari_ripley.report.batch import BatchSettings, run_batch

        is_msa_set = any(given[name] is not None for name in Parameters._fields)
        settings = BatchSettings(
            reading=reading,
            ahead=ahead,
            regions=regions,
            analysing={
                **{name: given[name] for name in Options._fields if name in given},
                "solute": ",".join(solute) if solute else None,
                "elements": elements,
                "leave_out": leave_out,
                "correct": correct,
                "include_unranged": include_unranged,
                "window": None if window is None else stated_window(window),
                "survey": survey,
                "model": str(_absolute(Path(model))) if model.endswith(".npz") else model,
                "check": out is not None if check is None else check,
            },
            extras=Extras(
                surface=surface if has_surface else None,
                proxigram=proxigram,
                profiles=tuple(map(profiled, profile or ())),
                bin_width=bin_width,
                block=block if frequency_test else None,
            ),
            out=_absolute(out),
            save=save,
            show_findings=None if as_json or scheduler else show_early,
            wants_msa=evidence or as_json or is_msa_set or out is not None,
        )
        for outcome in run_batch(files, settings, pool, progress, _note):
            failed |= outcome.error is not None
            _announce(outcome, shown.pop(outcome.file, None), as_json=as_json, evidence=evidence)
    raise typer.Exit(int(failed))


@contextmanager
def _reading_ahead(
    files: list[str], reading: dict[str, Any]
) -> Iterator[dict[str, "Background[Ions]"]]:
    """Start to read files while the analyses are imported, which keeps one core busy."""
    from napari_ripley.io.reading import read_quietly
    from napari_ripley.running.beside import Background

    ahead = {file: Background(partial(read_quietly, file, **reading)) for file in files}
    try:
        yield ahead
    finally:
        for step in ahead.values():
            step.stop()


def _absolute(path: Path | None) -> Path | None:
    """The workers of a cluster have working folders of their own."""
    return path and path.expanduser().absolute()


def _note(text: str) -> None:
    complain(f"note: {text}")


def _announce(outcome: "Outcome", early: "Answer | None", *, as_json: bool, evidence: bool) -> None:
    if outcome.error is not None:
        complain(f"error: {outcome.file}: {outcome.error}")
    if not outcome.values:
        return
    if as_json:
        print(json.dumps(outcome.values, allow_nan=False), flush=True)
    else:
        show_outcome(outcome, early, evidence=evidence)
    shown = outcome.answer.warnings if outcome.answer and not as_json else ()
    for note in outcome.data_notes:
        if note in shown and sys.stdout.isatty():
            continue
        _note(f"{outcome.file}: {note}")
