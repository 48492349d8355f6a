"""Work out the composition from a pattern and the values of its estimate."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from napari_ripley.base.quantities import IONIC
from napari_ripley.base.wording import Remark, joined
from napari_ripley.data.corrected import beside, corrected_tally
from napari_ripley.data.pattern import Pattern
from napari_ripley.data.tally import Tally
from napari_ripley.estimation.composition import departures
from napari_ripley.estimation.composition.mixing import Levels
from napari_ripley.estimation.composition.mixture import CorrectedMixture, Mixture, Value
from napari_ripley.estimation.composition.result import PHASES, Composition, in_order
from napari_ripley.estimation.composition.surroundings import PROFILE_REACH, Phases
from napari_ripley.estimation.composition.tally import N_RINGS, count_by_surroundings
from napari_ripley.running.progress import Progress, portion

_MOST_KINDS = 300
"""More species than this are labels, such as cluster numbers. Set by judgement."""
_FEWEST_BLOCKS = 1.5
"""With clusters in fewer blocks, in effect, the jackknife has nothing to compare."""


def compose(
    pattern: Pattern,
    values: Mapping[str, Value],
    level: float,
    progress: Progress | None = None,
    threads: int = 1,
) -> tuple[Composition, list[str]]:
    """Return the composition of clusters with these estimated values, and the notes on it."""
    names = ("cluster_concentration", "background_concentration", "weighted_radius")
    if pattern.species is None or not values.keys() >= set(names):
        return Composition(), []
    rich, poor, radius = (values[name] for name in names)
    tally = Tally(pattern, unranged="(unranged)")
    if len(tally) > _MOST_KINDS:
        return Composition(), [f"No composition is given for more than {_MOST_KINDS} species."]
    faint = ["No composition is given, since too few clusters stand out from the matrix."]
    if rich[0] <= max(poor[0], pattern.solute_fraction) or radius[0] <= 0:
        return Composition(), faint
    phases = Phases(rich[0], poor[0], radius[0], pattern.spacing)
    counts = count_by_surroundings(pattern, tally, phases, portion(progress, 0, 0.5), threads)
    levels = Levels(counts.levels, tally.is_solute)
    elements = tally.elements
    atoms = tally.atoms
    mixture = Mixture(levels, atoms, tally.totals)
    if mixture.n_blocks < _FEWEST_BLOCKS or not np.isfinite(mixture.at(rich[0], poor[0])).all():
        return Composition(), faint

    members = (atoms > 0) * 1.0
    # The main element makes way for every other, so it shows whatever they do.
    minor = np.arange(len(elements)) != np.argmax(mixture.mean[0] * ~tally.is_solute @ atoms)
    mixed = departures.scattered(counts, members)
    elsewhere = departures.patchy(counts, members)
    signs = departures.layering(levels, members) * minor * ~mixed
    signs[elsewhere & (signs < 0)] = 0  # other precipitates keep their distance from the clusters
    layered = bool(signs.any() or elsewhere.any())
    columns, margins = mixture.intervals(rich, poor, level, layered=layered)
    order = np.argsort(-columns["cluster"], kind="stable")

    def named(chosen: np.ndarray) -> tuple[str, ...]:
        return tuple(elements[index] for index in order if chosen[index])

    table = pd.DataFrame({"element": elements, **columns})
    distances = (np.arange(N_RINGS) + 0.5) * PROFILE_REACH * radius[0] / N_RINGS
    found = Composition(
        beside(table.iloc[order], table, *PHASES).reset_index(drop=True),
        in_order(tally.table(distances, counts.rings), table["element"][order]),
        margins[:, order][:, :, order],
        layered=named(signs != 0),
        mixed=named(mixed),
        elsewhere=named(elsewhere & minor),
    )
    if (corrected := corrected_tally(pattern)) is not None:
        counts = count_by_surroundings(
            pattern, corrected, phases, portion(progress, 0.5, 1), threads
        )
        by_mass = CorrectedMixture(Levels(counts.levels, corrected.is_solute), corrected)
        profile = corrected.table_beside(found.profile, distances, counts.rings)
        found = by_mass.applied(replace(found, profile=profile), rich, poor, level, layered=layered)
    molecular = atoms.sum(axis=1).max() > 1 and pattern._percent == IONIC
    return found, _notes(found, named(signs > 0), named(signs < 0), molecular=molecular)


def _notes(
    found: Composition, outer: tuple[str, ...], inner: tuple[str, ...], *, molecular: bool
) -> list[str]:
    notes: list[str] = []
    if molecular:
        notes.append(
            Remark(
                "The composition is of atoms, with molecular ions split. The cluster and "
                "background concentrations count each solute ion once, so they differ from its "
                "sums."
            )
        )
    if found.layered:
        sides = [(outer, "further out"), (inner, "further in")]
        where = ", and ".join(f"{joined(names)} {side}" for names, side in sides if names)
        notes.append(
            f"The clusters are not uniform, with {where} than the solute as a whole: they have a "
            "core and a shell, or small ones differ from large. Their composition is a mean over "
            "the part that is rich in solute, with wider intervals, and a shell beyond that part "
            "counts as matrix. See the composition by distance."
        )
    if found.mixed:
        notes.append(
            f"The clusters differ from one another in their shares of {joined(found.mixed)}, and "
            "their composition is a mean over all. If they are of two kinds, estimate each with "
            "its own solute."
        )
    if found.elsewhere:
        notes.append(
            f"Away from these clusters the host is patchy in {joined(found.elsewhere)}, as with "
            "precipitates of another kind. The matrix's composition includes those."
        )
    return notes
