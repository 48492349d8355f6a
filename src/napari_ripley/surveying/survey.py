"""What in a needle is not bulk?"""

from collections.abc import Iterable

from napari_ripley.base.checks import whole_number
from napari_ripley.data.pattern import Pattern, require_pattern
from napari_ripley.running.parallel import Workers, run_cancellable, thread_count
from napari_ripley.running.progress import Progress
from napari_ripley.surveying.known import features_of
from napari_ripley.surveying.result import Survey, set_aside


def survey(
    pattern: Pattern,
    *,
    keep: Iterable[int] = (),
    workers: Workers = None,
    progress: Progress | None = None,
) -> Survey:
    """Find boundaries, lines, second phases, caps and poles, and set them aside from the bulk.

    A population of precipitates is no feature, whatever their shape.

    Parameters
    ----------
    pattern : Pattern
        A needle may lie along any axis; in another shape, z is taken for the depth. With
        species, features rich in any element are found too.
    keep : sequence of int
        The numbers of features to put back into the bulk.
    workers : int, optional
        Threads; all cores by default. The work stays on this machine.
    progress : callable, optional
        Called with the fraction done and the step. Returning False cancels.

    Returns
    -------
    Survey

    Examples
    --------
    >>> import numpy as np, napari_ripley as nr
    >>> rng = np.random.default_rng(0)
    >>> points = rng.uniform(0, 15, (100_000, 3))
    >>> chance = np.where(abs(points[:, 2] - 7) < 1, 0.3, 0.02)
    >>> found = nr.survey(nr.Pattern(points, rng.random(100_000) < chance))
    >>> found.table["kind"].tolist(), round(found.bulk.solute_fraction, 2)
    (['boundary'], 0.02)
    """
    require_pattern(pattern)
    given = keep if isinstance(keep, Iterable) else [keep]
    kept = {whole_number("keep", each, 1) for each in given}
    threads = thread_count(workers)
    return run_cancellable(
        lambda: set_aside(pattern, features_of(pattern, threads), kept), progress, "Surveying"
    )
