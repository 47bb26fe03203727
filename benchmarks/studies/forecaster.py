"""The forecaster on public series, beside two plain rivals; and the size of ``compare``."""

import warnings

import numpy as np
from scipy.signal import lfilter
from sklearn.ensemble import HistGradientBoostingRegressor
from tqdm import tqdm

import fqrc
from benchmarks.common import parser, save
from benchmarks.studies import series
from fqrc._forecaster.covariates import covariates
from fqrc._forecaster.replay import backtest_of, replay
from fqrc._forecaster.scenarios import scenarios

REFIT_EVERY = 91
THREE = np.array([0.1, 0.5, 0.9])
PERCENTILES = np.arange(1, 100) / 100
ERROR_DAYS = 182


def run(task, quantiles=THREE):
    """The two steps of ``Forecaster.backtest``. The first also serves for each day's ``sample``."""
    model = fqrc.Forecaster(quantiles, nonlinear=task.nonlinear)
    found = replay(task.y, task.known, task.start, REFIT_EVERY, model._settings())
    return found, backtest_of(found, task.y)


def held_by_80(result):
    shares = dict(zip(result.evaluation.quantile, result.evaluation.share_below, strict=True))
    return shares[0.9] - shares[0.1]


def market(name, code):
    found, result = run(series.market(code))
    rng = np.random.default_rng(0)
    held = []
    for row in found.rows:
        means = scenarios(found.record, row, 500, rng).mean(axis=0)
        lower, upper = np.quantile(means, [0.05, 0.95])
        held.append(lower <= found.record.history.observed[row].mean() <= upper)
    return {
        "data": name,
        "measure": "mean absolute error",
        "loss": 2 * result.evaluation.check_loss[1],
        "held": held_by_80(result),
        "mean held": np.mean(held),
    }


def germany(name, fuels):
    _, result = run(series.germany(fuels), PERCENTILES)
    measure = "check loss, 99 percentiles"
    return {"data": name, "measure": measure, "loss": result.losses.mean()} | {
        "held": held_by_80(result)
    }


def adelaide(name):
    _, result = run(series.adelaide())
    return {
        "data": name,
        "measure": "check loss, every sixth half hour",
        "loss": result.evaluation.by_point.check_loss[3::6].mean(),
        "held": held_by_80(result),
    }


def day_before(history, rows):
    """Yesterday's value, plus the quantiles of that rule's recent errors at the same hour."""
    errors = np.diff(history.y, axis=0, prepend=np.nan)
    offsets = [np.quantile(errors[row - ERROR_DAYS : row], THREE, axis=0).T for row in rows]
    return history.y[rows - 1, :, None] + np.array(offsets)


def boosting(history, found):
    """One model a quantile for all the hours, on the forecaster's lags and calendar."""
    shape = history.y.shape
    features = [np.broadcast_to(np.arange(shape[1]), shape)]
    for table in covariates(history, {}, scaled=False).values():
        if table.shape == shape:
            features.append(table)
        else:
            features += [np.broadcast_to(column[:, None], shape) for column in table.T]
    X = np.stack(features, axis=2)
    predictions = np.empty((len(found.rows), shape[1], len(THREE)))
    for split in np.unique(found.split):
        rows = found.rows[found.split == split]
        fitted = history.usable_rows(rows[0] - 1, found.record.settings.window)
        present = np.isfinite(history.observed[fitted])
        for place, level in enumerate(THREE):
            trees = HistGradientBoostingRegressor(loss="quantile", quantile=level, random_state=0)
            trees.fit(X[fitted][present], history.observed[fitted][present])
            predicted = trees.predict(X[rows].reshape(-1, X.shape[2]))
            predictions[found.split == split, :, place] = predicted.reshape(len(rows), -1)
    return np.sort(predictions)


def beside_rivals(name, task):
    """All three are scored on the hours that the forecaster predicts."""
    found, result = run(task())
    history = found.record.history
    rows = found.rows[result.scored]

    def daily_losses(predictions):
        errors = history.observed[rows, :, None] - predictions
        return np.nanmean(np.maximum(THREE * errors, (THREE - 1) * errors), axis=(1, 2))

    ours = result.losses[result.scored]
    naive = daily_losses(day_before(history, rows))
    trees = daily_losses(boosting(history, found)[result.scored])
    return {
        "data": name,
        "days": len(rows),
        "loss": ours.mean(),
        "held": held_by_80(result),
        "day before": naive.mean(),
        "boosting": trees.mean(),
        "ratio": ours.mean() / naive.mean(),
        "p against boosting": fqrc.compare(ours, trees).p_value,
    }


def size_of_compare(n_rows, correlation, repetitions):
    """Each forecast's errors are an AR(1) series, and so is the log of their shared scale."""
    rng = np.random.default_rng(0)
    rejected = []
    for _ in range(repetitions):
        noise = rng.normal(size=(3, n_rows + 200))
        paths = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise)[:, 200:]
        first, second = np.abs(paths[:2]) * np.exp(paths[2] / 2)
        rejected.append(fqrc.compare(first, second).p_value < 0.05)
    return {"n": n_rows, "correlation": correlation, "rejected": np.mean(rejected)}


if __name__ == "__main__":
    options = parser(__doc__, repetitions=2000).parse_args()
    warnings.simplefilter("ignore", fqrc.FitWarning)
    sizes = [
        size_of_compare(n_rows, correlation, options.repetitions)
        for n_rows in (100, 728)
        for correlation in (0.0, 0.5, 0.8, 0.95)
    ]
    save("compare", sizes, options.publish, repetitions=options.repetitions)
    cases = [
        (market, "Nord Pool", "NP"),
        (market, "France", "FR"),
        (germany, "Germany", False),
        (germany, "Germany, with fuels and a bend", True),
        (adelaide, "Adelaide"),
    ]
    save("forecaster", [study(*rest) for study, *rest in tqdm(cases)], options.publish)
    tasks = {"PJM East": series.pjm, "bike hires": series.bike, "Beijing PM2.5": series.beijing}
    rivals = [beside_rivals(name, task) for name, task in tqdm(tasks.items())]
    save("forecaster-rivals", rivals, options.publish)
