import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from napari_ripley.spatial.voxels import VoxelGrid, group_by_voxel, sort_into_voxels


@given(st.integers(0, 10**6))
def test_every_use_of_a_grid_agrees_with_numpys_bins(seed):
    rng = np.random.default_rng(seed)
    low, sides, shape = rng.uniform(-9, 9, 3), rng.uniform(0.1, 9, 3), rng.integers(1, 7, 3)
    points = low + sides * rng.uniform(-0.3, 1.3, (700, 3))
    edges = [np.linspace(a, a + side, n + 1) for a, side, n in zip(low, sides, shape, strict=True)]
    layers = [np.digitize(x, edge[1:-1]) for x, edge in zip(points.T, edges, strict=True)]
    voxels = np.ravel_multi_index(layers, shape)
    order = np.argsort(voxels, kind="stable")
    starts = np.searchsorted(voxels[order], np.arange(shape.prod() + 1))

    grid = VoxelGrid.dividing(low, sides, shape)
    assert np.array_equal(grid.count(points), np.histogramdd(points, edges)[0])
    assert np.array_equal(grid.index(points), voxels)
    ordered, found = sort_into_voxels(grid, points)
    assert np.array_equal(ordered, points[order])
    assert np.array_equal(found[:-1], starts)
    assert np.array_equal(group_by_voxel(grid.index(points), shape.prod())[0], order)
