import numpy as np
import pandas as pd
import pytest

import napari_ripley as nr
from benchmarks.reference import reference_pattern


def read_codes(path):
    records = np.fromfile(path, ">f4").reshape(-1, 4)
    return nr.Pattern(records[:, :3], np.ones(len(records), bool)), records[:, 3].astype(int)


def test_the_38_rows_of_ivas(shared_data):
    pattern, index = read_codes(shared_data / "third-party/ivas-clusters.indexed.pos")
    ivas = pd.read_csv(shared_data / "third-party/ivas-clusters.csv", skiprows=10)[1:]
    found = nr.msa(pattern, d_max=0.5, n_min=20)
    assert found.n_clusters == len(ivas) == 38
    ours = found.table.iloc[[found.labels[index == k][0] - 1 for k in range(1, 39)]]
    assert ours["n_total"].tolist() == ivas["Total Ions"].tolist()
    for axis, principal in zip("xyz", ("minor", "middle", "major"), strict=True):
        for values, column in (
            (ours[axis], f"Center_{axis} (nm) Total"),
            (ours[f"gyration_{axis}"], f"R_g{axis} (nm) Total"),
            (ours[f"{principal}_axis"] / 5**0.5, f"R_g{axis} (nm) Total'"),
        ):
            np.testing.assert_allclose(values, ivas[column], rtol=0, atol=5.1e-5)


def test_the_clusters_of_rapt(shared_data):
    for name, rapt in pd.read_csv(shared_data / "reference" / "msa.csv").groupby("pattern"):
        points, is_solute = reference_pattern(shared_data, name)
        ours = nr.msa(nr.Pattern(points, is_solute, nr.Box([0] * 3, [60] * 3)), 1.5, 10).table
        ours, rapt = (table.sort_values(["n_solute", "radius"]) for table in (ours, rapt))
        assert ours["n_solute"].tolist() == rapt["n_solute"].tolist()
        np.testing.assert_allclose(ours["radius"], rapt["radius"], rtol=1e-5)
        hosts = ours["n_total"] - ours["n_solute"]
        assert hosts.sum() == pytest.approx(rapt["n_host"].sum(), rel=0.005)
        assert ours["concentration"].mean() == pytest.approx(rapt["concentration"].mean(), abs=0.01)


def test_precision_and_recall_without_host_ions(shared_data):
    pattern, code = read_codes(shared_data / "third-party/solute-only.pos")
    found, truth = nr.msa(pattern).labels > 0, code == 63
    assert truth[found].mean() > 0.95
    assert found[truth].mean() > 0.95


@pytest.mark.parametrize(("file", "solute"), [("needle.pos", "Mn"), ("oled.csv.gz", "Ir(ppy)3")])
def test_measured_solute_without_clusters(shared_data, file, solute):
    assert nr.msa(nr.read(shared_data / "measured" / file).pattern(solute)).n_clusters == 0


def test_the_elongated_feature_in_steel(shared_data):
    found = nr.msa(nr.read(shared_data / "measured/steel.pos").pattern(["Mn", "Ni", "Si"]))
    np.testing.assert_allclose(
        found.table.loc[0, ["x", "y", "z"]].astype(float), [-7, 5, -2.5], atol=1
    )
    assert any("elongated" in note for note in found.notes)
