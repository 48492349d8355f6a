"""The parts of `correlations`: counting pairs of elements, testing them and grouping them."""
