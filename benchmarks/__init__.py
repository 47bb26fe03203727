"""Timings, studies and the pages generated from them. See docs/contributing.md."""
