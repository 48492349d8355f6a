import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from napari_ripley.data.mass_search import search_masses


@given(
    st.lists(st.floats(-5, 400) | st.just(np.inf), max_size=30),
    st.lists(st.floats(width=32), max_size=30),
    st.sampled_from(["f4", "f8"]),
    st.sampled_from(["left", "right"]),
)
def test_masses_are_placed_as_by_a_binary_search(edges, odd, kind, side):
    edges = np.unique(edges)
    near = edges.astype(kind)
    beside = [np.nextafter(near, np.array(end, kind)) for end in (-np.inf, np.inf)]
    masses = np.concatenate([odd, near, *beside, np.arange(-1, 300, 0.37)]).astype(kind)
    assert np.array_equal(search_masses(edges, masses, side), edges.searchsorted(masses, side))
