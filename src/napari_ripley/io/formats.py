"""The one table of file formats. A file has the first format that recognises it."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from napari_ripley.base.errors import InputError
from napari_ripley.data.ranges import Range
from napari_ripley.io.apt import APT_SIGNATURE, read_apt
from napari_ripley.io.ato import read_ato
from napari_ripley.io.env import parse_env
from napari_ripley.io.lammps import is_dump, is_yaml_dump, read_dump, read_yaml_dump
from napari_ripley.io.npy import NPY_SIGNATURE, read_npy
from napari_ripley.io.pos import read_epos, read_pos
from napari_ripley.io.range_lines import Line
from napari_ripley.io.rng import is_rng, parse_rng
from napari_ripley.io.rrng import is_rrng, parse_rrng
from napari_ripley.io.source import GZIP_SIGNATURE, Columns, Head, Source, first_bytes
from napari_ripley.io.table import read_table
from napari_ripley.io.text import is_text, text_blocks
from napari_ripley.io.xyz import XYZ_SUFFIXES, is_xyz, read_xyz

Recogniser = Callable[[Head], bool]


@dataclass(frozen=True)
class DataFormat:
    """A format of data files."""

    name: str
    suffixes: tuple[str, ...]
    """They decide only for a binary file that no format recognises."""
    recognises: Recogniser | None
    """Tells it by the start of a file. None for a format with no signature."""
    read: Callable[[Source], Columns]
    binary: bool = False


def _starts(signature: bytes) -> Recogniser:
    return lambda head: head.data.startswith(signature)


def _says(phrase: str) -> Recogniser:
    return lambda head: phrase in (head.text or "")[:4096]


def _is_text(head: Head) -> bool:
    return head.text is not None


DATA_FORMATS = (
    DataFormat("POS", (".pos",), None, read_pos, binary=True),
    DataFormat("ePOS", (".epos",), None, read_epos, binary=True),
    DataFormat("APT", (".apt",), _starts(APT_SIGNATURE), read_apt, binary=True),
    DataFormat("ATO", (".ato",), None, read_ato, binary=True),
    DataFormat("NumPy array", (".npy",), _starts(NPY_SIGNATURE), read_npy, binary=True),
    DataFormat("LAMMPS dump", (".dump", ".lammpstrj"), is_dump, read_dump),
    DataFormat("LAMMPS dump in YAML", (), is_yaml_dump, read_yaml_dump),
    DataFormat("text in XYZ format", XYZ_SUFFIXES, is_xyz, read_xyz),
    DataFormat("text table", (".csv", ".tsv", ".txt", ".dat", ".gz"), _is_text, read_table),
)
DATA_SUFFIXES = tuple(suffix for entry in DATA_FORMATS for suffix in entry.suffixes)
RANGE_SUFFIXES = (".rrng", ".rng", ".env")
"""Also the order of preference among range files that share a stem."""

_REFUSED: tuple[tuple[Recogniser, str], ...] = (
    (_starts(b"MATLAB "), "It is a MATLAB file. Export the localisations as CSV."),
    (_starts(b"\x89HDF\r\n"), "It is an HDF5 file. Export x, y and z in nm as CSV."),
    (
        _starts(b"PK\x03\x04"),
        "It is a zip archive, a workbook or a saved analysis. Unpack it, save it as CSV, or open "
        "it with load.",
    ),
    (_says(" xlo xhi"), "It is a LAMMPS data file, not a dump. Save the atoms with write_dump."),
    (_says("H0(1,1)"), "It is a CFG file. Save the atoms as a LAMMPS dump or as XYZ."),
)


def read_columns(source: Source) -> Columns:
    """Read a data file with the reader of its format."""
    path = source.path
    data = first_bytes(path)
    suffix = path.suffix.lower()
    if suffix in RANGE_SUFFIXES:
        raise InputError("It is a range file, and holds no ions. Open the data file it belongs to.")
    named = next((f for f in DATA_FORMATS if f.binary and suffix in f.suffixes), None)
    # A few bytes of binary data can pass for text, but hardly with a line of digits in them.
    text = is_text(data) and (not named or b"\n" in data or b"\r" in data)
    head = Head(data, path, _first_text(path) if text or data.startswith(GZIP_SIGNATURE) else None)
    for recognises, complaint in _REFUSED:
        if recognises(head) and not is_dump(head):
            raise InputError(complaint)
    found = next((f for f in DATA_FORMATS if f.recognises and f.recognises(head)), named)
    if found is None:
        unsigned = ", ".join(f.suffixes[0] for f in DATA_FORMATS if not f.recognises)
        raise InputError(
            "It has zero bytes or control characters, so it is no text table, and its name ends "
            f"in none of {unsigned}. Export it again, or correct its extension."
        )
    columns = found.read(source)
    if named and not found.binary:
        source.notes.insert(0, f"Despite its extension {suffix}, the file is a {found.name}.")
    return columns


def _first_text(path: Path) -> str:
    with closing(text_blocks(path, [])) as blocks:
        return next(blocks, "")


def parse_ranges(lines: Sequence[Line], suffix: str, notes: list[str]) -> list[Range]:
    """Parse the lines of a range file with the parser of its format."""
    if is_rrng(lines):
        return parse_rrng(lines, notes)
    return parse_rng(lines, notes) if is_rng(lines, suffix) else parse_env(lines, notes)
