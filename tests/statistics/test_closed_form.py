"""The null in closed form, against real relabelings."""

import numpy as np
import pytest

import napari_ripley as nr
from benchmarks.null import box, needle_with_holes


def labelled(make, n_solute=6000):
    rng = np.random.default_rng(1)
    host = make(rng)
    return nr.Pattern(host.positions, rng.permutation(len(host)) < n_solute, host.window)


@pytest.mark.parametrize("make", [box, needle_with_holes])
def test_its_bands_are_those_of_real_relabelings(make):
    pattern, radii = labelled(make), np.linspace(0.3, 2.5, 12)
    closed, real = (nr.envelope(pattern, radii, count) for count in (None, 399))
    assert (closed.closed_form, real.closed_form) == (True, False)
    widths, real_widths = (np.ptp(each.band(0.9), axis=0) for each in (closed, real))
    assert (widths / real_widths).min() > 0.85
    assert 1 < np.median(widths / real_widths) < 1.2
    assert (abs(closed.t - real.t) < 0.35 * real_widths).all()


def test_having_no_pair_where_one_or_two_are_expected_is_nothing_unusual():
    pattern = labelled(box)
    expected = np.array([0.5, 1, 2])
    radii = np.cbrt(expected * pattern.window.volume / (6000**2 / 2) / (4 / 3 * np.pi))
    found = nr.envelope(pattern, np.r_[radii, 2])
    assert found.closed_form
    # By Poisson's law at least 13% of relabelings have none, so the band reaches down to K = 0.
    np.testing.assert_allclose(found.band(0.95)[0][:3], -np.sqrt(found.k_median[:3]), atol=1e-9)


def test_it_reaches_small_p_values_and_the_methods_name_it(tmp_path):
    pattern = nr.simulate(size=50).pattern
    found = nr.envelope(pattern)
    assert found.p_value == 1 / 2500
    assert (found.band(0.999)[1] >= found.band(0.99)[1]).all()
    page = nr.Analysis(pattern, envelope=found).write_report(tmp_path)
    assert "closed form" in page.read_text(encoding="utf-8")
    assert nr.envelope(pattern, **found.arguments, workers=1).table.equals(found.table)


@pytest.mark.parametrize(
    ("n_solute", "options"), [(4000, {}), (6000, {"exact": True}), (6000, {"neighbourhood": 5})]
)
def test_it_is_not_used_with_little_solute_or_when_relabelings_are_asked_for(n_solute, options):
    found = nr.envelope(labelled(box, n_solute), [0.5, 1], **options)
    assert (found.closed_form, found.n_relabelings) == (False, 199)
