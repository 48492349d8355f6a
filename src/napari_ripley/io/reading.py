"""Opening a data file or a range file, whatever its format."""

import warnings
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from os import PathLike as OsPath
from pathlib import Path

import numpy as np

from napari_ripley.base.errors import InputError
from napari_ripley.base.files import PathLike, as_path
from napari_ripley.data.ions import Ions
from napari_ripley.data.ranges import Range, as_ranges, overlap_notes
from napari_ripley.data.species import listing
from napari_ripley.io.apt import APT_SIGNATURE, read_apt
from napari_ripley.io.ato import read_ato
from napari_ripley.io.env import parse_env
from napari_ripley.io.npy import NPY_SIGNATURE, array_columns, read_npy
from napari_ripley.io.pos import read_epos, read_pos
from napari_ripley.io.range_lines import UNNAMED, read_lines
from napari_ripley.io.rng import is_rng, parse_rng
from napari_ripley.io.rrng import is_rrng, parse_rrng
from napari_ripley.io.source import GZIP_SIGNATURE, Columns, first_bytes, naming, sha256
from napari_ripley.io.table import read_table
from napari_ripley.io.text import is_text
from napari_ripley.io.units import folded
from napari_ripley.running.parallel import run_with_progress
from napari_ripley.running.progress import Progress, portion

DATA_SUFFIXES = (
    ".pos",
    ".epos",
    ".apt",
    ".ato",
    ".npy",
    ".csv",
    ".tsv",
    ".txt",
    ".xyz",
    ".dat",
    ".gz",
)
RANGE_SUFFIXES = (".rrng", ".rng", ".env")

_BINARY_READERS = {".pos": read_pos, ".epos": read_epos, ".apt": read_apt, ".ato": read_ato}
_FOREIGN = {
    b"MATLAB ": "It is a MATLAB file. Export the localisations as CSV.",
    b"\x89HDF\r\n": "It is an HDF5 file. Export x, y and z in nm as CSV.",
    b"PK\x03\x04": (
        "It is a zip archive, a workbook or a saved analysis. Unpack it, save it as CSV, or open "
        "it with load."
    ),
}


def read(
    path: PathLike | np.ndarray,
    ranges: PathLike | Iterable[Range] | None = None,
    *,
    species_column: str | None = None,
    unit: str | None = None,
    frame: int | None = None,
    progress: Progress | None = None,
) -> Ions:
    """Read the ions of a POS, ePOS, APT, ATO or NumPy file, or of a text table.

    Parameters
    ----------
    path : path or array
        The file, or an array with rows of x, y, z and, optionally, a mass or a code.
    ranges : path or sequence of Range, optional
        Left out, the RRNG, RNG or ENV file with the same stem is used. ``[]`` uses none.
    species_column : str, optional
        The column of a table that holds the species, if its name is not a usual one.
    unit : str, optional
        The unit of a table or array that states none: "nm" (the default), "Å", "µm", ...
    frame : int, optional
        Which of several frames or times to read, counted from 0, or from -1 at the end.
    progress : callable, optional
        Called with the fraction done and the step. Returning False cancels.

    Returns
    -------
    Ions
        With positions in nm. Each of its ``notes`` is also given as a warning.
    """
    ions = read_quietly(
        path, ranges, species_column=species_column, unit=unit, frame=frame, progress=progress
    )
    _warn(ions.notes)
    return ions


def read_ranges(path: PathLike) -> tuple[Range, ...]:
    """Read an RRNG, RNG or ENV file.

    Returns
    -------
    tuple of Range
        In the file's order, without repeats. Overlaps between species, and anything else amiss,
        are given as warnings.
    """
    ranges, notes = read_range_file(path)
    _warn([*notes, *overlap_notes(ranges)])
    return ranges


def _warn(notes: Sequence[str]) -> None:
    for note in notes:
        warnings.warn(note, stacklevel=3)


def read_range_file(path: PathLike) -> tuple[tuple[Range, ...], list[str]]:
    """Return the ranges of a file and the notes on it, with no warning."""
    path, notes = as_path(path), list[str]()
    with naming(path):
        first_bytes(path)
        lines = read_lines(path, notes)
        if is_rrng(lines):
            ranges = parse_rrng(lines, notes)
        elif path.suffix.lower() == ".rng" or (is_rng(lines) and path.suffix.lower() != ".env"):
            ranges = parse_rng(lines, notes)
        else:
            ranges = parse_env(lines, notes)
        if not ranges:
            raise InputError("It lists no ranges, so it is empty or truncated. Choose another.")
    if unnamed := [f"{r.low:g} to {r.high:g} Da" for r in ranges if r.name == UNNAMED]:
        notes.append(f"Ranges with no species are called {UNNAMED!r}: {listing(unnamed, 6)}.")
    return as_ranges(ranges), notes


