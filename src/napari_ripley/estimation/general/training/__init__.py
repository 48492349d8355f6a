"""Simulate specimens, and fit a general model to them. No estimate depends on this package."""
