"""Saved models: the container, the format and its migrations."""
