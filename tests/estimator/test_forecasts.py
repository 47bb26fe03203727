"""Calibration, distributions and losses, against NumPy on the predictions."""

import pickle
import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import kstest, norm
from sklearn.metrics import d2_pinball_score, mean_pinball_loss

import fqrc
from fqrc import FunctionalQuantileRegressor as Regressor
from fqrc._model import prediction, ranks
from fqrc.datasets import make_curves

DATA = make_curves(14_000, n_points=12, n_basis=8, random_state=0)
X, Y = DATA.X[4000:], DATA.y[4000:]
PERCENTILES = np.arange(1, 100) / 100


def fitted(quantile, **options):
    return Regressor(quantile, smoothing=0.01, **options).fit(DATA.X[:4000], DATA.y[:4000])


@pytest.fixture(scope="module")
def percentiles():
    return fitted(PERCENTILES)


@pytest.fixture
def small_tables(monkeypatch):
    monkeypatch.setattr(ranks, "CELLS", 64)
    monkeypatch.setattr(prediction, "CHUNK_CELLS", 5000)


@pytest.mark.usefixtures("small_tables")
@pytest.mark.parametrize("n", [19, 59, 200, 9999])
@pytest.mark.parametrize("lazy", [False, True])
def test_offsets_are_the_outward_order_statistics(n, lazy):
    model, y = fitted([0.95, 0.05, 0.5]), 3 * Y[:n] + 1
    plain, coef = model.predict(X[:n]), model.coef_.copy()
    ordered = np.sort(y[:, None] - plain, axis=0)
    ranks = [-(-(n + 1) * 95 // 100), (n + 1) * 5 // 100, -(-(n + 1) // 2)]
    model.calibrate(X[:100], Y[:100] - 7)
    assert model.calibrate(da.from_array(X[:n], (n // 3, -1)) if lazy else X[:n], y) is model
    assert_array_equal(model.offsets_, ordered[np.array(ranks) - 1, np.arange(3)])
    assert_allclose(model.predict(X[:n]), plain + model.offsets_)
    assert_array_equal(model.coef_, coef)
    assert not model.fit(X, Y).offsets_.any()


@pytest.mark.parametrize("n", [59, 200])
def test_a_wrong_model_covers(n):
    model, rng, covered = fitted([0.05, 0.95]), np.random.default_rng(0), []
    for _ in range(300):
        y = np.abs(X[:, 0]) * rng.standard_t(3, len(X)) + X[:, 3] ** 2
        rows = rng.permutation(len(X))
        lower, upper = model.calibrate(X[rows[:n]], y[rows[:n]]).predict_interval(X[rows[n:]])
        covered.append(np.mean((lower <= y[rows[n:]]) & (y[rows[n:]] <= upper)))
    assert 0.9 - 3 * np.std(covered) / np.sqrt(300) <= np.mean(covered) <= 0.9 + 2 / (n + 1)


def test_weights_and_gaps_in_calibration():
    model, weights = fitted(0.8, missing="drop"), np.arange(len(Y)) % 3
    gapped = np.where(np.arange(len(Y))[:, None] % 7 == 0, np.nan, X)
    residuals = Y - model.predict(gapped)
    used = ~np.isnan(residuals) & (weights > 0)
    level = 0.8 * (1 + 1 / used.sum())
    expected = np.quantile(residuals[used], level, weights=weights[used], method="inverted_cdf")
    assert model.calibrate(gapped, Y, 0.1 * weights).offsets_ == expected


@pytest.mark.parametrize("levels", [[0.4, 0.6], [0.1, 0.45, 0.5, 0.9], [0.6, 0.7], [0.1, 0.2]])
def test_calibrated_quantiles_never_cross_and_keep_their_coverage(levels):
    scale = np.exp(X[:, 0])
    model = Regressor(levels, smoothing=0.01).fit(X, 30 * scale * (Y - DATA.signal[4000:]))
    predicted = model.calibrate(X, Y).predict(X)
    assert (np.diff(predicted, axis=1) >= 0).all()
    shares = np.mean(Y[:, None] < predicted, axis=0)
    assert (np.sign(np.array(levels) - 0.5) * (shares - levels) >= -2e-4).all()


def test_offsets_are_stored(tmp_path):
    model = fitted([0.1, 0.9]).calibrate(X, Y + 2)
    model.save(tmp_path / "model")
    for copy in fqrc.load(tmp_path / "model"), pickle.loads(pickle.dumps(model)):
        assert_array_equal(copy.predict(X), model.predict(X))
        assert copy.test_equal_slopes() == model.test_equal_slopes()
    lower, upper = model.quantile_interval(X)
    assert ((lower < model.predict(X)) & (model.predict(X) < upper)).all()
    assert "calibrated" in model.summary()


def test_a_right_model_gives_a_uniform_cdf_and_the_normal_crps(percentiles):
    assert kstest(percentiles.predict_cdf(X, Y), "uniform").statistic < 0.02
    z = Y - DATA.signal[4000:]
    closed = np.mean(z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - 1 / np.sqrt(np.pi))
    assert percentiles.evaluate(X, Y).crps == pytest.approx(closed, rel=0.02)


@pytest.mark.usefixtures("small_tables")
def test_the_cdf_passes_through_the_quantiles_and_gives_the_crps():
    model = fitted([0.7, 0.2, 0.3])
    for level, values in zip(model.quantile, model.predict(X).T, strict=True):
        assert_allclose(model.predict_cdf(X, values), level)
    assert [model.predict_cdf(X[:1], end)[0] for end in (-np.inf, np.inf)] == [0, 1]
    grid = np.linspace(-30, 30, 60_001)
    cdf = model.predict_cdf(np.broadcast_to(X[0], (len(grid), 12)), grid)
    assert (np.diff(cdf) >= 0).all()
    for y in [-4, *(model.predict(X[:1])[0] + 0.1), 5]:
        integral = np.trapezoid((cdf - (grid >= y)) ** 2, grid)
        assert model.evaluate(X[:1], [y]).crps == pytest.approx(integral, abs=1e-3)


def test_counts_on_a_quantile_are_at_or_below_it():
    level = np.arange(3000)[:, None] % 3
    y = np.random.default_rng(0).poisson(1 + level[:, 0])
    model = Regressor([0.25, 0.5, 0.9], terms=[fqrc.Factor(0)]).fit(level, y)
    expected = np.mean(y[:, None] <= model.predict(level).round(), axis=0)
    assert_allclose(model.evaluate(level, y).share_below, expected)
    assert model.predict_cdf([[0]], 0) == pytest.approx([0.25])


def test_vast_values_for_some_rows_leave_the_cdf_of_the_others():
    model, values = fitted([0.1, 0.5, 0.9]), np.where(np.arange(len(Y)) % 3, Y, 1e20)
    assert_allclose(model.predict_cdf(X, values), np.where(values == Y, model.predict_cdf(X, Y), 1))


def test_lazy_rows_give_the_same():
    model, lazy = fitted([0.05, 0.5, 0.95]), da.from_array(X, (3000, -1))
    for values in 0.3, Y, da.from_array(Y, 1700):
        expected = model.predict_cdf(X, np.asarray(values))
        assert_array_equal(model.predict_cdf(lazy, values).compute(), expected)
    assert_array_equal(da.compute(*model.predict_interval(lazy)), model.predict(X).T[[0, 2]])
    assert model.evaluate(lazy, Y).crps == pytest.approx(model.evaluate(X, Y).crps)


@pytest.mark.usefixtures("small_tables")
def test_evaluate_agrees_with_scikit_learn():
    model, weights = fitted([0.9, 0.2]), 1 + np.arange(len(Y)) % 3
    found = model.evaluate(X, Y, weights)
    for row, values in zip(found.table, model.predict(X).T, strict=True):
        options = {"alpha": row["quantile"], "sample_weight": weights}
        assert row["check_loss"] == pytest.approx(mean_pinball_loss(Y, values, **options))
        assert row["d2"] == pytest.approx(d2_pinball_score(Y, values, **options))
        assert row["share_below"] == pytest.approx(np.average(values >= Y, weights=weights))
    assert f"{found.crps:.5g}" in str(found)
    assert np.isnan(fitted(0.5).evaluate(X, Y).crps)


def test_memory_does_not_grow_as_rows_times_quantiles(percentiles, monkeypatch):
    monkeypatch.setattr(prediction, "CHUNK_CELLS", 2**15)
    many = np.tile(X, (5, 1))
    tracemalloc.start()
    percentiles.predict_cdf(many, 0.0)
    percentiles.predict_interval(many)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(many) * 99 / 10


def test_many_quantiles_stay_readable(percentiles):
    ax = percentiles.plot_slope()
    assert (len(ax.figure.axes), ax.get_legend(), len(ax.collections)) == (2, None, 0)
    assert len(percentiles.summary().splitlines()) < 40
    assert {row["quantile"] for row in percentiles.summary().table} == set(PERCENTILES)
    assert len(str(percentiles.evaluate(X, Y)).splitlines()) < 25
    drawn = percentiles.plot_calibration(X, Y).lines[-1].get_xydata()
    assert_allclose(drawn.T, [PERCENTILES, np.mean(Y[:, None] <= percentiles.predict(X), axis=0)])


@pytest.mark.parametrize(
    ("quantile", "call", "message"),
    [
        ([0.05, 0.5], lambda m: m.calibrate(X[:18], Y[:18]), "0.05 needs at least 19 rows"),
        (0.99, lambda m: m.calibrate(X, Y, np.arange(len(Y)) < 50), "at least 99 rows.* 50"),
        ([0.1, 0.9], lambda m: m.predict_interval(X), "quantiles 0.05 and 0.95"),
        (0.5, lambda m: m.predict_cdf(X, 0), "several quantiles"),
        (0.5, lambda m: m.test_equal_slopes(), "several quantiles"),
        ([0.1, 0.9], lambda m: m.predict_cdf(X, Y[:5]), "values must have one value for each"),
        ([0.1, 0.9], lambda m: m.predict_cdf(X[:1], Y[:5]), "a table of one row"),
        (0.5, lambda m: m.predict(pd.DataFrame(X).iloc[0]), r"frame.iloc\[\[row"),
        ([0.1, 0.9], lambda m: m.predict_cdf(X, np.nan), "values must be a number"),
        ([0.1, 0.9], lambda m: m.test_equal_slopes("other"), "term must name"),
    ],
)
def test_refusals(quantile, call, message):
    with pytest.raises(ValueError, match=message):
        call(fitted(quantile))
