"""Densities, the variance of the score, the choice of λ, covariances and tests."""
