"""A measured point cloud: positions, with the mass or the species of each ion."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from napari_ripley.base.checks import as_positions, read_only
from napari_ripley.base.errors import InputError
from napari_ripley.data.formulas import Atoms, parse_formula
from napari_ripley.data.ranges import Range, as_ranges, assign_species, overlap_notes
from napari_ripley.data.species import (
    as_species,
    choose_solute,
    count_species,
    listing,
    species_from_codes,
)
from napari_ripley.running.memory import require_memory, select_rows
from napari_ripley.running.parallel import run_cancellable, run_with_progress
from napari_ripley.running.progress import Progress

# Windows bring in the compiler, whose import takes as long as reading ten million ions.
if TYPE_CHECKING:
    from napari_ripley.data.pattern import Pattern
    from napari_ripley.spatial.regions import Box, Cylinder, Sphere

_CODES_NOTE = (
    "The mass-to-charge values are a few codes and no spectrum, so each is taken as a species: "
)


@dataclass(frozen=True, eq=False, repr=False)
class Ions:
    """The ions of a specimen. `read` makes them from a file.

    Parameters
    ----------
    positions : (n, 3) array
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
        The crops made so far, in order.
    notes : tuple of str
        What was guessed, or is amiss. Patterns made from the ions carry them on.
    source : Path or None
        The file that was read.
    checksum : str or None
        Its SHA-256 at the time.
    """

    positions: np.ndarray
    species: Any = None
    mass_to_charge: np.ndarray | None = None
    _: KW_ONLY
    ranges: Sequence[Range] = ()
    regions: tuple[Box | Cylinder | Sphere, ...] = ()
    notes: tuple[str, ...] = ()
    source: Path | None = None
    checksum: str | None = None
    # The notes that new ranges make obsolete, and the options of `read` that made these ions.
    _range_notes: tuple[str, ...] = ()
    _read_options: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        positions = read_only(as_positions(self.positions))
        if not len(positions):
            raise InputError("There are no ions: positions is empty.")
        mass = None if self.mass_to_charge is None else _as_masses(self.mass_to_charge)
        ranges = as_ranges(self.ranges)
        species = None if self.species is None else as_species(self.species)
        for name, values in (("mass_to_charge", mass), ("species", species)):
            if values is not None and len(values) != len(positions):
                raise InputError(
                    f"{name} has {len(values):,} values for {len(positions):,} positions. "
                    "Give one for each ion."
                )
        added: tuple[str, ...] = ()
        if species is None and (ranges or mass is not None):
            species, added = _identify(mass, ranges, None)
        clean = {
            "positions": positions,
            "mass_to_charge": mass,
            "species": species,
            "ranges": ranges,
            "notes": (*self.notes, *added),
            "_range_notes": (*self._range_notes, *added),
        }
        for name, value in clean.items():
            object.__setattr__(self, name, value)

    def __len__(self) -> int:
        return len(self.positions)

    def __repr__(self) -> str:
        origin = "" if self.source is None else f" from {self.source.name}"
        if self.species is None:
            return f"Ions({len(self):,} ions{origin}, no species)"
        ranged = count_species(self.species).sum()
        names = listing(self.species.categories, 12)
        return f"Ions({len(self):,} ions{origin}, {ranged:,} ranged: {names})"

    def composition(self) -> pd.DataFrame:
        """Count the ions of each species. A molecular ion is one ion of its own species.

        Returns
        -------
        DataFrame
            A row for each species: ``species``, ``count``, ``fraction`` of the n ranged ions, and
            its counting ``error``, sqrt(fraction (1 - fraction) / n).
        """
        species = pd.Categorical([]) if self.species is None else self.species
        counts = count_species(species)
        total = max(counts.sum(), 1)
        fraction = counts / total
        error = np.sqrt(fraction * (1 - fraction) / total)
        return pd.DataFrame(
            {"species": species.categories, "count": counts, "fraction": fraction, "error": error}
        )

    def with_ranges(self, ranges: Iterable[Range], *, progress: Progress | None = None) -> Ions:
        """Return the same ions, with the species that `ranges` give them."""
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
            _read_options=self._read_options | {"ranges": ranges},
        )

    def crop(self, region: Box | Cylinder | Sphere, *, progress: Progress | None = None) -> Ions:
        """Return the ions inside a `Box`, a `Cylinder` or a `Sphere`."""
        from napari_ripley.spatial.regions import Box, Cylinder, Sphere

        if not isinstance(region, Box | Cylinder | Sphere):
            raise InputError(f"Crop with a Box, a Cylinder or a Sphere, not {region!r:.60}.")
        return run_cancellable(partial(self._within, region), progress, "Cropping")

    def _within(self, region: Box | Cylinder | Sphere) -> Ions:
        inside = region.contains(self.positions)
        if not inside.any():
            spans = ", ".join(
                f"{axis} from {values.min():.4g} to {values.max():.4g}"
                for axis, values in zip("xyz", self.positions.T, strict=True)
            )
            raise InputError(f"The region holds no ions. Move it to where they lie: {spans}.")
        require_memory(
            int(np.count_nonzero(inside)) * (4 * self.positions.itemsize + 2),
            "This crop",
            "Choose a smaller region.",
        )
        return replace(
            self,
            positions=select_rows(self.positions, inside),
            species=None if self.species is None else self.species[inside],
            mass_to_charge=None if self.mass_to_charge is None else self.mass_to_charge[inside],
            regions=(*self.regions, region),
        )

    def pattern(
        self,
        solute: str | Sequence[str] | None = None,
        *,
        include_unranged: bool = False,
        molecular: bool = True,
        progress: Progress | None = None,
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
        """
        work = partial(self._pattern, solute, include_unranged, molecular)
        return run_cancellable(work, progress, "Finding the specimen's outline")

    def _pattern(self, solute: Any, include_unranged: bool, molecular: bool) -> Pattern:
        from napari_ripley.data.pattern import Pattern
        from napari_ripley.spatial.inference import infer_window

        names, notes = self._solute_species(solute, molecular)
        positions, species = self.positions, self.species
        if species is None:
            is_solute = np.ones(len(self), bool)
        else:
            if not include_unranged and not (ranged := species.codes >= 0).all():
                require_memory(
                    int(np.count_nonzero(ranged)) * (3 * positions.itemsize + 4),
                    "Setting the ranged ions apart",
                    "Crop the data first, or keep the others with include_unranged.",
                )
                positions, species = select_rows(positions, ranged), species[ranged]
            is_solute = np.append(species.categories.isin(names), False)[species.codes]
        window = infer_window(self.positions, self.regions)
        all_notes = (*self.notes, *notes)
        return Pattern(positions, is_solute, window, species=species, solute=names, notes=all_notes)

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
        present = list(self.species.categories[count_species(self.species) > 0])
        if solute is None and any(note.startswith(_CODES_NOTE) for note in self._range_notes):
            return present, ["No code was chosen, so all points are solute."]
        atoms: dict[str, Atoms] = {name: parse_formula(name) for name in self.species.categories}
        # A label that one range spells out and another does not keeps its atoms.
        for item in sorted(self.ranges, key=lambda item: bool(item.atoms)):
            atoms[item.name] = item.atoms or ()
        return choose_solute([] if solute is None else solute, atoms, present, molecular=molecular)


def _as_masses(values: Any) -> np.ndarray:
    try:
        mass = np.asarray(values)
        if mass.ndim != 1 or mass.dtype.kind == "c":
            raise TypeError(f"it has shape {mass.shape} and type {mass.dtype}")
        single = mass.dtype.kind == "f" and mass.dtype.itemsize == 4
        return read_only(np.ascontiguousarray(mass, np.float32 if single else np.float64))
    except (TypeError, ValueError) as error:
        raise InputError(f"mass_to_charge must be one number for each ion: {error}.") from None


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
        return coded, () if coded is None else (f"{_CODES_NOTE}{listing(coded.categories, 12)}.",)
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
