"""A bounded fit of many rows may skip its further starts, but not where they find a lower loss."""

import numpy as np
import pytest

import fqrc
from fqrc._fitting.routes import bounded


def objective(seed, bend, side):
    """Of straight lines. If the truth bends, Powell's loss has minima that are far apart."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(1200, 4))
    errors = rng.standard_t(3, 1200) * np.exp(0.4 * X[:, 2])
    latent = np.sin(2 * X[:, 0]) + bend * X[:, 1] ** 2 + X[:, 2:].sum(axis=1) / 2 + errors
    y = side * np.maximum(latent - np.median(latent), 0)
    bounds = (0, None) if side > 0 else (None, 0)
    model = fqrc.FunctionalQuantileRegressor(0.5, terms=[fqrc.Scalars(slice(None))], bounds=bounds)
    return model.fit(X, y).objective_


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("bend", [0, 1])
def test_skipping_starts_costs_less_than_half_a_rows_loss(monkeypatch, bend, side):
    found = np.array([objective(seed, bend, side) for seed in range(4)])
    monkeypatch.setattr(bounded, "MANY_INSIDE", np.inf)
    from_every_start = np.array([objective(seed, bend, side) for seed in range(4)])
    assert (found <= from_every_start * (1 + 0.5 / 1200)).all()
