"""Fits of a response curve: each point exactly, and then smoothed along the curve."""
