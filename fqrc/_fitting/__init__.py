"""The steps of a fit: subsample or all rows, the choice of λ, and intervals."""
