import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from sklearn.base import clone
from sklearn.metrics import mean_pinball_loss

import fqrc

pytestmark = pytest.mark.filterwarnings("ignore:.*The series is short")
DAY = pd.Timedelta(days=1)


def make(days=120, step="4h", zone=None, first="2023-01-02"):
    """y = a daily cycle + a dip at weekends + 3 × wind + unit noise. known has a week more."""
    end = pd.Timestamp(first) + (days + 7) * DAY
    stamps = pd.date_range(first, end, freq=step, tz=zone, inclusive="left")
    rng = np.random.default_rng(0)
    known = pd.DataFrame({"wind": rng.uniform(-2, 2, len(stamps))}, stamps)
    truth = 50 + 10 * np.sin(stamps.hour / 4) - 8 * (stamps.day_of_week >= 5) + 3 * known["wind"]
    y = truth + lfilter([0.8], [1, -0.6], rng.normal(size=len(stamps)))
    return y[stamps.tz_localize(None) < end - 7 * DAY].rename("price"), known, truth


def error_of(forecast, truth):
    return (forecast[0.5] - truth[forecast.index]).abs().mean(skipna=False)


@pytest.fixture(scope="module")
def fitted():
    y, known, truth = make(300)
    return fqrc.Forecaster().fit(y, known), y, known, truth


def test_tomorrow_is_near_the_truth(fitted):
    model, y, _, truth = fitted
    forecast = model.predict()
    assert forecast.index.equals(y.index[-6:] + DAY)
    assert list(forecast.columns) == [0.1, 0.5, 0.9]
    assert error_of(forecast, truth) < 1
    # The noise alone needs a width of 2.56, and y's whole spread one of about 20.
    assert 2.3 < (forecast[0.9] - forecast[0.1]).mean() < 4


@pytest.mark.parametrize("lead", [1, 2])
def test_a_backtest_is_a_fit_and_then_predictions_from_newer_readings(lead):
    y, known, _ = make()
    y = y.drop(y.index[[300, 661, 670]])
    model = fqrc.Forecaster(lead=lead)
    start = pd.Timestamp("2023-04-20")
    result = model.backtest(y, known, start=start)
    model.fit(y[y.index < start - (lead - 1) * DAY], known)
    for day in (0, 1, 9):
        forecast = model.predict(y[y.index < start + (day + 1 - lead) * DAY])
        assert forecast.index[0] == result.rows[day] == start + day * DAY
        np.testing.assert_allclose(forecast, result.predictions.loc[forecast.index], rtol=1e-6)


@pytest.mark.parametrize("lead", [1, 2])
def test_no_forecast_looks_at_the_future(lead):
    y, known, _ = make(90)
    cut = pd.Timestamp("2023-03-24")
    y[cut - pd.Timedelta(hours=4)] = np.nan
    changed = y.where(y.index < cut, 100 - y)
    model = fqrc.Forecaster(lead=lead)
    first, second = (
        model.backtest(own, known, start="2023-03-17", refit_every=7).predictions
        for own in (y, changed)
    )
    blind = first.index < cut + lead * DAY
    pd.testing.assert_frame_equal(first[blind], second[blind], check_exact=True)
    assert (first[~blind] != second[~blind]).all(axis=None)


def test_a_backtests_scores_are_those_of_its_predictions(fitted, capsys):
    _, y, known, _ = fitted
    model = fqrc.Forecaster([0.9, 0.1], verbose=True)
    result = model.backtest(y, known, start="2023-07-01", refit_every=70)
    assert "3/3" in capsys.readouterr().err
    observed = y[result.predictions.index]
    losses = [mean_pinball_loss(observed, result.predictions[q], alpha=q) for q in (0.9, 0.1)]
    np.testing.assert_allclose(result.evaluation.check_loss, losses)
    assert result.losses.mean() == pytest.approx(np.mean(losses))
    assert result.split.tolist() == [0] * 70 + [1] * 50
    assert result.evaluation.share_below == pytest.approx([0.9, 0.1], abs=0.04)
    assert "120 rows" in repr(result)


@pytest.mark.parametrize(("first", "hours"), [("2023-02-14", 23), ("2023-09-19", 25)])
def test_a_day_of_23_or_25_hours_has_its_own_stamps(first, hours, tmp_path):
    y, known, truth = make(40, "1h", "Europe/Berlin", first)
    model = fqrc.Forecaster(calibration=None).fit(y, known.tz_convert("UTC"))
    forecast = model.predict()
    assert forecast.index.equals(truth.index[len(y) : len(y) + hours])
    assert len(set(forecast.index.date)) == 1
    assert error_of(forecast, truth) < 3
    model.save(tmp_path / "model.fqrc")
    pd.testing.assert_frame_equal(fqrc.load(tmp_path / "model.fqrc").predict(), forecast)


