"""Choosing the MSA's parameters from the data."""
