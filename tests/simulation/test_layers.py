import numpy as np
import pytest

import napari_ripley as nr

ALLOY = {
    "size": 45,
    "mean_radius": 5,
    "cluster_concentration": 0.6,
    "background_concentration": 0.05,
    "solute_fraction": 0.15,
    "solute_elements": "Y 1, TiO 1",
    "host_elements": "Fe 9, Cr 1",
}


def test_core_shell_and_matrix_have_their_own_shares():
    made = nr.simulate(
        **ALLOY, cluster_elements="Y 1, TiO 3", shell_elements="Fe 1, Cr 1", core_ratio=0.8
    )
    plain, owner = nr.simulate(**ALLOY).pattern, made.labels - 1
    assert np.array_equal(made.pattern.is_solute, plain.is_solute)
    reach = np.linalg.norm(plain.positions - made.centers[owner], axis=1) / made.radii[owner]
    zones = np.where(owner < 0, 0, np.where(reach < 0.8, 1, 2))
    expected = [[0.855, 0.095, 0.025, 0.025], [0.36, 0.04, 0.15, 0.45], [0.2, 0.2, 0.15, 0.45]]
    for zone, shares in enumerate(expected):
        codes = made.pattern.species.codes[zones == zone]
        assert np.bincount(codes) / len(codes) == pytest.approx(shares, abs=0.015)
    truth = made.composition.set_index("element")
    assert truth.loc["Cr", "cluster"] == pytest.approx((0.04 * 0.512 + 0.2 * 0.488) / 1.45)
    assert truth.loc["O", "matrix"] == pytest.approx(0.025 / 1.025)


def test_a_layer_names_only_species_of_the_alloy():
    with pytest.raises(nr.InputError, match="shell_elements has Zr, which is in neither"):
        nr.simulate(**ALLOY, shell_elements="Zr")
