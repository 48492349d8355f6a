"""A measured point cloud: positions, with the mass or the species of each ion."""

from __future__ import annotations

import uuid
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from napari_ripley.base.checks import as_positions, read_only
from napari_ripley.base.errors import InputError
from napari_ripley.base.seam import call_above
from napari_ripley.base.stored import stored
from napari_ripley.base.wording import Remark, counted, warnings_and_remarks
from napari_ripley.data.atoms import split_ions
from napari_ripley.data.colours import colours_of
from napari_ripley.data.formulas import Atoms
from napari_ripley.data.labels import atoms_by_name, notes_on_names
from napari_ripley.data.ranges import Range, as_ranges, assign_species, overlap_notes
from napari_ripley.data.species import (
    as_species,
    choose_solute,
    count_species,
    listing,
    species_from_codes,
)
from napari_ripley.data.split_rows import SplitRows
from napari_ripley.running.memory import require_memory, select_rows
from napari_ripley.running.parallel import run_cancellable, run_with_progress, side_by_side
from napari_ripley.running.progress import Progress
from napari_ripley.spatial.cell import Cell

# Windows bring in the compiler, whose import takes as long as reading ten million ions.
if TYPE_CHECKING:
    from napari_ripley.data.pattern import Pattern
    from napari_ripley.spatial.cuts import Region, Solid, Step
    from napari_ripley.spatial.windows import Window

_MOST_FRACTIONAL_LABELS = 32
_MOST_HELD_TWICE = 20_000_000
"""Ions. Those of a larger file share their positions with its pattern, at some cost in time."""


