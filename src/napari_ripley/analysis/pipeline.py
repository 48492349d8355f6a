"""From a file to all results in one call."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from os import PathLike as OsPath

import pandas as pd

from napari_ripley.analysis.analysis import Analysis, with_model_check
from napari_ripley.analysis.ranging import Fitting
from napari_ripley.analysis.steps import UNWATCHED, Options, Watcher, in_steps
from napari_ripley.analysis.warming import warm_up
from napari_ripley.base.errors import InputError
from napari_ripley.base.files import PathLike
from napari_ripley.data.ions import Ions
from napari_ripley.data.pattern import Pattern
from napari_ripley.data.ranges import Range
from napari_ripley.io.reading import apply_ranges, read
from napari_ripley.running.parallel import Workers, thread_count
from napari_ripley.running.progress import Progress, portion
from napari_ripley.simulation.simulator import Simulation
from napari_ripley.spatial.regions import Box, Cylinder, Sphere


def analyze(
    data: PathLike | pd.DataFrame | Ions | Pattern | Simulation,
    solute: str | Sequence[str] | None = None,
    *,
    ranges: PathLike | Iterable[Range] | None = None,
    elements: str | Sequence[str] | None = None,
    leave_out: str | Sequence[str] | None = None,
    correct: bool = True,
    include_unranged: bool = False,
    window: Box | Cylinder | Sphere | None = None,
    survey: bool = True,
    seed: int = 0,
    n_relabelings: int | None = None,
    neighbourhood: float | None = None,
    exact: bool = False,
    model: PathLike = "general",
    level: float = 0.9,
    detection_efficiency: float | None = None,
    check: bool = False,
    d_max: float | None = None,
    n_min: int | None = None,
    order: int | None = None,
    envelope: float | None = None,
    erosion: float | None = None,
    n_max: int | None = None,
    workers: Workers = None,
    progress: Progress | None = None,
    _watcher: Watcher = UNWATCHED,
) -> Analysis:
    """Set features aside, then test the bulk, estimate its clusters, and find each one.

    Parameters
    ----------
    data : path, DataFrame, Ions, Pattern or Simulation
        A file or a table is opened with `read`. A simulation with masses starts from those.
    solute : str or sequence of str, optional
        For a file or Ions: the species or elements to analyse, as in `Ions.pattern`. Left out, it
        is the strongest group of `correlations` in the bulk. If there is none, the analysis says
        so, and holds no envelope, estimate or clusters.
    ranges : path or sequence of Range, optional
        For a file or Ions. Left out, a file takes the range file of the same name. Where there is
        none, `spectrum` proposes ranges.
    elements, leave_out : str or sequence of str, optional
        As in `spectrum`: the alloy's elements, and those that compositions do not count.
    correct : bool
        Whether compositions are corrected for the spectrum's background, tails and overlaps.
    include_unranged : bool
        Whether ions outside every range are kept, as host ions.
    window : Box, Cylinder or Sphere, optional
        For a file or Ions: where points could have been observed. Left out, it is inferred.
    survey : bool
        Whether to set boundaries, lines, second phases, caps and poles aside first. False analyses
        everything.
    seed : int
        For every random step.
    n_relabelings : int, optional
        The relabelings of `envelope`. Left out, they are 199 or the closed form.
    neighbourhood : float, optional
        Relabel only within cubes of this side, in nm, as in `envelope`.
    exact : bool
        Whether the envelope and the model check count all pairs, and use no closed form.
    model : str or path
        "general", "general-1", "paper" or a trained model, as in `estimate`.
    level : float
        The probability with which each interval holds the truth.
    detection_efficiency : float, optional
        The fraction of atoms detected. It turns ions per cluster into atoms.
    check : bool
        Whether to run `check_model` too, where the verdict is "clustered".
    d_max, envelope, erosion : float, optional
        The distances of `msa`, in nm. Left out, they are chosen from the data.
    n_min, order, n_max : int, optional
        The counts of solute ions of `msa`. Left out, the first two are chosen from the data.
    workers : int or dask Client, optional
        Threads; all cores by default.
    progress : callable, optional
        Called with the fraction done and the step. Returning False cancels.

    Returns
    -------
    Analysis

    References
    ----------
    Vincent, Proudian and Zimmerman (2021), Ultramicroscopy 220, 113151.

    Examples
    --------
    >>> import napari_ripley as nr
    >>> simulation = nr.simulate(size=35, mean_radius=2.5, cluster_concentration=0.7)
    >>> analysis = nr.analyze(simulation, n_relabelings=39)
    >>> analysis.envelope.p_value, analysis.estimate.verdict
    (0.025, 'clustered')
    """
    options = Options(**{name: each for name, each in locals().items() if name in Options._fields})
    fitting = Fitting.of(elements, leave_out, correct)
    if isinstance(data, Simulation) and data.ions is not None:
        data = data.ions
    if isinstance(data, Pattern | Simulation):
        data = _with_fitting(data, fitting)
    if thread_count(workers) > 1:
        warm_up("late")  # while this process compiles the early steps
    source = _opened(data, solute, ranges, include_unranged, window, portion(progress, 0, 0.05))
    *_, analysis = in_steps(
        source,
        options,
        solute,
        include_unranged=include_unranged,
        window=window,
        fitting=fitting,
        survey=survey,
        workers=workers,
        progress=portion(progress, 0.05, 0.6 if check else 1),
        watcher=_watcher,
    )
    return with_model_check(analysis, workers, portion(progress, 0.6, 1)) if check else analysis


def _with_fitting(data: Pattern | Simulation, fitting: Fitting) -> Pattern | Simulation:
    if fitting.elements or fitting.leave_out:
        raise InputError(
            "elements and leave_out are for ions with masses. Analyse those, or make the pattern "
            "with ions.pattern(solute, spectrum=spectrum(ions, elements))."
        )
    if isinstance(data, Pattern) and data._correction is not None and not fitting.correct:
        return replace(data, _correct=False)
    return data


def _opened(
    data: object,
    solute: str | Sequence[str] | None,
    ranges: PathLike | Iterable[Range] | None,
    include_unranged: bool,
    window: Box | Cylinder | Sphere | None,
    progress: Progress | None,
) -> Analysis | Ions:
    """Return the ions, or for data whose solute is marked, its analysis with no results yet."""
    if isinstance(data, Pattern | Simulation):
        if solute is not None or ranges is not None or include_unranged or window is not None:
            raise InputError(
                f"A {type(data).__name__} has its solute marked already, and its window. Leave "
                "out solute, ranges, include_unranged and window."
            )
        return (
            Analysis(data) if isinstance(data, Pattern) else Analysis(data.pattern, simulation=data)
        )
    if isinstance(data, str | OsPath | pd.DataFrame):
        return read(data, ranges, progress=progress)
    if isinstance(data, Ions):
        return data if ranges is None else apply_ranges(data, ranges, progress)
    raise InputError(
        f"Cannot analyse {type(data).__name__}. Give a file's path, Ions or a Pattern."
    )
