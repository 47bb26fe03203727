"""A part of the design whose rows have all left the bounds comes back if it should."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fqrc import Factor, Scalars
from fqrc import FunctionalQuantileRegressor as Regressor
from fqrc._fitting.routes.powell import Powell
from fqrc._fitting.routes.reopening import revived
from fqrc._sampling.draws import Sample
from fqrc._solvers.penalty import Penalty
from tests import reference

N_STATIONS = 40


def rain(n, seed):
    rng = np.random.default_rng(seed)
    station = rng.integers(0, N_STATIONS, n)
    wet = rng.random(n) < np.geomspace(0.008, 0.7, N_STATIONS)[station]
    return station, wet * rng.gamma(0.7, 9, n)


@pytest.mark.filterwarnings("ignore::fqrc.FitWarning")
@pytest.mark.parametrize(("coding", "sign"), [("factor", 1), ("dummies", -1)])
def test_each_station_gets_its_own_quantile(coding, sign):
    station, y = rain(100_000, seed=1)
    if coding == "factor":
        X, term = station[:, None], Factor(0)
    else:
        X, term = np.eye(N_STATIONS)[station, 1:], Scalars(slice(None))
    quantile, bounds = (0.99, (0, None)) if sign > 0 else (0.01, (None, 0))
    model = Regressor(quantile, terms=[term], bounds=bounds, method="full").fit(X, sign * y)
    predicted = sign * model.predict(X)

    for level in range(N_STATIONS):
        rows = station == level
        own = np.quantile(y[rows], 0.99, method="inverted_cdf")
        loss = reference.loss(y[rows] - predicted[rows], 0.99)
        assert_allclose(loss, reference.loss(y[rows] - own, 0.99), rtol=1e-6, atol=1e-6)


def test_a_level_with_its_own_slope_comes_back_and_a_censored_one_stays_out():
    rng = np.random.default_rng(0)
    level, x = np.arange(3000) % 3, rng.uniform(-1, 1, 3000)
    X = np.column_stack([x, level == 1, (level == 1) * x, level == 2])
    truth = np.array([2.0, 1.0, -1.0, 1.0, -6.0])
    y = np.maximum(truth[0] + X @ truth[1:] + 0.3 * rng.normal(size=3000), 0)
    design = Regressor(terms=[Scalars(slice(None))]).fit(X, y)._result().model.design
    Z = X @ design.operator.matrix + design.operator.bias
    powell = Powell(Sample.whole(Z, y, np.ones(3000)), design, (0.0, np.inf))
    expected = truth[0] + X @ truth[1:]
    start = np.linalg.lstsq(Z, expected - 10 * (level == 1))[0]

    stuck = powell.settle(0.5, Penalty.none(5), start, 1e-9)
    assert (Z @ stuck.optimum.coef)[level == 1].max() < 0
    found = revived(powell, stuck, 0.5, Penalty.none(5))
    assert_allclose((Z @ found.optimum.coef).clip(0), expected.clip(0), atol=0.1)