@pytest.mark.parametrize(
    ("days", "step", "period", "n_stamps"),
    [(45, "15min", "1D", 96), (200, "1D", "1D", 1), (700, "1D", "7D", 7), (12, "5min", "1h", 12)],
)
def test_other_steps_and_periods(days, step, period, n_stamps):
    y, known, truth = make(days, step)
    forecast = fqrc.Forecaster(period=period, calibration=None).fit(y, known).predict()
    assert forecast.index.equals(truth.index[len(y) : len(y) + n_stamps])
    assert error_of(forecast, truth) < 2.5


def test_unsorted_and_repeated_stamps_change_nothing(fitted):
    model, y, known, _ = fitted
    untidy = pd.concat([y, y[-9:]]).sample(frac=1, random_state=0)
    pd.testing.assert_frame_equal(model.predict(untidy, known[::-1]), model.predict())


def test_a_few_gaps_are_filled_and_an_absent_day_shifts_nothing(fitted):
    model, y, known, truth = fitted
    y = y.drop(y.index[-18:-12])
    y.iloc[-1] = np.nan
    known = known.drop(y.index[-3] + DAY)
    forecast = model.predict(y, known)
    assert forecast.index.equals(model.predict().index)
    assert error_of(forecast, truth) < 2.5


def test_an_empty_tomorrow_is_the_period_to_forecast(fitted):
    model, y, known, _ = fitted
    padded = y.reindex(known.index[: len(y) + 6])
    pd.testing.assert_frame_equal(model.predict(padded), model.predict())


def test_errors_name_the_stamps(fitted):
    model, y, known, _ = fitted
    with pytest.raises(ValueError, match="y has no value at 2023-10-26 00:00:00 to 2023-10-27 20"):
        model.predict(y.drop(y["2023-10-26":"2023-10-27"].index))
    with pytest.raises(ValueError, match=r"known\['wind'\] has no value at 2023-10-29 00:00"):
        model.predict(y, known.drop(known.loc["2023-10-29"].index))
    with pytest.raises(ValueError, match=r"ends too early, at 2023-10-28 20:00.* for 2023-10-29"):
        model.predict(y, known[: len(y)])
    with pytest.raises(ValueError, match=r"off y's clock.*2023-01-02 00:30"):
        model.predict(y, known.shift(freq="30min"))
    for other in (known.tz_localize("UTC"), known[::6]):
        with pytest.raises(ValueError, match=r"another clock.*2023-01-02"):
            model.predict(y, other)


def test_a_backtest_goes_on_past_a_long_gap():
    y, known, _ = make()
    y = y.drop(y["2023-04-15":"2023-04-16"].index)
    with pytest.warns(fqrc.FitWarning, match="2 of the 22 periods.* 2023-04-15 00:00:00 to"):
        result = fqrc.Forecaster().backtest(y, known, start="2023-04-10")
    assert result.rows[~result.scored].day.tolist() == [15, 16, 17, 18]
    assert result.predictions.loc["2023-04-19":].notna().all(axis=None)


def test_nights_of_zeros_are_forecast_as_zeros():
    y, known, _ = make()
    y = y.where(y.index.hour.isin([12, 16]), 0)
    forecast = fqrc.Forecaster([0.01, 0.5, 0.99], bounds=(0, None)).fit(y, known).predict()
    by_day = forecast.index.hour.isin([12, 16])
    np.testing.assert_allclose(forecast[~by_day], 0, atol=1e-4)
    assert ((forecast[by_day] > 20) & (forecast[by_day] < 70)).all(axis=None)


def test_solar_power_stays_sensible_as_the_days_lengthen():
    stamps = pd.date_range("2023-01-01", periods=12 * 180, freq="2h")
    sun = np.cos((stamps.hour - 12) * np.pi / 12) - 0.3 * np.cos(stamps.day_of_year / 58)
    clouds = np.repeat(np.random.default_rng(0).uniform(0.2, 1, 180), 12)
    y = pd.Series(np.maximum(sun, 0) * clouds, stamps)
    predictions = fqrc.Forecaster().backtest(y, start="2023-06-02").predictions
    assert (predictions.between_time("00:00", "02:00") == 0).all(axis=None)
    assert ((predictions > -0.3) & (predictions < 1.5 * y.max())).all(axis=None)


