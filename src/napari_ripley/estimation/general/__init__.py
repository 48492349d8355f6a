"""The general model: its features, its training and its use."""
