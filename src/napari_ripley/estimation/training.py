"""Train a model of either kind on simulations."""

from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path

from threadpoolctl import threadpool_limits

from napari_ripley.base.checks import whole_number
from napari_ripley.base.errors import InputError
from napari_ripley.base.files import PathLike, as_path
from napari_ripley.base.version import __version__
from napari_ripley.estimation.general.training.fit import fit_general
from napari_ripley.estimation.general.training.rows import general_rows
from napari_ripley.estimation.model_file import KINDS, Model, save_model
from napari_ripley.estimation.paper.fit import fit_paper
from napari_ripley.estimation.paper.regressors import REGRESSORS
from napari_ripley.estimation.paper.training_set import paper_rows
from napari_ripley.estimation.parts import TrainingSet
from napari_ripley.estimation.ranges import checked_ranges
from napari_ripley.running.memory import require_memory
from napari_ripley.running.parallel import Workers, thread_count
from napari_ripley.running.progress import Progress, portion
from napari_ripley.simulation.simulator import one_of

# The paper's count is its own. The others were set by judgement.
DEFAULT_PATTERNS = {"general": 48_000, "paper": 100_000}
_FEWEST_PATTERNS = 200


def train(
    out: PathLike,
    *,
    kind: str = "general",
    n_patterns: int | None = None,
    ranges: Mapping[str, Sequence[float]] | None = None,
    regressor: str | None = None,
    seed: int = 0,
    parts: PathLike | None = None,
    workers: Workers = None,
    progress: Progress | None = None,
) -> Path:
    """Simulate patterns, fit a model to them, and write it to `out`.

    Simulations are kept on disk as they are made. If the run is stopped or killed, the same call
    takes up where it left off, and gives the same model. The defaults make the shipped models.

    Parameters
    ----------
    out : str or path
        The model file, by custom ending in .npz. Pass it to `estimate` as `model`.
    kind : {"general", "paper"}, default "general"
        "paper" regresses on the five metrics of [1]_, in a cube of side 60 at one solute fraction.
    n_patterns : int, optional
        How many to simulate, at least 200. By default 48,000 for the general kind and 100,000 for
        the paper's.
    ranges : dict of str to (float, float), optional
        The low and high end for any of ``mean_radius`` (in ion spacings); the fractions
        ``cluster_concentration``, ``background_concentration`` and ``solute_fraction``; and the
        ratios ``radius_blur`` and ``position_blur``. `simulate` defines each. The others keep the
        shipped model's.
    regressor : {"brnn", "glm", "forest"}, optional
        For the paper's kind only: a Bayesian-regularised network [2]_, which is the default, a
        linear model or a random forest.
    seed : int, default 0
        For the simulations and the fit. The model does not depend on `workers`.
    parts : str or path, optional
        The folder for the simulations, by default `out` with ".parts" added. Runs that differ
        only in `regressor` or `n_patterns` can share them. Delete it when you are done.
    workers : int or distributed.Client, optional
        Threads, or a dask cluster. All cores by default.
    progress : callable, optional
        Called with the fraction done and the name of the step. Returning False cancels.

    Returns
    -------
    pathlib.Path
        The model file.

    Raises
    ------
    InputError
        If an argument cannot be used, or the ranges allow too few patterns with clear clusters.
    Cancelled
        If `progress` returned False.

    References
    ----------
    .. [1] G. B. Vincent, A. P. Proudian and J. D. Zimmerman, Ultramicroscopy 220, 113151 (2021).
       https://doi.org/10.1016/j.ultramic.2020.113151
    .. [2] D. J. C. MacKay, "A practical Bayesian framework for backpropagation networks", Neural
       Computation 4, 448 (1992).

    Examples
    --------
    A model for concentrated alloys takes some minutes, so this run is cancelled as it starts.
    Without `progress`, the same call carries on, and ``nr.estimate(pattern, "rich.npz")`` then uses
    the model.

    >>> import napari_ripley as nr
    >>> ranges = {"solute_fraction": (0.25, 0.4), "background_concentration": (0.1, 0.3)}
    >>> def stop(done, step):
    ...     return False
    >>> try:
    ...     nr.train("rich.npz", n_patterns=5000, ranges=ranges, workers=1, progress=stop)
    ... except nr.Cancelled as error:
    ...     print(error)
    Cancelled during: Simulating.
    """
    kind = one_of("kind", kind, KINDS)
    seed = whole_number("seed", seed)
    path = as_path(out)
    count = DEFAULT_PATTERNS[kind] if n_patterns is None else n_patterns
    count = whole_number("n_patterns", count, _FEWEST_PATTERNS)
    spans = checked_ranges(kind, ranges)
    if kind == "general" and regressor is not None:
        raise InputError("Only the paper's kind has a choice of regressor. Set kind='paper' too.")
    regressor = one_of("regressor", regressor or "brnn", tuple(REGRESSORS))
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of the model file, such as model.npz.")
    require_memory(
        count * 12_000 + thread_count(workers) * 2**30 if kind == "general" else count * 1000,
        f"Training on {count:,} patterns",
        "Lower n_patterns or workers.",
    )
    folder = path.with_name(f"{path.name}.parts") if parts is None else as_path(parts)
    wanted = TrainingSet(kind, count, spans, seed, folder, workers, portion(progress, 0, 0.9))
    fitting = portion(progress, 0.9, 1)
    # The workers already fill the cores, and BLAS threads would change the order of sums.
    with threadpool_limits(1, user_api="blas"):
        if kind == "general":
            arrays, findings = fit_general(general_rows(wanted), seed, workers, fitting)
        else:
            arrays, findings = fit_paper(paper_rows(wanted), regressor, seed, workers, fitting)
    record = {
        "kind": kind,
        "n_patterns": count,
        "ranges": spans,
        "seed": seed,
        "made_with": {"napari-ripley": __version__, "numpy": version("numpy")},
    }
    save_model(Model(record | findings, arrays), path)
    return path
