"""A pattern with its results, and the list of the kinds of result."""
