"""Is the solute clustered? K against random relabelings."""

import numpy as np
from numpy.typing import ArrayLike

from napari_ripley.base.checks import number, positive, whole_number
from napari_ripley.base.errors import InputError
from napari_ripley.base.wording import length
from napari_ripley.data.pattern import Pattern, require_pattern
from napari_ripley.running.memory import require_memory
from napari_ripley.running.parallel import Workers, run_cancellable, thread_count
from napari_ripley.running.progress import Progress, portion
from napari_ripley.statistics import closed_form, drift
from napari_ripley.statistics.calibration import calibrate
from napari_ripley.statistics.curves import SoluteK, quickest_curve
from napari_ripley.statistics.envelope_result import Envelope
from napari_ripley.statistics.metrics import find_metrics
from napari_ripley.statistics.radii import N_RADII, default_radii
from napari_ripley.statistics.rank_test import SIGNIFICANCE, rank_p_value
from napari_ripley.statistics.relabeling import Relabeler, relabeled_curves, require_both_labels
from napari_ripley.statistics.ripley import as_radii, beyond_window

DEFAULT_RELABELINGS = 199
"""Derived: the fewest that give a 99% band, and p down to 0.005."""
_WIDEST_STEP = 1.5
"""Between radii, in point spacings. Set by judgement: the smallest clusters are about as wide."""
_FEW_SOLUTE = 50
"""Set by judgement, as the general model's least number of solute points."""


