import numpy as np
import pytest

from fqrc import FitWarning
from fqrc import FunctionalQuantileRegressor as Regressor
from fqrc.datasets import make_curves


def test_bands_on_41_curves_cover():
    t, covered = np.linspace(0, 1, 21), []
    for seed in range(60):
        data = make_curves(41, random_state=seed)
        model = Regressor().fit(data.X, data.y)
        if model.df_ < 4.5:
            lower, upper = model.slope_interval(t)
            covered.append((lower <= data.slope(t)) & (data.slope(t) <= upper))
    assert len(covered) > 45
    assert np.mean(covered) > 0.9


def test_the_same_curves_unsmoothed_are_too_few_for_a_band():
    data = make_curves(41, n_basis=30, random_state=0)
    with pytest.warns(FitWarning, match='23 coefficients have no penalty.*smoothing="auto"'):
        model = Regressor(smoothing=0).fit(data.X, data.y)
    with pytest.raises(ValueError, match="44 rows for 23 effective coefficients"):
        model.slope_interval(0.5)


@pytest.mark.parametrize("value", [0.0, -3.5])
@pytest.mark.parametrize("n", [500, 30_000])
def test_a_constant_response_takes_one_degree_of_freedom(method, n, value):
    X = make_curves(n, n_points=20, random_state=0).X
    model = Regressor([0.3, 0.5], method=method, random_state=0).fit(X, np.full(n, value))
    assert model.df_.tolist() == [1, 1]
    assert model.predict(X[:3]) == pytest.approx(np.full((3, 2), value), abs=1e-12)