def read_quietly(
    path: PathLike | np.ndarray,
    ranges: PathLike | Iterable[Range] | None = None,
    *,
    species_column: str | None = None,
    unit: str | None = None,
    frame: int | None = None,
    progress: Progress | None = None,
) -> Ions:
    """`read` without the warnings, for callers that show the notes themselves."""
    return run_with_progress(
        partial(_read, path, ranges, species_column, unit, frame), progress, "Reading"
    )


def _read(
    path: PathLike | np.ndarray,
    ranges: PathLike | Iterable[Range] | None,
    species_column: str | None,
    unit: str | None,
    frame: int | None,
    progress: Progress,
) -> Ions:
    if frame not in (None, 0, -1):
        raise InputError("The data are read as one frame. Leave the frame out.")
    if isinstance(path, np.ndarray):
        columns = array_columns(path, unit)
        ions = Ions(columns.positions, None, columns.mass_to_charge)
        return ions if ranges is None else apply_ranges(ions, ranges, progress)
    path = as_path(path)
    options = {"species_column": species_column, "unit": unit, "frame": frame}
    with naming(path):
        columns = _read_columns(path, species_column, unit, portion(progress, 0, 0.6))
        ions = Ions(
            columns.positions,
            columns.species,
            columns.mass_to_charge,
            notes=tuple(columns.notes),
            source=path.absolute(),
            checksum=sha256(path, portion(progress, 0.6, 0.8)),
            _read_options={name: value for name, value in options.items() if value is not None},
        )
    if ranges is not None:
        return apply_ranges(ions, ranges, portion(progress, 0.8, 1))
    if columns.mass_to_charge is None:
        return ions
    return _with_own_ranges(ions, path, columns.species is not None, portion(progress, 0.8, 1))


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
    ions = _noted(ions.with_ranges(found, progress=progress), notes)
    return replace(ions, _read_options=ions._read_options | {"ranges": as_path(ranges).absolute()})


def _noted(ions: Ions, notes: Sequence[str]) -> Ions:
    return replace(ions, notes=(*ions.notes, *notes), _range_notes=(*ions._range_notes, *notes))


def _with_own_ranges(ions: Ions, path: Path, labelled: bool, progress: Progress | None) -> Ions:
    nearby: list[Path] = []
    with suppress(OSError):
        nearby = [p for p in path.parent.iterdir() if p.suffix.lower() in RANGE_SUFFIXES]
    nearby.sort(key=lambda p: (p.stem != path.stem, RANGE_SUFFIXES.index(p.suffix.lower()), p.name))
    stem = Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem
    own = [p for p in nearby if folded(p.stem) in (folded(stem), folded(path.name))]
    if labelled:
        unused = [f"The species column is used, and not the ranges in {p.name}." for p in own[:1]]
        return _noted(ions, unused)
    if not own:
        note = f"No range file was given, and there is no {stem}.rrng, .rng or .env beside the data"
        others = f" (the folder has {listing((p.name for p in nearby), 4)})" if nearby else ""
        return _noted(ions, [f"{note}{others}."])
    ions = apply_ranges(ions, own[0], progress)
    rivals = listing(p.name for p in own[1:])
    return _noted(ions, [f"The ranges are those of {own[0].name}, not {rivals}."] if rivals else [])


def _read_columns(
    path: Path, species_column: str | None, unit: str | None, progress: Progress | None
) -> Columns:
    head, suffix = first_bytes(path), path.suffix.lower()
    if suffix in RANGE_SUFFIXES:
        raise InputError("It is a range file, and holds no ions. Open the data file it belongs to.")
    for signature, complaint in _FOREIGN.items():
        if head.startswith(signature):
            raise InputError(complaint)
    # A few bytes of binary data can pass for text, but hardly with a line of digits in them.
    binary = suffix in _BINARY_READERS and not any(end in head for end in b"\r\n")
    if head.startswith(GZIP_SIGNATURE) or (is_text(head) and not binary):
        columns = read_table(path, species_column, unit, progress)
        if suffix in _BINARY_READERS:
            columns.notes.insert(0, f"Despite its extension {suffix}, the file is a text table.")
        return columns
    if species_column is not None:
        raise InputError("It is no table, so it has no columns. Leave the species column out.")
    if head.startswith(NPY_SIGNATURE):
        return read_npy(path, unit)
    reader = read_apt if head.startswith(APT_SIGNATURE) else _BINARY_READERS.get(suffix)
    if reader is None:
        raise InputError(
            "It has zero bytes or control characters, so it is no text table, and its name does "
            "not end in .pos, .epos or .ato. Export it again, or correct its extension."
        )
    if unit is not None:
        raise InputError("Its format fixes its unit of length. Leave the unit out.")
    return reader(path, progress)