@pytest.mark.parametrize("trouble", ["flat month", "spike", "negative", "constant"])
def test_hard_values_give_forecasts_of_ys_own_size(trouble):
    y, known, _ = make(150)
    if trouble == "flat month":
        y["2023-04-10":"2023-05-15"] = 50.0
    elif trouble == "spike":
        y["2023-05-10 20:00"] = 1e5
    elif trouble == "negative":
        y -= 60
    else:
        y[:] = 7.0
    result = fqrc.Forecaster().backtest(y, known, start="2023-05-01", refit_every=16)
    assert ((result.predictions - y.median()).abs() < 60).all(axis=None)
    if trouble == "constant":
        np.testing.assert_allclose(result.predictions, 7)


def test_far_inputs_get_a_warning_that_names_them(fitted):
    model, y, known, _ = fitted
    with pytest.warns(fqrc.FitWarning, match=r"known\['wind'\] is .* far outside"):
        model.predict(y, 1000 * known)
    with pytest.warns(fqrc.FitWarning, match="y is .* far outside"):
        model.predict(1000 * y)
    with pytest.warns(fqrc.FitWarning, match="has seen later readings"):
        model.predict(y[:-60])


def test_labels_and_bends_are_learnt():
    y, known, truth = make(400)
    holiday = (known.index.day_of_year % 12 == 0) | (known.index.normalize() == "2024-02-06")
    known["day"] = np.where(holiday, "holiday", "work")
    extra = 4 * known["wind"] ** 2 - 20 * holiday
    model = fqrc.Forecaster(nonlinear=["wind"], calibration=None)
    model.fit(y + extra[y.index], known)
    assert error_of(model.predict(), truth + extra) < 2.5
    with pytest.warns(fqrc.FitWarning, match="known\\['day'\\] has labels.*'strike'"):
        model.predict(known=known[len(y) :].assign(day="strike"))


def test_a_short_series_says_what_it_lacks():
    y, known, truth = make(60)
    with pytest.warns(fqrc.FitWarning, match="uses fewer terms"):
        model = fqrc.Forecaster().fit(y, known)
    assert "Left out" in model.summary()
    assert error_of(model.predict(), truth) < 2
    with pytest.raises(ValueError, match="at least 28 periods"):
        model.fit(y[: 27 * 6], known)
    assert error_of(model.fit(y[: 28 * 6], known).predict(), truth) < 8


def test_scenarios_keep_the_quantiles_and_move_together(fitted):
    model = fitted[0]
    draws = model.sample(4000, random_state=0)
    pd.testing.assert_frame_equal(draws, model.sample(4000, random_state=0))
    for level, forecast in model.predict().items():
        assert draws.le(forecast, axis=0).mean(axis=1).to_numpy() == pytest.approx(level, abs=0.01)
    # Neighbouring noise has a correlation of 0.6, which the errors of estimation dilute.
    assert 0.35 < np.diag(np.corrcoef(draws), 1).mean() < 0.7


def test_it_saves_pickles_and_clones(fitted, tmp_path):
    model, y, known, _ = fitted
    model.save(tmp_path / "model.fqrc")
    copies = [fqrc.load(tmp_path / "model.fqrc"), pickle.loads(pickle.dumps(model))]
    for copy in [*copies, clone(model).fit(y, known)]:
        assert copy.get_params() == model.get_params()
        assert copy.summary() == model.summary()
        pd.testing.assert_frame_equal(copy.predict(), model.predict(), check_exact=True)


def test_the_plot_shows_the_forecast(fitted):
    model = fitted[0]
    ax = model.plot_forecast()
    np.testing.assert_allclose(ax.lines[1].get_ydata(), model.predict()[0.5])
    assert ax.get_ylabel() == "price"
    plt.close(ax.figure)


@pytest.mark.parametrize(
    "options",
    [
        *({"quantile": 90}, {"period": 24}, {"period": "7h"}, {"period": "6h"}, {"lead": 0}),
        *({"nonlinear": ["sun"]}, {"window": 5}, {"bounds": (1, 0)}, {"bounds": (0, 1)}),
        {"calibration": 0},
    ],
)
def test_a_bad_argument_is_named(options):
    y, known, _ = make()
    with pytest.raises(ValueError, match=next(iter(options))):
        fqrc.Forecaster(**options).fit(y, known)
