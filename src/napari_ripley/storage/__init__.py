"""Saved analyses: the archive, its encoding and its migrations."""
