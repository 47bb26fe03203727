"""The ways to solve a batch: in memory, in passes, and under bounds."""
