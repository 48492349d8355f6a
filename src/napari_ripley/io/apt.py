"""Cameca's APT: a little-endian header, then named sections that each hold one quantity."""

import struct
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from napari_ripley.base.errors import InputError
from napari_ripley.io.records import read_fields
from napari_ripley.io.source import Columns, Source, require_room
from napari_ripley.io.units import folded, nanometres, to_nanometres
from napari_ripley.running.progress import Progress, portion

APT_SIGNATURE = b"APT\0"

_FILE_HEADER = struct.Struct("<4si524xq")
_SECTION_HEADER = struct.Struct("<4si4x64s4xi4xiii32sqq")
_MOST_SECTIONS = 10_000
_ONE_RECORD_AN_ION = 1
_FLOAT = 3


@dataclass(frozen=True)
class _Section:
    name: str
    relation: int
    kind: int
    bits: int
    record_bytes: int
    unit: str
    count: int
    payload_bytes: int
    start: int


def read_apt(source: Source) -> Columns:
    """Read the Position and Mass sections of an APT file."""
    source.refuse_for_binary()
    with source.path.open("rb") as stream:
        n_ions, sections = _walk(stream, source.size)
    if "position" not in sections:
        raise InputError(
            "It has no Position section: it is truncated, or was exported without the "
            "reconstruction. Export it again with positions."
        )
    position = sections["position"]
    positions = _values(source.path, position, n_ions, 3, portion(source.progress, 0, 0.75))
    to_nanometres(positions, nanometres(position.unit or "nm"))
    if not position.unit:
        source.notes.append("The positions state no unit, so nm is assumed.")
    if "mass" not in sections:
        source.notes.append("The file has no Mass section, so it cannot be ranged.")
        return Columns(positions)
    mass = sections["mass"]
    if folded(mass.unit) not in ("", "da", "amu", "u"):
        raise _damaged(f"its masses are in {mass.unit!r}, not Da")
    masses = _values(source.path, mass, n_ions, 1, portion(source.progress, 0.75, 1))
    return Columns(positions, masses[:, 0])


def _walk(stream: BinaryIO, size: int) -> tuple[int, dict[str, _Section]]:
    signature, offset, n_ions = _unpack(stream, _FILE_HEADER)
    if signature != APT_SIGNATURE or not _FILE_HEADER.size <= offset <= size:
        raise _damaged("it does not start with an APT header")
    sections: dict[str, _Section] = {}
    for _ in range(_MOST_SECTIONS):
        if offset == size:
            return n_ions, sections
        stream.seek(offset)
        signature, length, name, relation, kind, bits, record, unit, count, payload = _unpack(
            stream, _SECTION_HEADER
        )
        if signature != b"SEC\0" or length < _SECTION_HEADER.size or payload < 0:
            raise _damaged(f"no section starts at byte {offset:,}")
        section = _Section(
            _text(name), relation, kind, bits, record, _text(unit), count, payload, offset + length
        )
        offset = section.start + payload
        if offset > size:
            raise InputError(
                f"The file is truncated: its section {section.name!r} lacks {offset - size:,} "
                "bytes. Copy or export it again."
            )
        sections.setdefault(section.name.casefold(), section)
    raise _damaged(f"it has over {_MOST_SECTIONS:,} sections")


def _values(
    path: Path, section: _Section, n_ions: int, width: int, progress: Progress | None
) -> np.ndarray:
    layout = (section.relation, section.kind, 8 * section.record_bytes)
    if section.bits not in (32, 64) or layout != (_ONE_RECORD_AN_ION, _FLOAT, width * section.bits):
        raise _damaged(f"its {section.name} section does not hold {width} float(s) for each ion")
    if section.count != n_ions or not 0 <= n_ions * section.record_bytes <= section.payload_bytes:
        raise _damaged(
            f"it declares {n_ions:,} ions, and its {section.name} section {section.count:,} in "
            f"{section.payload_bytes:,} bytes"
        )
    require_room(n_ions, section.record_bytes + 2)
    dtype = f"<f{section.bits // 8}"
    values = np.empty((n_ions, width), dtype)
    read_fields(path, dtype, width, section.start, [(values, slice(width))], progress)
    return values


def _unpack(stream: BinaryIO, layout: struct.Struct) -> tuple:
    data = stream.read(layout.size)
    if len(data) < layout.size:
        raise InputError("The file is truncated within a header. Copy or export it again.")
    return layout.unpack(data)


def _text(padded: bytes) -> str:
    return padded.decode("utf-16-le", "replace").partition("\0")[0].strip()


def _damaged(cause: str) -> InputError:
    return InputError(f"The APT file cannot be read: {cause}. Export it again, as APT or POS.")
