"""Points in a window, each either solute or host: what every analysis takes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from napari_ripley.base.checks import as_positions, read_only
from napari_ripley.base.errors import InputError
from napari_ripley.base.quantities import ATOMIC, IONIC
from napari_ripley.base.stored import stored
from napari_ripley.data.correction import Correction
from napari_ripley.data.formulas import Atoms, parse_formula
from napari_ripley.data.labels import atoms_by_name, notes_on_names
from napari_ripley.spatial.cell import Cell
from napari_ripley.spatial.inference import infer_window
from napari_ripley.spatial.repeats import count_repeats
from napari_ripley.spatial.tiling import TiledWindow
from napari_ripley.spatial.windows import Window, is_worth_a_note, members

if TYPE_CHECKING:
    import pandas as pd

_MOST_COMPARED = 1 << 23
"""Of more points than this, a sample is searched for repeats, to spare memory."""
_SAME_SHARE = 0.01
"""Molecular ions of the host may change the number of atoms by this much, unremarked."""


@stored(
    "Pattern",
    *("positions", "is_solute", "window", "species", "solute", "notes"),
    window_given="_window_given",
    atoms="_atoms",
    colours="_colours",
    is_bulk="_is_bulk",
    cell="_cell",
    ions="_ions",
    spectrum="_spectrum",
    correct="_correct",
)
@dataclass(frozen=True, eq=False, init=False, repr=False)
class Pattern:
    """Solute and host points in a window.

    Parameters
    ----------
    positions : (n, 3) array of float
        x, y and z of all points, in any one unit, which plots and sentences call nm. The array is
        not copied: do not change it later.
    is_solute : (n,) array of bool
    window : Window, optional
        Where points could have been observed: a `Box`, a `Cylinder`, a `Sphere` or the window of
        another pattern. Left out, it is inferred from all positions.
    species : sequence of n labels, optional
        Each point's species, for the composition of clusters.
    solute : sequence of str
        The names of the solute, for labels and reports.
    notes : sequence of str
        Remarks that results should carry.

    Examples
    --------
    >>> import numpy as np, napari_ripley as nr
    >>> rng = np.random.default_rng(0)
    >>> pattern = nr.Pattern(rng.random((8000, 3)) * 10, np.arange(8000) < 400, nr.Box(0, 10))
    >>> pattern.solute_fraction, pattern.intensity
    (0.05, 8.0)
    """

    positions: np.ndarray
    is_solute: np.ndarray
    window: Window
    species: "pd.Categorical | None"
    solute: tuple[str, ...]
    notes: tuple[str, ...]
    _window_given: bool
    _atoms: dict[str, Atoms]
    """The atoms of each species, and none for a label."""
    _colours: dict[str, str]
    """Those of the species and the elements, as the ions that it came from have them."""
    _is_bulk: bool
    """Whether a survey has left it as bulk, with any features that the user put back."""
    _cell: Cell | None
    """The cell of a simulation, if it has periodic faces."""
    _ions: Any
    """The `Ions` that it came from, if their spectrum was fitted. They hold the unranged too."""
    _spectrum: Any
    _correct: bool
    """Whether the user wants compositions corrected by that spectrum."""

    def __init__(
        self,
        positions: ArrayLike,
        is_solute: ArrayLike,
        window: Window | None = None,
        *,
        species: Any = None,
        solute: Sequence[str] = (),
        notes: Sequence[str] = (),
        _window_given: bool = True,
        _atoms: Mapping[str, Atoms] | None = None,
        _colours: Mapping[str, str] | None = None,
        _is_bulk: bool = False,
        _cell: Cell | None = None,
        _ions: Any = None,
        _spectrum: Any = None,
        _correct: bool = True,
        _known: Mapping[str, Any] | None = None,
    ) -> None:
        points = as_positions(positions)
        labels = None if species is None else _as_species(species, len(points))
        names = [] if labels is None else list(map(str, labels.categories))
        remarks = [notes] if isinstance(notes, str) else list(notes)
        if _atoms is None:
            _atoms = atoms_by_name(names)
            remarks += notes_on_names(_atoms)
        # Version 0.1 saved no atoms for a species that it took by the formula of its name.
        implied = {name: parse_formula(name) for name in names if name not in _atoms}
        vars(self).update(
            positions=read_only(points),
            is_solute=read_only(_as_mask(is_solute, len(points))),
            species=labels,
            solute=(solute,) if isinstance(solute, str) else tuple(solute),
            window=infer_window(points) if window is None else window,
            _window_given=_window_given and window is not None,
            _atoms=implied | dict(_atoms),
            _colours=dict(_colours or {}),
            _is_bulk=_is_bulk,
            _cell=_cell if _cell is not None and _cell.periodic.any() else None,
            _ions=_ions,
            _spectrum=_spectrum,
            _correct=_correct,
        )
        vars(self).update(_known or {})  # cached properties that were worked out elsewhere
        remarks += self.window.notes if isinstance(self.window, Window) else ()
        strays = 0 if self._inside is None else len(points) - int(np.count_nonzero(self._inside))
        if is_worth_a_note(strays, among=len(points)):
            remarks.append(
                f"{strays:,} stray points lie outside the window, and are left out of K."
            )
        if is_worth_a_note(self._n_repeated, among=self.n_solute):
            about = "About " if len(points) > _MOST_COMPARED else ""
            remarks.append(
                f"{about}{self._n_repeated:,} of the {len(points):,} positions are repeated: they "
                "lie exactly on another. Copied rows look like clustering, so remove them."
            )
        vars(self).update(notes=tuple(dict.fromkeys(remarks)))

    def __len__(self) -> int:
        return len(self.positions)

    def __repr__(self) -> str:
        return (
            f"<Pattern: {len(self):,} points, {self.n_solute:,} solute "
            f"({self.solute_fraction:.2%}), in {self.window.describe()}>"
        )

    @cached_property
    def _inside(self) -> np.ndarray | None:
        """Which points are no strays, or None for all."""
        return members(self.window, self.positions)

    @property
    def _correction(self) -> Correction | None:
        return self._spectrum._correction if self._spectrum is not None and self._correct else None

    @cached_property
    def _surface(self) -> Window | TiledWindow:
        """The window as it cuts objects, which periodic faces do not."""
        return self.window if self._cell is None else TiledWindow(self.window, self._cell)

    @cached_property
    def _n_repeated(self) -> int:
        return n_repeated(self.positions)

    @cached_property
    def _n_copied_solute(self) -> float:
        """The repeats among the solute, beyond those that relabeling gives as well."""
        if not self._n_repeated:
            return 0.0
        repeats = count_repeats(self.positions[self.is_solute])
        return repeats - self._n_repeated * self.solute_fraction**2

    @cached_property
    def n_solute(self) -> int:
        return int(np.count_nonzero(self.is_solute))

    @property
    def solute_fraction(self) -> float:
        return self.n_solute / len(self)

    @property
    def intensity(self) -> float:
        """Points, solute and host, per unit volume."""
        return len(self) / self.window.volume

    @property
    def spacing(self) -> float:
        """The side of the cube that holds one point on average."""
        return self.intensity ** (-1 / 3)

    @cached_property
    def _species_counts(self) -> np.ndarray:
        """The ions of each species, and in a second row those that are solute."""
        from napari_ripley.data.species import count_species  # which needs pandas

        assert self.species is not None
        counts = [count_species(each) for each in (self.species, self.species[self.is_solute])]
        return read_only(np.array(counts))

    @cached_property
    def _percent(self) -> str:
        """What the solute's share of the ions may be called."""
        if self.species is None:
            return ATOMIC
        counts, solute = self._species_counts
        names = list(map(str, self.species.categories))
        sizes = np.array([sum(n for _, n in atoms) for atoms in self._atoms_of(names)])
        is_near = abs(counts @ sizes / len(self) - 1) < _SAME_SHARE
        return ATOMIC if is_near and (sizes[solute > 0] == 1).all() else IONIC

    def _atoms_of(self, species: Sequence[str]) -> list[Atoms]:
        """Return the atoms of each named species, and none for a label."""
        return [self._atoms.get(name, ()) for name in species]

    def _has_points_of(self, other: "Pattern") -> bool:
        return self is other or (
            np.array_equal(self.is_solute, other.is_solute)
            and np.array_equal(self.positions, other.positions)
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the counts, the window and the notes as strict JSON values.

        Returns
        -------
        dict
        """
        return {
            "n_points": len(self),
            "n_solute": self.n_solute,
            "solute": list(self.solute),
            "window": self.window.to_dict(),
            "notes": list(self.notes),
        }


def n_repeated(positions: np.ndarray) -> int:
    share = min(_MOST_COMPARED / len(positions), 1)
    return round(count_repeats(positions, share) / share)


def require_pattern(pattern: object) -> None:
    if isinstance(pattern, Pattern):
        return
    hint = "Make one with Pattern(positions, is_solute)."
    if callable(getattr(pattern, "pattern", None)):
        hint = "Choose the solute first, with ions.pattern(solute=[...])."
    elif hasattr(pattern, "pattern"):
        hint = "Pass its .pattern."
    raise InputError(f"A Pattern is needed, not {type(pattern).__name__}. {hint}")


def require_labels(pattern: Pattern, labels: np.ndarray, most: int) -> None:
    """Compiled kernels trust labels, and a saved file could hold any."""
    fits = labels.shape == (len(pattern),) and labels.dtype.kind in "iu"
    if not (fits and 0 <= labels.min() <= labels.max() <= most):
        raise ValueError("its labels do not fit its points")


def _as_mask(is_solute: ArrayLike, n_points: int) -> np.ndarray:
    mask = np.asarray(is_solute)
    if mask.dtype == object:
        # pandas' missing value is neither true nor false, and raises if it is compared.
        mask = np.vectorize(lambda v: v if isinstance(v, Real | np.bool_) else np.nan, "d")(mask)
    if mask.shape != (n_points,):
        raise InputError(
            f"is_solute has shape {mask.shape}, but there are {n_points:,} positions. "
            "Give one True or False for each."
        )
    if mask.dtype != bool and not ((mask == 0) | (mask == 1)).all():
        raise InputError(
            "is_solute must hold only True and False, or 1 and 0, with none missing. "
            "Make it by a comparison, such as species == 'Mg', and fill any gaps with False."
        )
    if not mask.any():
        raise InputError("None of the points is solute. Choose a solute that occurs in the data.")
    return mask.astype(bool)


def _as_species(species: Any, n_points: int) -> "pd.Categorical":
    import pandas as pd

    names = species if isinstance(species, pd.Categorical) else pd.Categorical(species)
    if len(names) != n_points:
        raise InputError(
            f"species has {len(names):,} entries, but there are {n_points:,} positions. "
            "Give one for each."
        )
    return names
