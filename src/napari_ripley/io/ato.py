"""ATO version 3: an 8-byte header, then fourteen 4-byte fields an ion, with lengths in Å."""

from napari_ripley.base.errors import InputError
from napari_ripley.io.records import count_records, plausible, read_ions, sample_records
from napari_ripley.io.source import Columns, Source, first_bytes
from napari_ripley.io.units import nanometres, to_nanometres

_HEADER_BYTES = 8
_FIELDS = 14


def read_ato(source: Source) -> Columns:
    """Read an ATO file of version 3, in either byte order."""
    source.refuse_for_binary()
    header = first_bytes(source.path)[:_HEADER_BYTES]
    if len(header) < _HEADER_BYTES:
        raise InputError("The file is truncated within its ATO header. Copy it again.")
    version = min(int.from_bytes(header[4:], "little"), int.from_bytes(header[4:], "big"))
    if version != 3:
        raise InputError(
            f"Its header says ATO version {version}. Only version 3 is read, since other programs "
            "disagree on the layout and scale of the rest. Export the data as POS."
        )
    count = count_records(source.size - _HEADER_BYTES, 4 * _FIELDS, "ATO version 3")
    for dtype in ("<f4", ">f4"):
        if plausible(sample_records(source.path, dtype, _FIELDS, _HEADER_BYTES)[:, :4]):
            columns = read_ions(source, dtype, _FIELDS, count, _HEADER_BYTES)
            to_nanometres(columns.positions, nanometres("Å"))
            source.notes.append("ATO coordinates are taken to be in Å, and converted to nm.")
            return columns
    raise InputError("Its bytes are not the coordinates of an ATO file. Export it again, as POS.")
