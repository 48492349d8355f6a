import numpy as np
import pytest

import napari_ripley as nr
from napari_ripley.data.peaks import suggest
from napari_ripley.report.plots import spectrum_table

IRON = {26.97: 5.8, 27.967: 91.8, 28.468: 2.1, 28.967: 0.3}
SILICON = {27.977: 92.2, 28.976: 4.7, 29.974: 3.1}


def best(ions, place, known=()):
    table = spectrum_table(ions)
    masses, counts = table["mass_to_charge"].to_numpy(), table["count"].to_numpy()
    return [each[:2] for each in suggest(place - 0.15, place + 0.15, masses, counts, known)][:1]


@pytest.mark.parametrize(
    ("peaks", "place", "known", "species"),
    [
        (IRON, 28, (), [("Fe", 2)]),
        (IRON, 27, (), [("Fe", 2)]),
        (SILICON, 28, (), [("Si", 1)]),
        ({26.982: 100}, 27, (), [("Al", 1)]),
        ({62.93: 69, 64.93: 31}, 65, (), [("Cu", 1)]),
        ({30.97: 8.3, 31.47: 7.4, 31.97: 73.7, 32.47: 5.4, 32.97: 5.2}, 32, ["Ti"], [("TiO", 2)]),
        (IRON, 40, (), []),
    ],
)
def test_a_peak_is_named_by_its_isotopes(peaks, place, known, species):
    rng = np.random.default_rng(0)
    masses = np.repeat(list(peaks), (500 * np.array(list(peaks.values()))).astype(int))
    ions = nr.Ions(rng.random((len(masses), 3)), mass_to_charge=rng.normal(masses, 0.02))
    assert best(ions, place, known) == species


def test_the_peaks_of_a_measured_steel(shared_data):
    ions = nr.read(shared_data / "measured" / "steel.pos")
    found = {place: best(ions, place, ["Fe"])[0][0] for place in (14, 26, 27.5, 28, 30)}
    assert found == {14: "Si", 26: "Cr", 27.5: "Mn", 28: "Fe", 30: "Ni"}
