"""Seeded statistical studies. Each is run as `python -m benchmarks.studies.NAME`."""