def envelope(
    pattern: Pattern,
    r: ArrayLike | None = None,
    n_relabelings: int | None = None,
    seed: int = 0,
    *,
    neighbourhood: float | None = None,
    exact: bool = False,
    selection_p_value: float | None = None,
    workers: Workers = None,
    progress: Progress | None = None,
) -> Envelope:
    """Test whether the solute is arranged as if chosen at random from all points.

    Parameters
    ----------
    pattern : Pattern
    r : array of float, optional
        Increasing radii, in nm. By default 200, out to a few times the size of the clusters.
    n_relabelings : int, optional
        Relabel this often. The smallest p-value is 1 / (n_relabelings + 1). Left out, the null is
        taken in closed form if there are 5,000 solute points or more, and else from 199.
    seed : int
        For the relabelings.
    neighbourhood : float, optional
        Relabel only within cubes of about this side, in nm, so that a slower change of composition
        is part of the null. Choose it several times the clusters' diameter.
    exact : bool
        Relabel, and count all pairs, however many. Otherwise a long job reads the relabelings' long
        radii from a grid, and a note says how far off that was. The p-value stays valid, and at
        given radii the observed K stays exact.
    selection_p_value : float, optional
        For a solute that was chosen from these data: the p-value of that choice, allowing for all
        that might have been chosen. The result's is then no smaller. `analyze` passes its own.
    workers : int or dask Client, optional
        Threads; all cores by default.
    progress : callable, optional
        Called with the fraction done and the step. Returning False cancels.

    Returns
    -------
    Envelope

    Notes
    -----
    Memory is 8 bytes for each relabeling and radius.

    References
    ----------
    Vincent, Proudian and Zimmerman (2021), Ultramicroscopy 220, 113151, for T(r) and its metrics.
    Myllymäki et al. (2017), doi:10.1111/rssb.12172, for the test by extreme rank length.

    Examples
    --------
    >>> import napari_ripley as nr
    >>> pattern = nr.simulate(size=35, mean_radius=2.5, cluster_concentration=0.7).pattern
    >>> tested = nr.envelope(pattern, n_relabelings=39)
    >>> tested.p_value, tested.arrangement
    (0.025, 'aggregated')
    """
    require_pattern(pattern)
    require_both_labels(pattern)
    seed = whole_number("seed", seed)
    count = whole_number(
        "n_relabelings", DEFAULT_RELABELINGS if n_relabelings is None else n_relabelings, 1
    )
    if neighbourhood is not None:
        neighbourhood = _checked_neighbourhood(pattern, neighbourhood)
    if selection_p_value is not None:
        selection_p_value = number("selection_p_value", selection_p_value, 0, 1)
    radii = None if r is None else as_radii(r)
    n_radii = N_RADII if radii is None else len(radii)
    work = f"An envelope of {count:,} relabelings"
    threads = thread_count(workers)
    require_memory(8 * count * n_radii, work, "Lower n_relabelings, or give fewer radii.")
    require_memory(threads * 80 * pattern.n_solute, work, "Lower workers, or crop the specimen.")
    waiting = portion(progress, 0, 0)
    if radii is None:
        radii = default_radii(pattern, threads, waiting)
    relabeler = run_cancellable(
        lambda: Relabeler(pattern, seed, neighbourhood), waiting, "Relabeling"
    )
    may_close = n_relabelings is None and neighbourhood is None and not exact
    may_close = may_close and closed_form.applies(pattern, radii)
    step = portion(progress, 0, 0.5)
    null = _in_closed_form(pattern, radii, relabeler, threads, step) if may_close else None
    is_closed = null is not None
    if null is not None:
        curve, relabeled, curves = null
    else:
        # Local relabelings differ only within their cubes, which the voxels must resolve.
        coarsest = (neighbourhood or np.inf) / 6
        curve = (
            SoluteK(pattern, radii) if exact else quickest_curve(pattern, radii, count, coarsest)
        )
        require_memory(8 * count * n_radii + threads * curve.memory, work, "Lower workers.")
        # Only this step goes to a cluster, so that the points are sent once.
        step = portion(progress, 0.5 * may_close, 0.75)
        relabeled = curves = relabeled_curves(curve, relabeler, range(count), workers, step)
    observed = curve.observe(threads, portion(progress, 0.75, 0.75))
    count = len(curves)
    # The tests come before the calibration, which treats the observed curve differently.
    p_value = run_cancellable(
        lambda: rank_p_value(observed, curves), portion(progress, 0.75, 0.75), "Ranking"
    )
    local = drift.DriftOutcome()
    if p_value <= SIGNIFICANCE and neighbourhood is None:
        step = portion(progress, 0.75, 0.85)
        local = drift.check_drift(
            pattern, curve, observed, curves, seed, threads, step, is_brief=is_closed
        )
    coarse_note = _too_coarse(pattern, radii) if r is not None else None
    if coarse_note and local.test and local.test.large_scale:
        # Clusters that lie between the given radii must not be put down to a drift.
        step = portion(progress, 0.85, 0.85)
        usual = envelope(pattern, seed=seed, exact=exact, workers=threads, progress=step)
        if usual.arrangement == "aggregated":
            local = drift.DriftOutcome(usual._drift_test, usual.drift_p_value)
    observed, grid_notes = calibrate(
        pattern,
        curve,
        relabeler,
        observed,
        curves,
        relabeled[:2] if is_closed else None,
        all_radii=r is not None,
        threads=threads,
        progress=portion(progress, 0.85, 1),
    )
    run_cancellable(lambda: curves.sort(axis=0), portion(progress, 1, 1), "Ranking")
    median = curves[(count - 1) // 2 : count // 2 + 1].mean(axis=0, dtype=np.float64)
    notes = [*pattern.notes, *grid_notes, *_cautions(pattern, curve, count), *local.notes]
    if coarse_note and p_value > SIGNIFICANCE:
        notes.append(coarse_note)
    return Envelope(
        pattern=pattern,
        r=curve.radii,
        k_observed=observed,
        k_median=median,
        p_value=p_value,
        seed=seed,
        notes=tuple(notes),
        _k_sorted=curves,
        metrics=find_metrics(curve.radii, np.sqrt(observed) - np.sqrt(median), pattern.spacing),
        neighbourhood=neighbourhood,
        exact=bool(exact),
        drift_p_value=local.p_value,
        explained_by_drift=local.is_slow_drift,
        _drift_test=local.test,
        _grid_voxel=curve.width,
        _radii_given=r is not None,
        closed_form=is_closed,
    )._allowing_for(selection_p_value)


def _in_closed_form(
    pattern: Pattern,
    radii: np.ndarray,
    relabeler: Relabeler,
    threads: int,
    progress: Progress | None,
) -> tuple[SoluteK, np.ndarray, np.ndarray] | None:
    """Return the curve, a few relabelings and the null's curves, unless the form does not fit."""
    count = closed_form.N_RELABELINGS
    curve = quickest_curve(pattern, radii, 3 * count)  # the check for drift may take more
    require_memory(threads * curve.memory + 200_000 * len(radii), "The envelope", "Lower workers.")
    relabeled = relabeled_curves(curve, relabeler, range(count), threads, portion(progress, 0, 0.7))
    curves = run_cancellable(
        lambda: closed_form.null_curves(pattern, curve, relabeler, relabeled, threads),
        portion(progress, 0.7, 1),
        "Working out the null",
    )
    return None if curves is None else (curve, relabeled, curves)


def _checked_neighbourhood(pattern: Pattern, neighbourhood: float) -> float:
    side = positive("neighbourhood", neighbourhood)
    if side < 2 * pattern.spacing:
        raise InputError(
            f"A neighbourhood of {side:g} holds next to no points, which are "
            f"{pattern.spacing:.3g} apart. Choose one several times the clusters' diameter, such "
            f"as {drift.NEIGHBOURHOOD * pattern.spacing:.2g}."
        )
    return side


def _too_coarse(pattern: Pattern, radii: np.ndarray) -> str | None:
    """Return a note if the radii skip the short distances at which small clusters show."""
    starts = np.r_[0, radii[:-1]]
    widest = (radii - starts)[starts < drift.NEIGHBOURHOOD * pattern.spacing / 2].max()
    if widest <= _WIDEST_STEP * pattern.spacing:
        return None
    return (
        f"The radii advance by up to {length(widest)} nm, so smaller clusters may not show. "
        "Leave out r to test those too."
    )


def _cautions(pattern: Pattern, curve: SoluteK, count: int) -> list[str]:
    cautions = [beyond_window(pattern.window, curve.radii)]
    if 1 / (count + 1) > SIGNIFICANCE:
        cautions.append(f"{count} relabelings are too few for p to reach {SIGNIFICANCE}.")
    if pattern.n_solute < _FEW_SOLUTE:
        cautions.append(f"With {pattern.n_solute} solute points, only strong clustering can show.")
    return [caution for caution in cautions if caution is not None]
