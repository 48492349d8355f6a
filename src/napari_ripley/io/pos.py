"""POS and ePOS: big-endian records of x, y, z and mass-to-charge ratio, with no header."""

import numpy as np

from napari_ripley.base.errors import InputError
from napari_ripley.base.files import PathLike, whole_file
from napari_ripley.io.records import count_records, plausible, read_ions, sample_records
from napari_ripley.io.source import Columns, Source

_POS_FIELDS = 4
_EPOS_FIELDS = 11
_CHUNK = 2**18
# The last field of ePOS counts the ions of a pulse: a small integer, where POS has a float. The
# limits that tell the two apart were set by judgement.
_MOST_IONS_A_PULSE = 1000
_FEWEST_RECORDS = 8


def read_pos(source: Source) -> Columns:
    """Read a POS file, refusing one that is laid out as ePOS."""
    source.refuse_for_binary()
    multiplicity = sample_records(source.path, ">u4", _EPOS_FIELDS)[:, -1]
    fits = len(multiplicity) >= _FEWEST_RECORDS and source.size % (4 * _EPOS_FIELDS) == 0
    small = fits and multiplicity.max() < _MOST_IONS_A_PULSE
    if small and sample_records(source.path, ">u4", _POS_FIELDS).any():
        raise InputError("It is laid out as an ePOS file. Rename it to end in .epos.")
    return _read(source, _POS_FIELDS, "POS")


def read_epos(source: Source) -> Columns:
    """Read the positions and masses of an ePOS file, refusing one that is laid out as POS."""
    source.refuse_for_binary()
    multiplicity = sample_records(source.path, ">u4", _EPOS_FIELDS)[:, -1]
    fits = len(multiplicity) >= _FEWEST_RECORDS and source.size % (4 * _POS_FIELDS) == 0
    varied = len(np.unique(multiplicity[multiplicity > 2**24])) > min(len(multiplicity) / 2, 64)
    if fits and varied and plausible(sample_records(source.path, ">f4", _POS_FIELDS)):
        raise InputError("It is laid out as a POS file. Rename it to end in .pos.")
    return _read(source, _EPOS_FIELDS, "ePOS")


def _read(source: Source, width: int, format_name: str) -> Columns:
    count = count_records(source.size, 4 * width, format_name)
    sample = sample_records(source.path, ">f4", width)[:, :4]
    if not plausible(sample):
        if plausible(sample.byteswap()):
            raise InputError(
                f"The file is byte-swapped: its numbers are little-endian, and {format_name} is "
                "big-endian. Write it again as big-endian (in NumPy, dtype '>f4')."
            )
        raise InputError(
            f"Its bytes are not the coordinates of a {format_name} file, in either byte order. "
            "It is damaged or in another format: export it again."
        )
    return read_ions(source, ">f4", width, count)


def write_pos(path: PathLike, positions: np.ndarray, values: np.ndarray) -> None:
    """Write a POS file whose fourth value is a mass or a code."""
    with whole_file(path) as stream:
        for start in range(0, len(positions), _CHUNK):
            chunk = slice(start, start + _CHUNK)
            stream.write(np.column_stack([positions[chunk], values[chunk]]).astype(">f4").tobytes())
