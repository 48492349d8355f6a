"""Put a snapshot's atoms in their cell, and tell whether that cell is their window."""

from dataclasses import replace

import numpy as np

from napari_ripley.base.wording import Remark
from napari_ripley.io.source import Columns
from napari_ripley.spatial.cell import ROUNDING, Cell

# All were set by judgement.
_VACUUM = 2.0
"""In mean spacings, the least gap that is vacuum. The layers of graphite are 1.6 apart."""
_SHRINK_WRAPPED = 0.1
"""In mean spacings. Free faces that leave less room were fitted to the atoms, and lie too close."""
_ATOMS_PER_VOXEL = 16
_MOST_EMPTY = 0.02
"""The share of the voxels that voids may take, in a cell that is filled."""
_DRIFT = 0.02
"""LAMMPS lets atoms drift this share of an edge out of a periodic cell, which is worth no note."""


def place_in_cell(
    columns: Columns, origin: np.ndarray, edges: np.ndarray, periodic: np.ndarray, notes: list[str]
) -> None:
    """Wrap the atoms along the periodic edges, and keep the cell unless it has no volume."""
    try:
        cell = Cell(origin, edges, periodic)
    except ValueError:
        return
    with np.errstate(all="ignore"):
        fractions = np.asfortranarray(cell.fractions(columns.positions))  # read by columns
    if not np.isfinite(fractions).all():
        return
    spacing = np.cbrt(cell.volume / len(fractions))
    middles, gaps = np.transpose([_widest_gap(places) for places in fractions.T])
    gaps *= cell.widths / spacing
    has_host = columns.species is not None and len(columns.species.categories) > 1
    for axis in np.flatnonzero(periodic):
        if has_host and gaps[axis] > _VACUUM:
            start = _start_in_vacuum(fractions[:, axis], middles[axis])
        else:
            start = _start_after_drift(fractions[:, axis])
        cell = replace(cell, origin=cell.origin + start * edges[axis])
        fractions[:, axis] -= start

    beyond = np.abs(fractions - 0.5) - 0.5
    if moved := int(np.count_nonzero((beyond[:, periodic] > _DRIFT).any(axis=1))):
        notes.append(
            f"{moved:,} atom(s) with unwrapped coordinates were put back in the periodic cell."
        )
    if (beyond[:, periodic] > ROUNDING).any():
        columns.positions = cell.wrapped(columns.positions)
    holds_all = beyond[:, ~periodic].max(initial=0) <= ROUNDING
    is_filled = gaps.max() <= _VACUUM and _has_no_voids(fractions, cell.widths / spacing)
    if is_filled:
        room = (1 - np.ptp(fractions, axis=0)) * cell.widths / spacing
        is_window = (periodic | (room > _SHRINK_WRAPPED)).all()
    else:
        is_window = periodic.any() and not has_host
    columns.cell = replace(cell, is_window=bool(holds_all and is_window))
    if holds_all and not is_filled:
        notes.append(_note_on_empty_space(columns.cell))


def _widest_gap(places: np.ndarray) -> tuple[float, float]:
    """Return the middle and the width of the widest gap between places that repeat at 1."""
    ordered = np.sort(places - np.floor(places))
    gaps = np.diff(ordered, append=ordered[0] + 1)
    return ordered[gaps.argmax()] + gaps.max() / 2, gaps.max()


def _start_in_vacuum(places: np.ndarray, vacuum: float) -> float:
    """Return where the cell must start for a film or a particle to be whole, moving few atoms."""
    periods = np.floor(places - vacuum)
    is_whole_inside = np.ptp(periods) == 0 and places.min() >= 0 and places.max() <= 1
    return 0.0 if is_whole_inside else vacuum + np.floor(np.median(periods))


def _start_after_drift(places: np.ndarray) -> float:
    """Move the cell after atoms that only drifted, since wrapping would split a crystal's plane."""
    low, high = places.min(), places.max()
    start = low if low < -ROUNDING else high - 1 if high > 1 + ROUNDING else 0.0
    return start if high - low <= 1 and abs(start) <= _DRIFT else 0.0


def _has_no_voids(fractions: np.ndarray, widths_in_spacings: np.ndarray) -> bool:
    shape = np.clip(widths_in_spacings / np.cbrt(_ATOMS_PER_VOXEL), 1, 256).astype(int)
    is_empty = np.ones(shape, bool)
    layers = ((fractions - np.floor(fractions)) * shape).astype(np.intp).T
    is_empty.ravel()[np.ravel_multi_index(tuple(layers), tuple(shape), mode="clip")] = False
    return bool(is_empty.mean() <= _MOST_EMPTY)


def _note_on_empty_space(cell: Cell) -> str:
    opening = "The atoms leave part of the file's cell empty"
    if cell.is_window:
        return Remark(f"{opening}. They are taken for its solute, so the whole cell is the window.")
    note = f"{opening}, so the window is inferred from them."
    if not cell.is_upright:
        return note
    low, high = (
        ", ".join(f"{value:.6g}" for value in end) for end in np.sort(cell.corners, 0)[[0, -1]]
    )
    return (
        f"{note} If only the solute was saved, state the cell as the window: the box from ({low}) "
        f"to ({high}) nm."
    )
