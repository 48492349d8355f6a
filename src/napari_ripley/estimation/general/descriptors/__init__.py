"""The numbers that are measured in a pattern for a general model: its descriptors.

Every constant here was set by judgement, and is now part of a released feature set.
"""
