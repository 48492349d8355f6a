"""Split a pattern into its bulk and its features."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import ndimage

from napari_ripley.base.errors import InputError
from napari_ripley.base.stored import stored
from napari_ripley.data.pattern import Pattern
from napari_ripley.running.memory import select_rows
from napari_ripley.spatial.holes import VoxelMask, without
from napari_ripley.surveying.lines import find_lines, find_lines_beside
from napari_ripley.surveying.maps import SOLUTE, Candidate, Maps, lookup
from napari_ripley.surveying.margins import (
    Cut,
    absorb_slivers,
    add_free_zones,
    add_troughs,
    cut_out,
)
from napari_ripley.surveying.measures import as_table, measure
from napari_ripley.surveying.phases import find_bands, find_caps, find_phases
from napari_ripley.surveying.poles import Density, find_poles
from napari_ripley.surveying.sheets import find_sheets
from napari_ripley.surveying.wording import describe_doubtful_line

# All set by judgement.
_FEWEST_IONS = 20_000
_MOST_ROUNDS = 4
_LEAST_BULK = 0.1
_MOST_IN_SHELL = 0.15


@stored("Features", "labels", "table", "origin", "voxel", "volume", "notes")
@dataclass(frozen=True, eq=False)
class Features:
    """What a survey found.

    Attributes
    ----------
    labels : (n,) array of unsigned int
        For each point of the pattern, 0 in the bulk, or the number of its feature.
    table : pandas.DataFrame
        A row for each feature, with the columns that docs/survey.md lists.
    origin, voxel : (3,) array
        The lowest corner of `volume` and the sides of its voxels, in nm.
    volume : 3D array of unsigned int
        The label of each voxel. A point beyond the grid has that of the nearest.
    notes : tuple of str
        What is like a feature, but is left in the bulk.
    """

    labels: np.ndarray
    table: pd.DataFrame
    origin: np.ndarray
    voxel: np.ndarray
    volume: np.ndarray
    notes: tuple[str, ...] = ()


def why_not_searched(pattern: Pattern) -> str | None:
    """Say what keeps a pattern from being searched for features, if anything does."""
    if pattern.n_solute == len(pattern):
        return "there are no host ions"
    return f"there are under {_FEWEST_IONS:,} points" if len(pattern) < _FEWEST_IONS else None


def find_features(pattern: Pattern, threads: int = 1) -> Features:
    """Find, name and measure the boundaries, lines, phases, caps and poles of a pattern.

    Parameters
    ----------
    pattern : Pattern
        With z along the depth. Without hosts, or with under 20,000 points, it has no features.
    threads : int
        How many threads may work. The result does not depend on it.

    Returns
    -------
    Features

    Examples
    --------
    >>> import numpy as np, napari_ripley as nr
    >>> from napari_ripley.surveying.detection import find_features
    >>> rng = np.random.default_rng(0)
    >>> points = rng.uniform(0, 15, (100_000, 3))
    >>> chance = np.where(abs(points[:, 2] - 7) < 1, 0.3, 0.02)
    >>> table = find_features(nr.Pattern(points, rng.random(100_000) < chance)).table
    >>> table.kind.tolist(), table.width.round().tolist()
    (['boundary'], [2.0])
    """
    cuts: list[Cut] = []
    notes: tuple[str, ...] = ()
    if why_not_searched(pattern) is None:
        maps = Maps(pattern, threads)
        cuts = _search(maps)
        notes = _doubts(maps)
    if not cuts:
        labels, volume = np.zeros(len(pattern), np.uint8), np.zeros((1, 1, 1), np.uint8)
        window = pattern.window
        table = as_table(pattern, [])
        return Features(labels, table, window.bounds[0], window.sides, volume, notes)
    volume = maps.labels.astype(np.min_scalar_type(len(cuts)))
    labels, n_ions = np.empty(len(pattern), volume.dtype), np.zeros(len(cuts) + 1, int)
    for rows, voxels in maps.chunks():
        labels[rows] = volume.ravel()[voxels]
        n_ions += np.bincount(labels[rows], minlength=len(n_ions))
    table = as_table(pattern, measure(maps, cuts, n_ions))
    return Features(labels, table, maps.origin, np.full(3, maps.voxel), volume, notes)


def _doubts(maps: Maps) -> tuple[str, ...]:
    """Describe the first doubtful line that is still in the bulk."""
    for line in maps.doubtful_lines.values():
        if lookup(maps.free, line.points).mean() > 0.5:
            center = maps.origin + (line.points.mean(axis=0) + 0.5) * maps.voxel
            return (describe_doubtful_line(center, line.length * maps.voxel),)
    return ()


def _search(maps: Maps) -> list[Cut]:
    """Set aside what stands out, and look again at the rest, until nothing does."""
    cuts: list[Cut] = []
    density, widened = Density(maps), 0
    solids = [
        partial(find, maps, k) for find in (find_caps, find_phases) for k in maps.channels[::-1]
    ]
    thin = [
        partial(find, maps, k) for find in (_find_boundaries, find_lines) for k in maps.channels
    ]
    detectors = [*solids, partial(find_poles, maps, density), *thin]
    for _ in range(_MOST_ROUNDS):
        _apply(maps, detectors, cuts)
        if widened < len(cuts):
            add_free_zones(maps, cuts[widened:])
            add_troughs(maps, cuts[widened:])
            absorb_slivers(maps)
            maps.refresh()
            widened = len(cuts)
        # Last, since the free zone of another feature is poor in solute too.
        if not _apply(
            maps, [partial(find_bands, maps), partial(find_phases, maps, SOLUTE, -1)], cuts
        ):
            break
    return cuts


def _find_boundaries(maps: Maps, channel: int) -> list[Candidate]:
    sheets = find_sheets(maps, channel)
    return sheets and [*find_lines_beside(maps, sheets), *sheets]


def _apply(maps: Maps, detectors: Sequence[Callable[[], list[Candidate]]], cuts: list[Cut]) -> bool:
    """Run the detectors in turn until none finds more, and tell whether any did."""
    before, idle, turn = len(cuts), 0, 0
    while idle < len(detectors) and maps.free.sum() > _LEAST_BULK * maps.inside.sum():
        count = len(cuts)
        for candidate in detectors[turn % len(detectors)]():
            if _is_new(maps, candidate) and not _is_shell(maps, candidate):
                cuts.append(cut_out(maps, candidate, len(cuts) + 1))
        if len(cuts) == count:
            idle, turn = idle + 1, turn + 1
        else:
            idle = 0
            maps.refresh()
    return len(cuts) > before


def _is_new(maps: Maps, candidate: Candidate) -> bool:
    return len(candidate.points) > 0 and lookup(maps.free, candidate.points).mean() > 0.25


def _is_shell(maps: Maps, candidate: Candidate) -> bool:
    """Tell whether a slight enrichment in another element only follows the solute's."""
    if candidate.channel == SOLUTE or candidate.kind == "phase":
        return False
    own, solute = (maps.view(channel, 0) for channel in (candidate.channel, SOLUTE))
    if np.median(lookup(own.concentration, candidate.points)) - own.baseline > _MOST_IN_SHELL:
        return False
    near = ndimage.maximum_filter(solute.score > 5, 7)
    return lookup(near, candidate.points).mean() > (1 + near[maps.free].mean()) / 2