@stored(
    "Ions",
    *("positions", "species", "mass_to_charge", "ranges", "regions", "notes", "source", "checksum"),
    range_notes="_range_notes",
    read_options="_read_options",
    has_codes="_has_codes",
    whole="_whole",
    cell="_cell",
    is_proposed="_is_proposed",
    simulation="_simulation",
)
@dataclass(frozen=True, eq=False, repr=False)
class Ions:
    """The ions of a specimen. `read` makes them from a file.

    Parameters
    ----------
    positions : (n, 3) array of float
        x, y and z, in nm.
    species : sequence of n labels, optional
        Kept as a pandas ``Categorical`` of text, which is missing for unranged ions.
    mass_to_charge : (n,) array, optional
        In Da. Without `species` or `ranges`, values that are only a few codes become species.
    ranges : sequence of Range, optional
        They give the species where `species` is left out.

    Attributes
    ----------
    regions : tuple
        What each crop and exclusion so far kept, in order. An exclusion is the outside of its
        ``.region``, so `crop` takes every step again.
    notes : tuple of str
        What was guessed, or is amiss. Patterns made from the ions carry them on.
    source : Path or None
        The file that was read.
    checksum : str or None
        Its SHA-256 at the time.

    Examples
    --------
    >>> import napari_ripley as nr
    >>> ranges = [nr.Range(23.5, 24.5, "Mg"), nr.Range(26.5, 27.5, "Al")]
    >>> nr.Ions([[0, 0, 0], [1, 0, 0], [0, 1, 1]], mass_to_charge=[24, 27, 99], ranges=ranges)
    Ions(3 ions, 2 ranged: Mg, Al)
    """

    positions: np.ndarray
    species: Any = None
    mass_to_charge: np.ndarray | None = None
    _: KW_ONLY
    ranges: Sequence[Range] = ()
    regions: tuple[Step, ...] = ()
    notes: tuple[str, ...] = ()
    source: Path | None = None
    checksum: str | None = None
    _range_notes: Any = None
    """The notes that new ranges make obsolete. None until the species are first looked at."""
    _read_options: dict[str, Any] = field(default_factory=dict)
    """The options of `read` that made these ions."""
    _has_codes: bool = False
    """Whether the species are only the distinct values of `mass_to_charge`."""
    _whole: Window | None = None
    """The window before the first exclusion or slab. That step and all later ones cut it."""
    _cell: Cell | None = None
    """That of a simulation's snapshot."""
    _is_proposed: bool = False
    """Whether the ranges are the spectrum's proposal."""
    _simulation: Any = None
    """The `Simulation` whose ions these are."""

    def __post_init__(self) -> None:
        positions = read_only(as_positions(self.positions))
        if not len(positions):
            raise InputError("There are no ions: positions is empty.")
        mass = None if self.mass_to_charge is None else _as_masses(self.mass_to_charge)
        ranges = as_ranges(self.ranges)
        if mass is None and self.species is not None:
            _refuse_masses_as_species(self.species, ranges)
        species = None if self.species is None else as_species(self.species)
        for name, values in (("mass_to_charge", mass), ("species", species)):
            if values is not None and len(values) != len(positions):
                raise InputError(
                    f"{name} has {len(values):,} values for {len(positions):,} positions. "
                    "Give one for each ion."
                )
        added: tuple[str, ...] = ()
        has_codes = self._has_codes
        if species is None and (ranges or mass is not None):
            species, added = _identify(mass, ranges, None)
            has_codes = species is not None and not ranges
        elif species is not None and not ranges and self._range_notes is None:
            added = notes_on_names(atoms_by_name(list(species.categories)))
        vars(self).update(
            positions=positions,
            mass_to_charge=mass,
            species=species,
            ranges=ranges,
            notes=(*self.notes, *added),
            _range_notes=(*(self._range_notes or ()), *added),
            _has_codes=has_codes,
        )

    def __len__(self) -> int:
        return len(self._rows)

    if not TYPE_CHECKING:  # which would then take any name for an attribute

        def __getattr__(self, name: str) -> Any:
            if name == "positions" and (split := vars(self).get("_split")) is not None:
                vars(self)[name] = read_only(split.joined())
                vars(self).pop("_split", None)
            return object.__getattribute__(self, name)

    @property
    def _rows(self) -> Any:
        """The positions, or `SplitRows` of them until somebody asks for the whole array."""
        return vars(self).get("_split") or self.positions

    def __repr__(self) -> str:
        size = counted(len(self), "ion")
        origin = "" if self.source is None else f" from {self.source.name}"
        if self.species is None:
            return f"Ions({size}{origin}, no species)"
        ranged = self._species_counts.sum()
        names = listing(self.species.categories, 12)
        return f"Ions({size}{origin}, {ranged:,} ranged: {names})"

    def composition(self, *, atoms: bool = False) -> pd.DataFrame:
        """Count the ions of each species, or the atoms of each element.

        Parameters
        ----------
        atoms : bool
            Whether molecular ions are split into their elements, as the ranges or else their names
            give them. Otherwise each is one ion of its own species.

        Returns
        -------
        DataFrame
            A row for each species: ``species``, ``count``, ``fraction`` of the n ranged ions, and
            its counting ``error``, sqrt(fraction (1 - fraction) / n). With `atoms`, the first
            column is ``element``, the others are of atoms, and the error allows for the atoms of
            one ion arriving together. A label, such as C1 or CF680, counts as one atom of itself.

        Examples
        --------
        >>> import numpy as np, napari_ripley as nr
        >>> nr.Ions(np.eye(4, 3), ["Al", "Al", "Al", "Mg"]).composition()["fraction"].tolist()
        [0.75, 0.25]
        >>> oxide = nr.Ions(np.eye(3), ["Ti", "TiO", "TiO2"]).composition(atoms=True)
        >>> oxide["element"].tolist(), oxide["count"].tolist()
        (['Ti', 'O'], [3, 3])
        """
        species = pd.Categorical([]) if self.species is None else self.species
        parts = [self._atoms[name] if atoms else () for name in species.categories]
        found = split_ions(self._species_counts, species.categories, parts)
        columns = ("element" if atoms else "species", "count", "fraction", "error")
        return pd.DataFrame(dict(zip(columns, found, strict=True))).fillna(0)

    def with_ranges(self, ranges: Iterable[Range], *, progress: Progress | None = None) -> Ions:
        """Return the same ions, with the species that `ranges` give them.

        Parameters
        ----------
        ranges : sequence of Range
        progress : callable, optional
            Called with the fraction done and the step. Returning False cancels.

        Returns
        -------
        Ions

        Examples
        --------
        >>> import numpy as np, napari_ripley as nr
        >>> ions = nr.Ions(np.eye(3), mass_to_charge=[24.1, 23.9, 27.0])
        >>> ions.with_ranges([nr.Range(23.5, 24.5, "Mg")])
        Ions(3 ions, 2 ranged: Mg)
        """
        return run_with_progress(partial(self._ranged, as_ranges(ranges)), progress, "Ranging")

    def _ranged(self, ranges: Sequence[Range], progress: Progress) -> Ions:
        species, added = _identify(self.mass_to_charge, ranges, progress)
        kept = [note for note in self.notes if note not in self._range_notes]
        return replace(
            self,
            species=species,
            ranges=ranges,
            notes=(*kept, *added),
            _range_notes=added,
            _has_codes=species is not None and not ranges,
            _read_options=self._read_options | {"ranges": ranges},
            _is_proposed=False,
        )

    def _noted(self, notes: Sequence[str]) -> Ions:
        """Add notes that new ranges make obsolete."""
        return replace(self, notes=(*self.notes, *notes), _range_notes=(*self._range_notes, *notes))

    def crop(self, region: Step, *, progress: Progress | None = None) -> Ions:
        """Keep the ions inside a region, or on its surface.

        Parameters
        ----------
        region : Box, Cylinder, Sphere or Slab
            In nm. Or any entry of `regions`, to take that step again.
        progress : callable, optional
            Called with the fraction done and the step. Returning False cancels.

        Returns
        -------
        Ions

        Examples
        --------
        >>> import numpy as np, napari_ripley as nr
        >>> len(nr.Ions(np.eye(4, 3)).crop(nr.Sphere((0, 0, 0), 0.5)))
        1
        """
        from napari_ripley.spatial.cuts import Step

        if not isinstance(region, Step):
            raise InputError(
                f"Crop with a Box, a Cylinder, a Sphere or a Slab, not {region!r:.60}."
            )
        return run_cancellable(partial(self._within, region), progress, "Cropping")

    def exclude(self, region: Region, *, progress: Progress | None = None) -> Ions:
        """Drop the ions that `crop` would keep. The region is cut out of the window too.

        Parameters
        ----------
        region : Box, Cylinder, Sphere or Slab
            In nm. It may reach beyond the specimen, and overlap other regions.
        progress : callable, optional
            Called with the fraction done and the step. Returning False cancels.

        Returns
        -------
        Ions

        Examples
        --------
        >>> import numpy as np, napari_ripley as nr
        >>> ions = nr.Ions(np.random.default_rng(0).random((20_000, 3)) * 10)
        >>> rest = ions.exclude(nr.Slab(5, normal=(0, 0, 1), thickness=2))
        >>> round(len(rest), -3), round(rest.pattern().window.volume, -1)
        (16000, 800.0)
        """
        from napari_ripley.spatial.cuts import Outside

        return run_cancellable(partial(self._within, Outside(region)), progress, "Excluding")

    def _within(self, step: Step) -> Ions:
        from napari_ripley.spatial.cuts import Outside, Solid

        kept = step.contains(self.positions)
        if not kept.any():
            spans = ", ".join(
                f"{axis} from {values.min():.4g} to {values.max():.4g}"
                for axis, values in zip("xyz", self.positions.T, strict=True)
            )
            if isinstance(step, Outside):
                raise InputError(f"The region holds all ions. Exclude less of them: {spans}.")
            raise InputError(f"The region holds no ions. Move it to where they lie: {spans}.")
        require_memory(
            int(np.count_nonzero(kept)) * (4 * self.positions.itemsize + 2),
            "A copy of the ions that are kept",
            "Crop to a smaller region.",
        )
        whole = self._whole
        notes = self.notes
        if not isinstance(step, Solid) and self._n_uncut == len(self.regions):
            # The ions that are left cannot show a small hole. Points that span no volume are
            # refused when a pattern needs their window.
            with suppress(InputError):
                whole = self._window
        if isinstance(step, Outside) and kept.all():
            notes += (f"An excluded region, {step.region.describe()}, held no ions.",)
        return replace(
            self,
            positions=select_rows(self.positions, kept),
            species=None if self.species is None else self.species[kept],
            mass_to_charge=None if self.mass_to_charge is None else self.mass_to_charge[kept],
            regions=(*self.regions, step),
            notes=notes,
            _whole=whole,
        )

    def pattern(
        self,
        solute: str | Sequence[str] | None = None,
        *,
        include_unranged: bool = False,
        molecular: bool = True,
        window: Solid | None = None,
        spectrum: Any = None,
        correct: bool = True,
        progress: Progress | None = None,
        _threads: int = 1,
    ) -> Pattern:
        """Mark the solute, and infer the specimen's window from all ions.

        Parameters
        ----------
        solute : str or sequence of str
            Species or elements, in any case. ``"all"`` takes every species. It can be left out
            for points that have no named species, which are then all solute.
        include_unranged : bool
            Whether ions outside every range are kept, as host ions.
        molecular : bool
            Whether an element also selects the molecular ions that contain it, so that ``"Ti"``
            takes TiO and TiO2. Each counts as one solute ion.
        window : Box, Cylinder or Sphere, optional
            Where ions could have been observed, in nm, if you know it. It must hold them all.
            What was cropped away or excluded is cut out of it.
        spectrum : Spectrum, optional
            A fit by `spectrum`, of these ions or of the run that they were cropped from. Left out,
            ions with masses are fitted here.
        correct : bool
            Whether the compositions of all results are corrected by that fit, for background,
            tails and overlaps. The solute is marked by the ranges either way.
        progress : callable, optional
            Called with the fraction done and the step. Returning False cancels.

        Returns
        -------
        Pattern

        Examples
        --------
        >>> import numpy as np, napari_ripley as nr
        >>> positions = np.random.default_rng(0).random((3000, 3)) * 10
        >>> ions = nr.Ions(positions, np.resize(["Fe", "Ti", "TiO"], 3000))
        >>> pattern = ions.pattern("Ti", window=nr.Box(0, 10))
        >>> pattern.solute, pattern.n_solute
        (('Ti', 'TiO'), 2000)
        """
        from napari_ripley.spatial.cuts import Solid

        if window is not None and not isinstance(window, Solid):
            raise InputError(f"window must be a Box, a Cylinder or a Sphere, not {window!r:.60}.")
        if spectrum is not None and (self.mass_to_charge is None or not hasattr(spectrum, "peaks")):
            raise InputError("spectrum takes what spectrum(ions) returns, for ions with masses.")
        fitting = {"spectrum": spectrum, "correct": bool(correct), "threads": _threads}
        work = partial(self._pattern, solute, include_unranged, molecular, window, **fitting)
        return run_cancellable(work, progress, "Finding the specimen's outline")

    def _pattern(
        self,
        solute: Any,
        include_unranged: bool,
        molecular: bool,
        window: Window | None,
        *,
        spectrum: Any,
        correct: bool,
        twin: Pattern | None = None,
        threads: int = 1,
    ) -> Pattern:
        """A `twin` was made in the same way but for its solute, and shares its points."""
        from napari_ripley.data.pattern import Pattern, n_repeated
        from napari_ripley.spatial.cuts import cut_window

        def outline() -> Window:
            if window is None:
                return self._window
            return cut_window(window, self.regions, self.positions) if twin is None else twin.window

        def points() -> tuple[np.ndarray, Any, dict[str, Any]]:
            if twin is None:
                positions, species = self._taking_part(include_unranged)
                return positions, species, {"_n_repeated": n_repeated(positions)}
            known = {"_n_repeated": twin._n_repeated, "_inside": twin._inside}
            return twin.positions, twin.species, known

        names, notes = self._solute_species(solute, molecular)
        solid, (spectrum, failure), (positions, species, known) = side_by_side(
            3 if threads > 1 else 1,  # the first two often wait for Python, so the third fits in
            outline,
            lambda: self._fitted if spectrum is None else (spectrum, ()),
            points,
        )
        on_spectrum = failure * correct if spectrum is None else spectrum.notes
        warnings, remarks = warnings_and_remarks([*self.notes, *on_spectrum])
        pattern = Pattern(
            positions,
            _is_among(species, names, len(positions)),
            solid,
            species=species,
            solute=names,
            notes=(*warnings, *notes, *remarks),
            _window_given=window is not None,
            _atoms=self._atoms,
            _colours=colours_of(self) if self.ranges else None,
            _cell=self._cell,
            _ions=None if spectrum is None else self,
            _spectrum=spectrum,
            _correct=correct,
            _known=known,
        )
        vars(pattern)["_made_from"] = self._identity
        is_held_twice = "positions" in vars(self) and len(pattern) < len(self)
        if is_held_twice and self.source and len(self) > _MOST_HELD_TWICE:
            vars(self)["_split"] = SplitRows(self.positions, self.species.codes >= 0, positions)
            vars(self).pop("positions", None)
        return pattern

    @cached_property
    def _fitted(self) -> tuple[Any, tuple[str, ...]]:
        """The fit of the spectrum, or None with any note on why there is none."""
        if self.mass_to_charge is None or self.species is None or self._has_codes:
            return None, ()
        try:
            return call_above("spectrum", self), ()
        except InputError as error:
            return None, (Remark(f"Compositions are raw, as the ranges give them. {error}"),)

    def _taking_part(self, include_unranged: bool) -> tuple[np.ndarray, Any]:
        """Return the positions and the species of a pattern's ions."""
        species = self.species
        if species is None or include_unranged or self._species_counts.sum() == len(self):
            return self.positions, species
        ranged = species.codes >= 0
        if isinstance(split := self._rows, SplitRows):
            return split.kept, species[ranged]
        require_memory(
            int(np.count_nonzero(ranged)) * (3 * self.positions.itemsize + 4),
            "Setting the ranged ions apart",
            "Crop the data first, or keep the others with include_unranged.",
        )
        return select_rows(self.positions, ranged), species[ranged]

    @cached_property
    def _window(self) -> Window:
        from napari_ripley.spatial.cuts import Solid, cut_window
        from napari_ripley.spatial.inference import infer_window

        cell = self._cell
        if cell is not None and cell.is_window:
            return cut_window(cell.window, self.regions, self.positions)
        cuts = self.regions[self._n_uncut :]
        whole = self._whole if cuts else None
        if whole is None:
            crops: list[Window] = [step for step in self.regions if isinstance(step, Solid)]
            crops += [cell.window] if cell is not None and cell.periodic.all() else []
            whole = infer_window(self.positions, crops)
        return cut_window(whole, cuts, self.positions)

    @property
    def _n_uncut(self) -> int:
        """How many steps came before the first exclusion or slab."""
        from napari_ripley.spatial.cuts import Solid

        solid = [isinstance(step, Solid) for step in self.regions]
        return [*solid, False].index(False)

    def _stated_window(self, pattern: Pattern) -> Solid | None:
        """Return a ``window=`` that gives this pattern's window, if one was stated."""
        from napari_ripley.spatial.cuts import CutWindow, Solid, cut_window

        window = pattern.window
        whole = window.base if isinstance(window, CutWindow) else window
        if not (pattern._window_given and isinstance(whole, Solid)):
            return None
        # A pattern made by hand may have been given a window that lacks the cuts.
        return whole if cut_window(whole, self.regions, self.positions).same_as(window) else None

    @cached_property
    def _species_counts(self) -> np.ndarray:
        return read_only(
            count_species(pd.Categorical([]) if self.species is None else self.species)
        )

    @cached_property
    def _identity(self) -> uuid.UUID:
        """Marks the patterns made from these ions, which then need no comparing."""
        return uuid.uuid4()

    def _gives(self, pattern: Pattern, *, trust_window: bool = False) -> bool:
        """Tell whether some call of `pattern` gives this one."""
        if vars(pattern).get("_made_from") != self._identity:
            positions, species = self._taking_part(len(pattern) == len(self))
            is_solute = _is_among(species, pattern.solute, len(positions))
            stated = trust_window or self._stated_window(pattern) is not None
            if not (
                np.array_equal(is_solute, pattern.is_solute)
                and np.array_equal(positions, pattern.positions)
                and (pattern._cell is None) == (self._cell is None or not self._cell.periodic.any())
                and (stated or pattern.window.same_as(self._window))
            ):
                return False
            vars(pattern)["_made_from"] = self._identity
        return True

    def _solute_species(self, solute: Any, molecular: bool) -> tuple[list[str], list[str]]:
        if self.species is None:
            bare = self.mass_to_charge is None
            if (solute is None and bare) or str(solute).casefold().strip("[(',)]") == "all":
                return [], ["The points have no species, so all of them are taken as solute."]
            remedy = "Name the table's species column" if bare else "Give a range file"
            causes = "".join(f"{note} " for note in self._range_notes)
            raise InputError(
                f"{causes}These ions have no species to choose a solute from. {remedy}, or choose "
                'the solute "all" to analyse every point.'
            )
        present = list(self.species.categories[self._species_counts > 0])
        if solute is None and self._has_codes:
            return present, ["No code was chosen, so all points are solute."]
        wanted = [] if solute is None else solute
        return choose_solute(wanted, self._atoms, present, molecular=molecular)

    @cached_property
    def _atoms(self) -> dict[str, Atoms]:
        """The atoms of every species, as its ranges or else its name give them."""
        atoms = atoms_by_name([] if self.species is None else list(self.species.categories))
        # A label that one range spells out and another does not keeps its atoms.
        for item in sorted(self.ranges, key=lambda item: bool(item.atoms)):
            atoms[item.name] = item.atoms or ()
        return atoms


