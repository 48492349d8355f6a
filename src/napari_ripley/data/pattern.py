"""Points in a window, each either solute or host: what every analysis takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from napari_ripley.base.checks import as_positions, read_only
from napari_ripley.base.errors import InputError
from napari_ripley.spatial.inference import FEWEST_FOR_SHAPE, infer_window
from napari_ripley.spatial.windows import Window, members

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Pattern:
    """Solute and host points in a window.

    Parameters
    ----------
    positions : (n, 3) array
        x, y and z of all points, in any one unit. The array is not copied: do not change it later.
    is_solute : (n,) array of bool
    window : Box, Cylinder, Sphere or None
        Where points could have been observed. None infers it from all positions.
    species : (n,) categorical, optional
        Each point's species, for the composition of clusters.
    solute : names of the solute, for labels and reports.
    notes : remarks that results should carry.
    """

    positions: np.ndarray
    is_solute: np.ndarray
    window: Window
    species: "pd.Categorical | None"
    solute: tuple[str, ...]
    notes: tuple[str, ...]

    def __init__(
        self,
        positions: ArrayLike,
        is_solute: ArrayLike,
        window: Window | None = None,
        *,
        species: Any = None,
        solute: Sequence[str] = (),
        notes: Sequence[str] = (),
    ) -> None:
        points = as_positions(positions)
        vars(self).update(
            positions=read_only(points),
            is_solute=read_only(_as_mask(is_solute, len(points))),
            species=None if species is None else _as_species(species, len(points)),
            solute=(solute,) if isinstance(solute, str) else tuple(solute),
            window=infer_window(points) if window is None else window,
        )
        remarks = [notes] if isinstance(notes, str) else list(notes)
        remarks += self.window.notes if isinstance(self.window, Window) else ()
        if self._inside is not None:
            remarks.append(
                f"{len(points) - np.count_nonzero(self._inside):,} stray points lie outside the "
                "window, and are left out of K."
            )
        if window is None and len(points) < FEWEST_FOR_SHAPE:
            remarks.append(
                f"The window, {self.window.describe()}, is inferred from only {len(points):,} "
                "points, so it is rough. Give the window if you know it."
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

    def to_dict(self) -> dict[str, Any]:
        return {
            "n_points": len(self),
            "n_solute": self.n_solute,
            "solute": list(self.solute),
            "window": self.window.to_dict(),
            "notes": list(self.notes),
        }


def require_pattern(pattern: object) -> None:
    if isinstance(pattern, Pattern):
        return
    hint = "Make one with Pattern(positions, is_solute)."
    if callable(getattr(pattern, "pattern", None)):
        hint = "Choose the solute first, with ions.pattern(solute=[...])."
    elif hasattr(pattern, "pattern"):
        hint = "Pass its .pattern."
    raise InputError(f"A Pattern is needed, not {type(pattern).__name__}. {hint}")


def _as_mask(is_solute: ArrayLike, n_points: int) -> np.ndarray:
    mask = np.asarray(is_solute)
    if mask.shape != (n_points,):
        raise InputError(
            f"is_solute has shape {mask.shape}, but there are {n_points:,} positions. "
            "Give one True or False for each."
        )
    if mask.dtype != bool and not ((mask == 0) | (mask == 1)).all():
        raise InputError(
            "is_solute must hold only True and False, or 1 and 0. "
            "Make it by a comparison, such as species == 'Mg'."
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
