"""Errors, argument checks, safe writing, and what all results share."""
