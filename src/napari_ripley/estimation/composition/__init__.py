"""Each element's share of the clusters and of the matrix."""
