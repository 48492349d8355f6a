"""Ions, patterns, ranges, species and formulas."""
