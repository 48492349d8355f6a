"""Is the solute clustered? K against random relabelings."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from napari_ripley.base.checks import positive, whole_number
from napari_ripley.base.errors import InputError
from napari_ripley.base.results import plain
from napari_ripley.data.pattern import Pattern, require_pattern
from napari_ripley.running.memory import require_memory
from napari_ripley.running.parallel import Workers, run_cancellable, thread_count
from napari_ripley.running.progress import Progress, portion
from napari_ripley.statistics.bands import Banded
from napari_ripley.statistics.calibration import calibrate
from napari_ripley.statistics.curves import Curve, quickest_curve
from napari_ripley.statistics.metrics import Metrics, find_metrics
from napari_ripley.statistics.plots import plot_bands
from napari_ripley.statistics.radii import N_RADII, default_radii
from napari_ripley.statistics.rank_test import rank_p_value
from napari_ripley.statistics.relabeling import (
    Relabeler,
    relabeled_curves,
    require_both_labels,
)
from napari_ripley.statistics.ripley import as_radii, beyond_window

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SIGNIFICANCE = 0.05
DEFAULT_RELABELINGS = 199

_DRIFT_NEIGHBOURHOOD = 16
"""In point spacings: about 5 nm in a metal."""
_DRIFT_RELABELINGS = (19, 99)
_STRONGEST_DRIFT = 0.1
"""A drift that raised K by this much would be a change of a third in the concentration."""


@dataclass(frozen=True, eq=False, repr=False)
class Envelope(Banded):
    """The solute's K among those of random relabelings.

    Attributes
    ----------
    r, k_observed, k_median, t : the radii, K as observed, its median under relabeling, and T
    p_value : of the two-sided global envelope test, over all radii at once
    metrics : the paper's five landmarks of T
    drift_p_value : the p-value with labels kept within neighbourhoods. It is worked out when plain
        relabeling is rejected, unless the deviation is plainly no drift, and is otherwise None.
    explained_by_drift : whether the deviation is no more than a slow change of composition
    arguments : the keyword arguments of `envelope` that give this result again
    """

    metrics: Metrics
    neighbourhood: float | None
    exact: bool
    drift_p_value: float | None
    explained_by_drift: bool
    _radii_given: bool
    _count_name: ClassVar[str] = "n_relabelings"
    _levels: ClassVar[tuple[float, ...]] = (0.95, 0.99, 0.999)

    @property
    def n_relabelings(self) -> int:
        return len(self._k_sorted)

    @property
    def arguments(self) -> dict[str, Any]:
        return {
            "r": self.r.tolist() if self._radii_given else None,
            "n_relabelings": self.n_relabelings,
            "seed": self.seed,
            "neighbourhood": self.neighbourhood,
            "exact": self.exact,
        }

    def __repr__(self) -> str:
        drift = ", explained by drift" if self.explained_by_drift else ""
        return (
            f"<Envelope: p = {self.p_value:.3g}{drift}, from {self.n_relabelings:,} relabelings to "
            f"r = {self.r[-1]:.3g}, with {self.pattern.window.correction} correction in "
            f"{self.pattern.window.describe()}>"
        )

    def to_dict(self) -> dict[str, Any]:
        names = ("p_value", "metrics", "drift_p_value", "explained_by_drift", "notes")
        curves = ("r", "k_observed", "k_median", "t")
        return plain(
            {name: getattr(self, name) for name in names}
            | {"window": self.pattern.window, "correction": self.pattern.window.correction}
            | self.arguments
            | {name: getattr(self, name) for name in curves}
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw T within its bands, with the metrics marked if the deviation is significant."""
        marked = self.metrics if self.p_value <= SIGNIFICANCE else None
        return plot_bands(self, ax, "relabelings", marked)


