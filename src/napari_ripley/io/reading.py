"""Opening a data file or a range file, whatever its format."""

import warnings
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from os import PathLike as OsPath
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from napari_ripley.base.checks import whole_number
from napari_ripley.base.errors import InputError
from napari_ripley.base.files import PathLike, as_path
from napari_ripley.data.ions import Ions
from napari_ripley.data.ranges import Range, as_ranges, overlap_notes
from napari_ripley.data.species import listing
from napari_ripley.io.formats import DATA_SUFFIXES as DATA_SUFFIXES
from napari_ripley.io.formats import RANGE_SUFFIXES, parse_ranges, read_columns
from napari_ripley.io.npy import array_columns
from napari_ripley.io.range_lines import UNNAMED, read_lines
from napari_ripley.io.source import Columns, Source, first_bytes, naming, sha256
from napari_ripley.io.table import data_frame_columns
from napari_ripley.io.units import folded
from napari_ripley.running.limits import usable_cores
from napari_ripley.running.parallel import run_with_progress, side_by_side
from napari_ripley.running.progress import Progress, portion
from napari_ripley.running.stopping import checkpoint


def read(
    path: PathLike | np.ndarray | pd.DataFrame,
    ranges: PathLike | Iterable[Range] | None = None,
    *,
    species_column: str | None = None,
    unit: str | None = None,
    frame: int | None = None,
    progress: Progress | None = None,
) -> Ions:
    """Read ions from an atom probe file, a simulation's snapshot, a table or an array.

    The formats are POS, ePOS, APT, ATO, NumPy, LAMMPS dumps, XYZ and extended XYZ, and text
    tables, among them the exports of common microscopy programs.

    Parameters
    ----------
    path : path, DataFrame or array of shape (n, 3) or (n, 4)
        The file; or a DataFrame, read like a table; or rows of x, y, z and perhaps a
        mass-to-charge ratio in Da or a code.
    ranges : path or sequence of Range, optional
        Left out, the RRNG, RNG or ENV file with the same stem is used. ``[]`` uses none.
    species_column : str, optional
        The column that holds the species, if its name is not a usual one.
    unit : str, optional
        The unit of length of data that state none: "nm", "Å", "µm", ..., or a pixel's size such
        as "130 nm". Left out, it is Å for LAMMPS and XYZ and nm for the rest, with a note.
    frame : int, optional
        Which of several frames or times to read, counted from 0, or from -1 at the end. Left
        out, the last is read, with a note.
    progress : callable, optional
        Called with the fraction done and the step. Returning False cancels.

    Returns
    -------
    Ions
        With positions in nm. Each of its ``notes`` is also given as a warning.

    Raises
    ------
    InputError
        If the data are damaged or ambiguous, or an option does not apply to them.

    Examples
    --------
    >>> from pathlib import Path
    >>> import napari_ripley as nr
    >>> _ = Path("alloy.xyz").write_text("2\\ntwo atoms\\nFe 0 0 0\\nCu 15 20 25\\n")
    >>> ions = nr.read("alloy.xyz", unit="Å")
    >>> ions
    Ions(2 ions from alloy.xyz, 2 ranged: Cu, Fe)
    >>> ions.positions[1].tolist()
    [1.5, 2.0, 2.5]
    """
    ions = read_quietly(
        path, ranges, species_column=species_column, unit=unit, frame=frame, progress=progress
    )
    _warn(ions.notes)
    return ions


def read_ranges(path: PathLike) -> tuple[Range, ...]:
    """Read an RRNG, RNG or ENV file.

    Parameters
    ----------
    path : path
        The range file.

    Returns
    -------
    tuple of Range
        In the file's order, without repeats. Overlaps between species, and anything else amiss,
        are given as warnings.

    Examples
    --------
    >>> import napari_ripley as nr
    >>> nr.write_ranges([nr.Range(26.8, 27.2, "Al")], "run.rrng")
    >>> [(item.name, item.low, item.high) for item in nr.read_ranges("run.rrng")]
    [('Al', 26.8, 27.2)]
    """
    ranges, notes = read_range_file(path)
    _warn([*notes, *overlap_notes(ranges)])
    return ranges


def _warn(notes: Sequence[str]) -> None:
    for note in notes:
        warnings.warn(note, stacklevel=3)


