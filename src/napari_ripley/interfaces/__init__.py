"""Isosurfaces, proxigrams and profiles."""