def envelope(
    pattern: Pattern,
    r: ArrayLike | None = None,
    n_relabelings: int | None = None,
    seed: int = 0,
    *,
    neighbourhood: float | None = None,
    exact: bool = False,
    workers: Workers = None,
    progress: Progress | None = None,
) -> Envelope:
    """Test whether the solute is arranged as if chosen at random from all points.

    Parameters
    ----------
    r : increasing radii. None takes 200, out to a few times the size of the clusters.
    n_relabelings : 199 by default. The smallest p-value is 1 / (n_relabelings + 1). Memory is
        8 bytes for each relabeling and radius.
    neighbourhood : relabel only within cubes of about this side, so that a slower change of
        composition is part of the null. Choose it several times the clusters' diameter.
    exact : count all pairs, however many. Otherwise a long job reads the relabelings' long radii
        from a grid, and a note says how far off that was. The p-value stays valid, and at given
        radii the observed K stays exact.
    workers : a number of threads, None for all cores, or a dask Client
    """
    require_pattern(pattern)
    require_both_labels(pattern)
    seed = whole_number("seed", seed)
    count = whole_number(
        "n_relabelings", DEFAULT_RELABELINGS if n_relabelings is None else n_relabelings, 1
    )
    if neighbourhood is not None:
        neighbourhood = _checked_neighbourhood(pattern, neighbourhood)
    radii = None if r is None else as_radii(r)
    n_radii = N_RADII if radii is None else len(radii)
    work, threads = f"An envelope of {count:,} relabelings", thread_count(workers)
    require_memory(8 * count * n_radii, work, "Lower n_relabelings, or give fewer radii.")
    require_memory(threads * 80 * pattern.n_solute, work, "Lower workers, or crop the specimen.")
    waiting = portion(progress, 0, 0)
    if radii is None:
        radii = default_radii(pattern, threads, waiting)
    if exact:
        curve = Curve(pattern, radii)
    else:
        # Local relabelings differ only within their cubes, which the voxels must resolve.
        curve = quickest_curve(pattern, radii, count, (neighbourhood or np.inf) / 6)
    require_memory(8 * count * n_radii + threads * curve.memory, work, "Lower workers.")
    observed = curve.observe(threads, waiting)
    relabeler = run_cancellable(
        lambda: Relabeler(pattern, seed, neighbourhood), waiting, "Relabeling"
    )
    # Only this step goes to a cluster, so that the points are sent once.
    curves = relabeled_curves(curve, relabeler, range(count), workers, portion(progress, 0, 0.75))
    # The tests come before the calibration, which treats the observed curve differently.
    p_value = run_cancellable(
        lambda: rank_p_value(observed, curves), portion(progress, 0.75, 0.75), "Ranking"
    )
    drift_p_value, drifts, drift_notes = None, False, list[str]()
    if p_value <= SIGNIFICANCE and neighbourhood is None:
        drift_p_value, drifts, drift_notes = _check_drift(
            pattern, curve, observed, curves, seed, threads, portion(progress, 0.75, 0.85)
        )
    observed, grid_notes = calibrate(
        pattern,
        curve,
        relabeler,
        observed,
        curves,
        all_radii=r is not None,
        threads=threads,
        progress=portion(progress, 0.85, 1),
    )
    run_cancellable(lambda: curves.sort(axis=0), portion(progress, 1, 1), "Ranking")
    median = curves[(count - 1) // 2 : count // 2 + 1].mean(axis=0, dtype=np.float64)
    notes = [*pattern.notes, *grid_notes, *_cautions(pattern, curve, count), *drift_notes]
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
        drift_p_value=drift_p_value,
        explained_by_drift=drifts,
        _radii_given=r is not None,
    )


def _checked_neighbourhood(pattern: Pattern, neighbourhood: float) -> float:
    side = positive("neighbourhood", neighbourhood)
    if side < 2 * pattern.spacing:
        raise InputError(
            f"A neighbourhood of {side:g} holds next to no points, which are "
            f"{pattern.spacing:.3g} apart. Choose one several times the clusters' diameter, such "
            f"as {_DRIFT_NEIGHBOURHOOD * pattern.spacing:.2g}."
        )
    return side


def _cautions(pattern: Pattern, curve: Curve, count: int) -> list[str]:
    cautions = [beyond_window(pattern.window, curve.radii)]
    if 1 / (count + 1) > SIGNIFICANCE:
        cautions.append(f"{count} relabelings are too few for p to reach {SIGNIFICANCE}.")
    if pattern.n_solute < 50:
        cautions.append(f"With {pattern.n_solute} solute points, only strong clustering can show.")
    return [caution for caution in cautions if caution is not None]


def _check_drift(
    pattern: Pattern,
    curve: Curve,
    observed: np.ndarray,
    plain_curves: np.ndarray,
    seed: int,
    threads: int,
    progress: Progress | None,
) -> tuple[float | None, bool, list[str]]:
    """Return the p-value under local relabeling, whether drift explains the deviation, and why."""
    side = _DRIFT_NEIGHBOURHOOD * pattern.spacing
    if pattern.window.sides.max() < 2 * side:
        return None, False, []
    relabeler = run_cancellable(
        lambda: Relabeler(pattern, seed, side), portion(progress, 0, 0), "Relabeling"
    )
    few, many = _DRIFT_RELABELINGS
    local = relabeled_curves(curve, relabeler, range(few), threads, portion(progress, 0, 0.2))
    spread = local.std(axis=0)
    if (np.abs(observed - local.mean(axis=0)) > 10 * spread)[spread > 0].any():
        remains = (
            "A slow drift in composition does not explain the deviation: with labels kept within "
            f"neighbourhoods of {side:.3g}, it is still over 10 standard deviations."
        )
        return None, False, [remains]
    more = relabeled_curves(curve, relabeler, range(few, many), threads, portion(progress, 0.2, 1))
    local = np.concatenate([local, more])
    p_value = rank_p_value(observed, local)
    # A marginal result may fail the second test by chance; drift must account for the deviation.
    centre, noise = plain_curves.mean(axis=0), plain_curves.std(axis=0)
    worst = np.argmax(np.abs(observed - centre) / np.where(noise > 0, noise, np.inf))
    lift, kept = observed[worst] - centre[worst], local[:, worst].mean() - centre[worst]
    if p_value <= SIGNIFICANCE or lift <= 0 or kept < lift / 2:
        return p_value, False, []
    finding = (
        f"K is {lift / centre[worst]:.1%} above random at r = {curve.radii[worst]:.3g}, but with "
        f"labels kept within neighbourhoods of {side:.3g}, p = {p_value:.2g}."
    )
    if lift > _STRONGEST_DRIFT * centre[worst]:
        larger = (
            "The cause is larger than that: a steep gradient, a second phase or coarse clusters."
        )
        return p_value, False, [f"{finding} {larger}"]
    drift = "The deviation is explained by a slow drift in composition, and is no sign of clusters."
    return p_value, True, [f"{finding} {drift}"]
