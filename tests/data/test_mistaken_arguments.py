import numpy as np
import pandas as pd
import pytest

import napari_ripley as nr

POINTS = np.random.default_rng(0).random((200, 3))


def test_a_missing_value_in_the_mask_is_named():
    mask = pd.Series(np.arange(200) < 20, dtype="boolean")
    assert nr.Pattern(POINTS, mask).n_solute == 20
    mask[3] = pd.NA
    with pytest.raises(nr.InputError, match="none missing"):
        nr.Pattern(POINTS, mask)


@pytest.mark.parametrize("kind", [np.array, list, pd.Series])
@pytest.mark.parametrize(
    ("masses", "ranges"),
    [(np.resize([24, 27], 200), [nr.Range(23, 25, "Mg")]), (24 + POINTS[:, 0], [])],
)
def test_masses_in_the_place_of_species_are_refused(kind, masses, ranges):
    with pytest.raises(nr.InputError, match="mass_to_charge="):
        nr.Ions(POINTS, kind(masses), ranges=ranges)


def test_numbers_still_serve_as_labels():
    assert list(nr.Ions(POINTS, np.resize([1.5, 2], 200)).species.categories) == ["1.5", "2"]