def _is_among(species: Any, names: Sequence[str], count: int) -> np.ndarray:
    if species is None:
        return np.ones(count, bool)
    return np.append(species.categories.isin(names), False)[species.codes]


def _as_masses(values: Any) -> np.ndarray:
    try:
        mass = np.asarray(values)
        if mass.ndim != 1 or mass.dtype.kind == "c":
            raise TypeError(f"it has shape {mass.shape} and type {mass.dtype}")
        single = mass.dtype.kind == "f" and mass.dtype.itemsize == 4
        return read_only(np.ascontiguousarray(mass, np.float32 if single else np.float64))
    except (TypeError, ValueError) as error:
        raise InputError(f"mass_to_charge must be one number for each ion: {error}.") from None


def _refuse_masses_as_species(species: Any, ranges: Sequence[Range]) -> None:
    sample = np.empty(0)
    with suppress(TypeError, ValueError, LookupError):
        sample = sample if isinstance(species, pd.Categorical) else np.asarray(species[:10_000])
    if sample.dtype.kind not in "iuf" or sample.ndim != 1 or not sample.size:
        return
    if ranges or len(np.unique(sample[np.modf(sample)[0] > 0])) > _MOST_FRACTIONAL_LABELS:
        raise InputError(
            "The second argument of Ions is the species, and these look like masses. Pass them as "
            "mass_to_charge=, or turn them into text if they are labels."
        )


def _identify(
    mass: np.ndarray | None, ranges: Sequence[Range], progress: Progress | None
) -> tuple[pd.Categorical | None, tuple[str, ...]]:
    """Return the species that masses stand for, and what there is to say about them."""
    if mass is None:
        raise InputError(
            "These ions have no mass-to-charge values for ranges to apply to. Leave the ranges out."
        )
    if not ranges:
        coded = species_from_codes(mass)
        if coded is None:
            return None, ()
        return coded, (
            "The mass-to-charge values are a few codes and no spectrum, so each is taken as a "
            f"species: {listing(coded.categories, 12)}.",
        )
    species = assign_species(mass, ranges, progress)
    notes = overlap_notes(ranges)
    if missing := np.count_nonzero(np.isnan(mass)):
        notes += (f"{missing:,} ion(s) have no mass-to-charge value, and count as unranged.",)
    if (ranged := np.count_nonzero(species.codes >= 0)) < len(mass) / 2:
        notes += (
            f"Only {ranged:,} of the {len(mass):,} ions lie in a range. Check that the ranges "
            "belong to these data.",
        )
    return species, notes
