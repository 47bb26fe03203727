"""Sampling probabilities, and drawing rows by them."""
