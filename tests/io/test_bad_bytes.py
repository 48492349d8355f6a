"""Whatever a file holds, reading it gives sound data or an InputError."""

import gzip

import numpy as np
import pytest
import sample_files as samples
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_ripley as nr

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")

ROWS = samples.records(12)
ORIGINALS = {
    **{suffix: writer(ROWS) for suffix, writer in samples.DATA_WRITERS.items()},
    **{suffix: text.encode() for suffix, text in samples.RANGE_TEXTS.items()},
    "tsv": b"x (nm)\ty (nm)\tz (nm)\tion\n1,5\t2\t3\tMg\n4\t5,5\t6\tAl\n",
    "gz": gzip.compress(samples.csv(ROWS), mtime=0),
    **{program: text.encode() for program, text in samples.PROGRAM_TABLES.items()},
    "pandas": (",0,1,2,3\n" + samples.atom_rows("{i},{x},{y},{z},26.5")).encode(),
    "xyz": (2 * samples.xyz(row="{t} {x} {y} {z} 0.5")).encode(),
    "extxyz": samples.xyz('Lattice="40 0 0 0 40 0 0 0 40" Properties=species:S:1:pos:R:3').encode(),
    "dump": ("ITEM: UNITS\nmetal\n" + 2 * samples.dump()).encode(),
    "lammpstrj": samples.dump(
        "id type xsu ysu zsu", box="xy xz yz pp pp pp\n0 9 1\n0 9 -1\n0 9 2"
    ).encode(),
}
INSERTS = st.binary(max_size=6) | st.sampled_from(
    [b"\n", b'"', b",", b";", b" ", b":", b"#", b"-", b"nan", b"1e999", b"9" * 30, b"\xff" * 8]
)
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 4, 10_000]), INSERTS), max_size=4
)


@pytest.mark.parametrize("suffix", ORIGINALS)
@settings(max_examples=80)
@given(edits=EDITS)
def test_damaged_files(tmp_path_factory, suffix, edits):
    data = bytearray(ORIGINALS[suffix])
    for where, length, insert in edits:
        start = int(where * len(data))
        data[start : start + length] = insert
    path = tmp_path_factory.getbasetemp() / f"damaged-{suffix}.{suffix}"
    path.write_bytes(data)
    try:
        result = nr.read_ranges(path) if suffix in samples.RANGE_TEXTS else nr.read(path)
    except nr.InputError:
        assert data != ORIGINALS[suffix]
        return
    assert len(result) > 0
    if isinstance(result, nr.Ions):
        assert np.isfinite(result.positions).all()
    else:
        assert all(item.low < item.high for item in result)
