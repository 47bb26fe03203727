"""Fits of all rows, in few passes over them."""
