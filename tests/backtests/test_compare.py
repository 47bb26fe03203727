import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from sklearn.metrics import mean_pinball_loss
from sklearn.model_selection import TimeSeriesSplit

import fqrc


@pytest.fixture(scope="module")
def data():
    return fqrc.datasets.make_curves(400, n_points=20, random_state=0)


def backtest_of(data, y, quantile=(0.2, 0.8), size=40):
    model = fqrc.FunctionalQuantileRegressor(quantile)
    return fqrc.backtest(model, data.X, y, TimeSeriesSplit(2, test_size=size))


def test_each_row_has_its_loss_and_its_split(data):
    y = data.y.copy()
    y[-1] = np.nan
    result = backtest_of(data, y)
    assert result.split.tolist() == [0] * 40 + [1] * 40
    assert np.isnan(result.losses[-1])
    for place in (0, 50):
        observed = y[result.rows[[place]]]
        lower = mean_pinball_loss(observed, result.predictions[[place], 0], alpha=0.2)
        upper = mean_pinball_loss(observed, result.predictions[[place], 1], alpha=0.8)
        assert result.losses[place] == pytest.approx((lower + upper) / 2)


def test_a_curves_loss_is_the_mean_over_its_known_points(data):
    Y = np.column_stack([data.y, 2 * data.y + data.X[:, 0], data.y - 1])
    Y[-1, 1] = np.nan
    model = fqrc.FunctionalResponseRegressor()
    result = fqrc.backtest(model, data.X, Y, [(slice(350), slice(350, None))])
    expected = np.nanmean(np.abs(Y[350:] - result.predictions), axis=1) / 2
    np.testing.assert_allclose(result.losses, expected)


def test_backtests_are_compared_only_if_they_are_alike(data):
    first = backtest_of(data, data.y)
    second = backtest_of(data, 2 * data.y)
    found = fqrc.compare(first, second)
    assert found.difference == pytest.approx(first.losses.mean() - second.losses.mean())
    assert found.interval[0] < found.difference < found.interval[1] < 0
    assert fqrc.compare(first, first) == (0, (0, 0), 1)
    with pytest.raises(ValueError, match="same quantiles"):
        fqrc.compare(first, backtest_of(data, data.y, 0.5))
    with pytest.raises(ValueError, match="same rows"):
        fqrc.compare(first, backtest_of(data, data.y, size=30))

    for name in ("losses", "split"):
        del second.__dict__[name]
    old = pickle.loads(pickle.dumps(second))
    assert old.split is None
    with pytest.raises(ValueError, match="kept no losses"):
        fqrc.compare(first, old)


@pytest.mark.parametrize(("n_rows", "correlation"), [(100, 0), (100, 0.8), (365, 0.5), (365, 0.9)])
def test_equal_skill_is_rejected_about_one_time_in_twenty(n_rows, correlation):
    noise = np.random.default_rng(0).normal(size=(1000, 2, n_rows + 100))
    losses = lfilter([1], [1, -correlation], noise)[..., 100:]
    rejected = np.mean([fqrc.compare(*pair).p_value < 0.05 for pair in losses])
    assert 0.02 <= rejected <= 0.09


def test_the_interval_ends_where_the_test_begins_to_reject():
    first, second = np.random.default_rng(0).exponential(size=(2, 200))
    lower, _ = fqrc.compare(first, second, level=0.9).interval
    assert fqrc.compare(first - lower, second).p_value == pytest.approx(0.1)


def test_losses_of_different_days_are_refused():
    days = pd.date_range("2024-01-01", periods=50)
    losses = pd.Series(np.random.default_rng(0).exponential(size=50), days)
    with pytest.raises(ValueError, match="different dates"):
        fqrc.compare(losses, losses.shift(freq="1D"))
    assert fqrc.compare(losses, losses.to_numpy()).difference == 0
    zoned = losses.tz_localize("UTC")
    assert fqrc.compare(zoned, zoned.tz_convert("Europe/Berlin")).difference == 0
