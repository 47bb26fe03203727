"""Seeded problems that mix the ways in which a quantile regression can be awkward."""

import numpy as np


def random_problem(seed, tall=False):
    """Design, responses, quantile, weights and the penalty's root."""
    rng = np.random.default_rng(seed)
    n, d = int(np.exp(rng.uniform(0, 6))), int(np.exp(rng.uniform(0, 3.5)))
    if tall:
        n, d = rng.integers(9000, 30_000), min(d, 12)
    normal, rank = rng.normal(size=(n, d)), max(1, d // 2)
    design = [
        normal,
        normal * rng.standard_t(1.5, (n, 1)),
        1.0 * (normal > 0),
        normal[:, :rank] @ rng.normal(size=(rank, d)),
        normal[rng.integers(max(1, min(n // 5, 100)), size=n)],
        normal.cumsum(1).cumsum(1) + 30,
        normal * (rng.random((n, d)) < 10 ** rng.uniform(-4 if tall else -2, 0, d)),
    ][rng.integers(7)]
    if rng.random() < 0.6:
        design[:, 0] = 1
    signal, noise = design @ rng.normal(size=d), rng.normal(size=n)
    y = [
        signal + noise,
        signal + rng.standard_cauchy(n),
        1.0 * rng.integers(3, size=n),
        signal,
        np.maximum(0, signal + noise),
        signal + noise * (rng.random(n) < 0.3),
        signal + 1e-5 * noise,
        np.round(signal + noise * np.abs(design).sum(1)),
    ][rng.integers(8)]
    if rng.random() < 0.15:
        y[rng.integers(n, size=2)] = 1e6
    weights = [
        np.ones(n),
        rng.exponential(size=n),
        np.r_[1.0, rng.integers(4, size=n - 1)],
        np.exp(3 * rng.normal(size=n)),
    ][rng.integers(4)]
    quantile = rng.choice([0.5, 0.25, rng.uniform(0.01, 0.99), 0.005, 0.995])
    root = rng.normal(size=(rng.integers(1, d + 1), d)) * 10 ** rng.uniform(-4, 4)
    return design, y, quantile, weights, root * (rng.random() < 0.6)


def censored_problem(seed):
    """Scalars, a response of which up to 60% is recorded as 0, and a quantile."""
    rng = np.random.default_rng(seed)
    n, d = rng.choice([60, 150, 400]), rng.integers(1, 5)
    X = rng.normal(size=(n, d))
    errors = rng.standard_t(4, n) * np.exp(0.3 * rng.integers(2) * X[:, 0])
    latent = X @ rng.uniform(0.5, 2, d) + errors
    y = np.maximum(latent - np.quantile(latent, rng.uniform(0.2, 0.6)), 0)
    return X, y, float(rng.choice([0.25, 0.5, 0.75, 0.9]))
