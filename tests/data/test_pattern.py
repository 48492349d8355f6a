import numpy as np
import pytest

import napari_ripley as nr

POINTS = np.random.default_rng(0).random((3000, 3))
MASK = np.arange(3000) % 7 == 0


@pytest.mark.parametrize(
    ("positions", "mask", "cause"),
    [
        (POINTS[:, :2], MASK, "shape"),
        (np.where(np.arange(3000)[:, None] == 5, np.nan, POINTS), MASK, "NaN.*index 5"),
        (POINTS * [1, 1, 0], MASK, "flat"),
        (POINTS @ [[1, 0, 1], [0, 1, 1], [0, 0, 0]], MASK, "flat"),
        (np.ones((3000, 3)), MASK, "flat"),
        (POINTS, MASK[:-1], "one True or False"),
        (POINTS, np.arange(3000), "only True and False"),
        (POINTS, MASK & False, "None of the points"),
        (np.empty((0, 3)), [], "None of the points"),
        ("text", MASK, "real numbers"),
    ],
)
def test_bad_patterns_name_their_fault(positions, mask, cause):
    with pytest.raises(nr.InputError, match=cause):
        nr.Pattern(positions, mask)


def test_points_outside_a_given_window_are_refused():
    with pytest.raises(nr.InputError, match="outside the window"):
        nr.Pattern(POINTS, MASK, nr.Box(0, 0.999))


def test_a_pattern_cannot_be_changed_and_leaves_its_input_writable():
    points, mask = POINTS.copy(), MASK.copy()
    pattern = nr.Pattern(points, mask, nr.Box(0, 1))
    with pytest.raises(ValueError, match="read-only"):
        pattern.positions[0] = 0
    mask[:] = False
    assert points.flags.writeable
    assert (pattern.n_solute, pattern.intensity) == (429, 3000)
