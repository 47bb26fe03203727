"""Typed loops that run without the GIL, and the choice of threads and instructions."""
