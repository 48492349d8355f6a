import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from report.make_saved_file import landmarks

import napari_ripley as nr
from napari_ripley.storage.archive import FORMAT_VERSION

KEPT = Path(__file__).parent / "saved"
CURRENT = KEPT / f"version-{FORMAT_VERSION}.ripley"


def altered(path, old=b"", new=b"", members=None, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(CURRENT) as source, zipfile.ZipFile(path, "w", compression) as target:
        parts = {name: source.read(name) for name in source.namelist()}
        assert old in parts["analysis.json"]
        parts["analysis.json"] = parts["analysis.json"].replace(old, new, 1)
        for name, data in (parts | (members or {})).items():
            target.writestr(name, data)
    return path


def test_a_saved_analysis_comes_back_the_same(analysis, tmp_path):
    again = nr.load(analysis.save(tmp_path / "a.ripley"))
    assert again.to_dict() == analysis.to_dict()
    assert again.envelope.pattern is again.clusters.pattern is again.pattern
    assert again.ions.ranges == analysis.ions.ranges
    np.testing.assert_array_equal(again.ions.mass_to_charge, analysis.ions.mass_to_charge)
    np.testing.assert_array_equal(again.envelope.band(0.9), analysis.envelope.band(0.9))
    np.testing.assert_array_equal(again.clusters.labels, analysis.clusters.labels)
    pd.testing.assert_frame_equal(again.clusters.table, analysis.clusters.table)
    twins = (each.estimate.twin(seed=1).pattern.is_solute for each in (again, analysis))
    np.testing.assert_array_equal(*twins)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_version_of_the_format_still_opens(version):
    path = KEPT / f"version-{version}.ripley"
    assert landmarks(nr.load(path)) == json.loads(path.with_suffix(".json").read_text())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"old": b'"version": %d' % FORMAT_VERSION, "new": b'"version": 99'}, "newer.*Upgrade"),
        ({"old": b'"Metrics"', "new": b'"os.system"'}, "unknown type"),
        ({"old": b'"t_max"', "new": b'"__class__"'}, "wrong fields"),
        ({"old": b'"labels": {"array": ', "new": b'"labels": {"array": 99'}, "damaged"),
        (
            {
                "old": b'"notes": {"tuple": [',
                "new": b'"notes": {"tuple": [' + b'{"array": 0},' * 99 + b"1",
            },
            "damaged",
        ),
        ({"members": {"0.npy": pickle.dumps(np.zeros(3))}}, "damaged"),
        ({"members": {"analysis.json": b"[" * 100_000}}, "damaged"),
        ({"compression": zipfile.ZIP_DEFLATED}, "compressed"),
    ],
)
def test_forged_files_are_refused(tmp_path, change, cause):
    with pytest.raises(nr.InputError, match=cause):
        nr.load(altered(tmp_path / "a.ripley", **change))


@given(where=st.floats(0, 1, exclude_max=True), cut=st.booleans())
def test_damage_never_changes_a_result(tmp_path_factory, where, cut):
    data = bytearray(CURRENT.read_bytes())
    place = int(where * len(data))
    data[place] ^= 0x55
    path = tmp_path_factory.getbasetemp() / "damaged.ripley"
    path.write_bytes(data[:place] if cut else data)
    try:
        found = nr.load(path)
    except nr.InputError:
        return
    # The byte was one that a zip archive does not use.
    assert found.save(path).read_bytes() == nr.load(CURRENT).save(path).read_bytes()


def test_a_cancelled_save_keeps_the_old_file(analysis, tmp_path):
    path = tmp_path / "a.ripley"
    path.write_text("old")
    with pytest.raises(nr.Cancelled):
        analysis.save(path, progress=lambda *_: False)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
