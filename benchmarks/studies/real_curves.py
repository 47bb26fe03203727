"""What smoothing along s does to the held-out loss on public data."""

import warnings

import numpy as np
import pandas as pd

import fqrc
from benchmarks.common import data_folder, parser, run_all, save
from fqrc import Concurrent, Curve, Factor, Scalars, Smooth


def _from_yesterday(curves, weekdays, size):
    X, points = np.c_[curves[:-1], weekdays[1:]], curves.shape[1]
    terms = [Curve(slice(points), n_interior_knots=6), Concurrent(slice(points)), Factor(points)]
    return X[-size - 730 :], curves[-size - 730 :], terms, size


def adelaide():
    data = np.load(data_folder() / "adelaide" / "adelaide.npz")
    return _from_yesterday(data["demand"], pd.DatetimeIndex(data["date"]).day_of_week, 1461)


def prices():
    hourly = pd.read_csv(data_folder() / "prices" / "DE.csv.gz", index_col=0, parse_dates=True)
    return _from_yesterday(
        hourly["Price"].to_numpy().reshape(-1, 24), hourly.index[::24].day_of_week, 730
    )


def nhanes():
    people = pd.read_csv(data_folder() / "nhanes" / "people.csv")
    minutes = np.load(data_folder() / "nhanes" / "mean_profiles.npz")["milli_log_count"] / 1000
    activity = minutes.reshape(len(people), -1, 20).mean(axis=2)
    return (
        people,
        activity,
        [Smooth("age", n_interior_knots=4), Factor("sex"), Scalars("bmi")],
        1700,
    )


def households():
    days = np.load(data_folder() / "households" / "households.npz")["kwh"][:, 8:15]
    days = days.reshape(len(days), 7, 48, 2).sum(axis=3)
    X, terms = (
        days[:, :-1].mean(axis=1),
        [Curve(slice(48), n_interior_knots=6), Concurrent(slice(48))],
    )
    return X, days[:, -1], terms, 300


def study(data):
    warnings.simplefilter("ignore", fqrc.FitWarning)
    X, Y, terms, n = data()
    smoothed, separate = (
        fqrc.backtest(
            fqrc.FunctionalResponseRegressor(
                [0.1, 0.5, 0.9], terms=terms, response_smoothing=amount
            ),
            *(X, Y, [(slice(n), slice(n, None))]),
        ).evaluation.check_loss.mean()
        for amount in ("auto", 0)
    )
    return {"data": data.__name__, "rows": n, "points": Y.shape[1], "ratio": smoothed / separate}


if __name__ == "__main__":
    options = parser(__doc__).parse_args()
    rows = run_all(study, [(data,) for data in (adelaide, prices, nhanes, households)])
    print(*rows, sep="\n")
    save("real-curves", rows, options.publish)
