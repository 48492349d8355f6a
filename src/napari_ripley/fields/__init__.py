"""Concentrations on grids, what in them is richer than chance, and its shapes."""
