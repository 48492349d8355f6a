"""How large are the clusters, and how rich?"""

from dataclasses import replace
from functools import partial

from napari_ripley.base.checks import number, whole_number
from napari_ripley.base.files import PathLike
from napari_ripley.base.interval import Interval
from napari_ripley.base.quantities import QUANTITIES
from napari_ripley.data.pattern import Pattern, require_pattern
from napari_ripley.estimation.composition.compose import compose
from napari_ripley.estimation.composition.tally import STEP
from napari_ripley.estimation.general import apply as general
from napari_ripley.estimation.general.consistency import PREFIXES
from napari_ripley.estimation.model_file import load_model, require_known
from napari_ripley.estimation.model_output import (
    CLUSTERED,
    NO_CLUSTERS,
    OUTSIDE_MODEL,
    ModelOutput,
    Refusal,
    Values,
    outside_model,
)
from napari_ripley.estimation.paper import apply as paper
from napari_ripley.estimation.result import Estimate
from napari_ripley.modulations.texture import NOUNS, WITHOUT_SIZES, texture_of
from napari_ripley.running.parallel import Workers, run_cancellable, run_with_progress, thread_count
from napari_ripley.running.progress import Progress, portion, report
from napari_ripley.surveying.known import features_of
from napari_ripley.surveying.wording import describe_features

_FEATURE_SETS = (paper.FEATURE_SET, *general.FEATURE_SETS)
"""No entry is ever removed."""


def estimate(
    pattern: Pattern,
    model: PathLike = "general",
    level: float = 0.9,
    *,
    detection_efficiency: float | None = None,
    seed: int = 0,
    workers: Workers = None,
    progress: Progress | None = None,
) -> Estimate:
    """Estimate the size, concentration and number of the clusters, or say why that cannot be done.

    Statistics of the whole pattern go through a model that was trained on simulations. No ion is
    assigned to a cluster.

    A pattern with boundaries, lines, second phases, caps or poles is refused: pass the bulk that
    `survey` leaves. So are a network and a solid solution, for which see `modulation`.

    Parameters
    ----------
    pattern : Pattern
        The solute and the host ions. Lengths are in its unit, nm for files.
    model : str or path, default "general"
        "general" for any alloy and specimen; "general-1" for its predecessor, which knows one
        population of round clusters; "paper" for the model of [1]_, which knows only 5.11%
        solute; or the path of a model made by `train`.
    level : float, default 0.9
        The probability with which each interval holds the truth, between 0 and 1.
    detection_efficiency : float, optional
        The fraction of atoms detected, above 0 and at most 1. It turns ions per cluster into atoms,
        and changes nothing else.
    seed : int, default 0
        For the relabelings of the paper's kind of model. The general kind draws no random numbers.
    workers : int or distributed.Client, optional
        Threads, or a dask cluster, for those relabelings. All cores by default.
    progress : callable, optional
        Called with the fraction done and the name of the step. Returning False cancels.

    Returns
    -------
    Estimate
        Its `verdict` is "clustered", "no clusters" or "outside model". Only the first comes with
        values, each with `.value`, `.low` and `.high`. Its `notes` give reasons and cautions. If
        the ions have species, its `composition` has each element's share of both phases.

    Raises
    ------
    InputError
        If an argument cannot be used, or the model is missing, damaged or of a later release.

    See Also
    --------
    check_model : Compare the pattern with simulations of the estimate.
    msa : Find and measure each cluster.

    References
    ----------
    .. [1] G. B. Vincent, A. P. Proudian and J. D. Zimmerman, "Three dimensional cluster analysis
       for atom probe tomography using Ripley's K-function and machine learning", Ultramicroscopy
       220, 113151 (2021). https://doi.org/10.1016/j.ultramic.2020.113151

    Examples
    --------
    >>> import napari_ripley as nr
    >>> simulation = nr.simulate(mean_radius=3, radius_blur=0, cluster_concentration=0.6)
    >>> found = nr.estimate(simulation.pattern)
    >>> found.verdict
    'clustered'
    >>> round(found.weighted_radius.value), round(found.cluster_concentration.value, 1)
    (3, 0.6)
    """
    require_pattern(pattern)
    level = number("level", level, 0, 1, ends="()")
    seed = whole_number("seed", seed)
    if detection_efficiency is not None:
        detection_efficiency = number("detection_efficiency", detection_efficiency, 0, 1, ends="(]")
    threads = thread_count(workers)
    trained = load_model(model)
    feature_set = trained.record["feature_set"]
    require_known("feature set", [feature_set], _FEATURE_SETS)
    known = {prefix + name for prefix in ("", *PREFIXES) for name in QUANTITIES}
    require_known("quantity", trained.record["outputs"], known)
    if pattern.n_solute == len(pattern):
        cause = "every point is solute, and with no host ions there is no concentration to measure"
        remedy = "Load the host ions too, or find the clusters with the MSA."
        output = outside_model(Refusal(cause, remedy))
    else:
        applying = portion(progress, 0, 0.5)
        if feature_set == paper.FEATURE_SET:
            output = paper.apply_paper(trained, pattern, level, seed, workers, applying)
        else:
            output = general.apply_general(trained, pattern, level, applying)
        output = _unless_features(output, pattern, threads, portion(progress, 0.5, 0.7))
        if output.verdict == CLUSTERED:
            output = _if_precipitates(output, pattern, portion(progress, 0.7, 0.8))
    composition, remarks = run_with_progress(
        partial(compose, pattern, output.values, level, threads=threads),
        portion(progress, 0.8, 1),
        STEP,
    )
    return Estimate(
        pattern,
        str(model),
        level,
        detection_efficiency,
        output.verdict,
        (*output.notes, *remarks, *pattern.notes),
        **_as_intervals(output.values, detection_efficiency),  # type: ignore[arg-type]
        _blur=output.blur,
        _effects=output.effects,
        _populations=tuple(
            _as_intervals(each, detection_efficiency) for each in output.populations
        ),
        seed=seed,
        _cause=output.cause,
        _composition=composition,
    )


def _as_intervals(values: Values, efficiency: float | None) -> dict[str, Interval]:
    found = {name: Interval(*numbers) for name, numbers in values.items()}
    if efficiency is not None and "ions_per_cluster" in values:
        found["atoms_per_cluster"] = Interval(*(n / efficiency for n in values["ions_per_cluster"]))
    return found


def _if_precipitates(
    output: ModelOutput, pattern: Pattern, progress: Progress | None
) -> ModelOutput:
    """The models know few networks and no solid solutions, and fit spheres to both."""
    kind = run_cancellable(partial(texture_of, pattern), progress, "Measuring the pattern").kind
    if kind not in WITHOUT_SIZES:
        return output
    return outside_model(Refusal(f"the solute shows {NOUNS[kind]}", "Measure it with modulation."))


def _unless_features(
    output: ModelOutput, pattern: Pattern, threads: int, progress: Progress | None
) -> ModelOutput:
    """A line or a cap among the clusters moves the values without looking wrong to the model."""
    if output.verdict == NO_CLUSTERS or pattern._is_bulk:
        report(progress, 1, "Surveying")
        return output
    table = run_cancellable(lambda: features_of(pattern, threads), progress, "Surveying").table
    if table.empty:
        return output
    refusal = outside_model(
        Refusal(
            f"the specimen holds {describe_features(table)}",
            "Set that aside with the survey, as analyze does, and estimate its bulk: "
            "estimate(survey(pattern).bulk).",
        )
    )
    others = output.notes if output.verdict == OUTSIDE_MODEL else []
    return replace(refusal, notes=[*refusal.notes, *others])