def read_range_file(path: PathLike) -> tuple[tuple[Range, ...], list[str]]:
    """Return the ranges of a file, and the notes on all but their overlaps, with no warning."""
    path = as_path(path)
    notes = list[str]()
    with naming(path):
        first_bytes(path)
        lines = read_lines(path, notes)
        ranges = parse_ranges(lines, path.suffix.lower(), notes)
        if not ranges:
            raise InputError("It lists no ranges, so it is empty or truncated. Choose another.")
    if unnamed := [f"{r.low:g} to {r.high:g} Da" for r in ranges if r.name == UNNAMED]:
        notes.append(f"Ranges with no species are called {UNNAMED!r}: {listing(unnamed, 6)}.")
    return as_ranges(ranges), notes


def read_quietly(
    path: PathLike | np.ndarray | pd.DataFrame,
    ranges: PathLike | Iterable[Range] | None = None,
    *,
    progress: Progress | None = None,
    **options: Any,
) -> Ions:
    """`read` without the warnings, for callers that show the notes themselves."""
    given = {name: value for name, value in options.items() if value is not None}
    if "frame" in given:
        given["frame"] = whole_number("frame", given["frame"], -(2**53))

    def work(record: Progress) -> Ions:
        if isinstance(path, np.ndarray | pd.DataFrame):
            source = Source(Path(), None, **given)
            in_memory = array_columns if isinstance(path, np.ndarray) else data_frame_columns
            ions = _as_ions(in_memory(path, source), source.notes)
            return ions if ranges is None else apply_ranges(ions, ranges, record)
        file = as_path(path)
        source = Source(file, portion(record, 0, 0.8), **given)
        with naming(file):
            works = partial(read_columns, source), partial(sha256, file, lambda *_: checkpoint())
            columns, checksum = side_by_side(usable_cores(), *works)
            ions = _as_ions(
                columns,
                source.notes,
                source=file.absolute(),
                checksum=checksum,
                _read_options=given,
            )
        if ranges is not None:
            return apply_ranges(ions, ranges, portion(record, 0.8, 1))
        if columns.mass_to_charge is None:
            return ions
        return _with_own_ranges(ions, file, columns.species is not None, portion(record, 0.8, 1))

    return run_with_progress(work, progress, "Reading")


def _as_ions(columns: Columns, notes: list[str], **origin: Any) -> Ions:
    values = (columns.positions, columns.species, columns.mass_to_charge)
    return Ions(*values, notes=tuple(notes), _cell=columns.cell, **origin)


def apply_ranges(
    ions: Ions, ranges: PathLike | Iterable[Range], progress: Progress | None = None
) -> Ions:
    """Range ions by a file or by a sequence, and record which."""
    if not isinstance(ranges, str | OsPath):
        ranges = as_ranges(ranges)
        if ranges or ions.ranges:
            return ions.with_ranges(ranges, progress=progress)
        return replace(ions, _read_options=ions._read_options | {"ranges": ()})
    found, notes = read_range_file(ranges)
    ions = ions.with_ranges(found, progress=progress)._noted(notes)
    return replace(ions, _read_options=ions._read_options | {"ranges": as_path(ranges).absolute()})


def _with_own_ranges(ions: Ions, path: Path, labelled: bool, progress: Progress | None) -> Ions:
    nearby: list[Path] = []
    with suppress(OSError):
        nearby = [p for p in path.parent.iterdir() if p.suffix.lower() in RANGE_SUFFIXES]
    nearby.sort(key=lambda p: (p.stem != path.stem, RANGE_SUFFIXES.index(p.suffix.lower()), p.name))
    stem = Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem
    own = [p for p in nearby if folded(p.stem) in (folded(stem), folded(path.name))]
    if labelled:
        unused = [f"The species column is used, and not the ranges in {p.name}." for p in own[:1]]
        return ions._noted(unused)
    if not own:
        note = f"No range file was given, and there is no {stem}.rrng, .rng or .env beside the data"
        others = f" (the folder has {listing((p.name for p in nearby), 4)})" if nearby else ""
        return ions._noted([f"{note}{others}."])
    ions = apply_ranges(ions, own[0], progress)
    rivals = listing(p.name for p in own[1:])
    return ions._noted([f"The ranges are those of {own[0].name}, not {rivals}."] if rivals else [])
