"""Windows, regions, voxel grids, the neighbour tree and the pair kernels."""
