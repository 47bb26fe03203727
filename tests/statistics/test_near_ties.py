"""Zeros with a little noise are ties, and a merely skewed y has none."""

import numpy as np
import pytest

from fqrc import Factor, FitWarning
from fqrc import FunctionalQuantileRegressor as Regressor

LEVELS = np.arange(4000)[:, None] % 40


@pytest.mark.parametrize("noise", [0, 1e-4, 1e-3])
def test_noisy_zeros_are_warned_of_as_ties(noise):
    rng = np.random.default_rng(0)
    wet = rng.random(4000) < np.geomspace(0.02, 0.7, 40)[LEVELS[:, 0]]
    y = wet * rng.gamma(0.8, 8, 4000) + noise * rng.random(4000)
    model = Regressor(0.9, terms=[Factor(0)]).fit(LEVELS, y)
    with pytest.warns(FitWarning, match="With such ties"):
        model.quantile_interval(LEVELS)


def test_a_very_skewed_response_has_no_ties():
    y = np.random.default_rng(0).lognormal(sigma=3, size=4000)
    model = Regressor([0.1, 0.5, 0.9], terms=[Factor(0)]).fit(LEVELS % 4, y)
    lower, upper = model.quantile_interval([[0]])
    assert (lower < upper).all()