def bulk_of(pattern: Pattern, features: Features, set_aside: Collection[int]) -> Pattern:
    """Return what is left of a pattern without some of its features.

    Parameters
    ----------
    pattern : Pattern
        The pattern that was surveyed.
    features : Features
        Its features. The table is not used.
    set_aside : collection of int
        The numbers of the features to leave out. With none, `pattern` itself is returned.

    Returns
    -------
    Pattern
        In a window with holes.

    Examples
    --------
    >>> import numpy as np, napari_ripley as nr
    >>> from napari_ripley.surveying.detection import bulk_of, find_features
    >>> rng = np.random.default_rng(0)
    >>> points = rng.uniform(0, 15, (100_000, 3))
    >>> chance = np.where(abs(points[:, 2] - 7) < 1, 0.3, 0.02)
    >>> pattern = nr.Pattern(points, rng.random(100_000) < chance)
    >>> round(bulk_of(pattern, find_features(pattern), [1]).solute_fraction, 2)
    0.02
    """
    if not len(set_aside):
        return pattern
    kept = ~_chosen(pattern, features, set_aside)
    return _part(pattern, features, kept, "The bulk")


def feature_of(pattern: Pattern, features: Features, number: int) -> Pattern:
    """Return one feature, with its margin, as a pattern of its own.

    Parameters
    ----------
    pattern : Pattern
        The pattern that was surveyed.
    features : Features
        Its features. The table is not used.
    number : int
        The feature's number, from 1.

    Returns
    -------
    Pattern
        In the part of the window that the feature takes up.

    Examples
    --------
    >>> import numpy as np, napari_ripley as nr
    >>> from napari_ripley.surveying.detection import feature_of, find_features
    >>> rng = np.random.default_rng(0)
    >>> points = rng.uniform(0, 15, (100_000, 3))
    >>> chance = np.where(abs(points[:, 2] - 7) < 1, 0.3, 0.02)
    >>> pattern = nr.Pattern(points, rng.random(100_000) < chance)
    >>> feature_of(pattern, find_features(pattern), 1).solute_fraction > 0.08
    True
    """
    return _part(pattern, features, _chosen(pattern, features, [number]), f"Feature {number}")


def _chosen(pattern: Pattern, features: Features, numbers: Collection[int]) -> np.ndarray:
    """Return, for each label, whether it is among the numbers."""
    if len(features.labels) != len(pattern):
        raise InputError("These features are another pattern's. Survey this one first.")
    labels = range(int(features.volume.max()) + 1)
    for number in numbers:
        if isinstance(number, bool) or number not in labels[1:]:
            known = f"Choose from 1 to {labels[-1]}." if labels[-1] else "The survey found none."
            raise InputError(f"There is no feature {number!r}. {known}")
    return np.isin(labels, list(numbers))


def _part(pattern: Pattern, features: Features, kept: np.ndarray, name: str) -> Pattern:
    rows = kept[features.labels]
    is_solute = select_rows(pattern.is_solute, rows)
    if not is_solute.any():
        raise InputError(
            f"{name} holds no solute, so there is nothing to analyse in it. Choose another solute, "
            "or another part of the specimen."
        )
    species = pattern.species
    if species is not None:
        species = pd.Categorical.from_codes(select_rows(species.codes, rows), dtype=species.dtype)
    holes = VoxelMask(features.origin, features.voxel, ~kept[features.volume])
    return Pattern(
        select_rows(pattern.positions, rows),
        is_solute,
        without(pattern.window, holes),
        species=species,
        solute=pattern.solute,
        notes=pattern.notes,
        _atoms=pattern._atoms,
        _colours=pattern._colours,
        _is_bulk=bool(kept[0]),
    )
