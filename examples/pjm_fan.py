"""A fan chart of tomorrow's peak load on the PJM East grid, recalibrated every month.

Usage: python examples/pjm_fan.py PJME_hourly.csv, from PJM Interconnection. Needs pandas.
examples/README.md says how the data is laid out.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.dates import ConciseDateFormatter

from fqrc import Curve, Factor, FunctionalQuantileRegressor, Smooth, curves_from_long

hours = pd.read_csv(sys.argv[1] if len(sys.argv) == 2 else sys.exit(__doc__), parse_dates=[0])
# A stamp marks the end of its hour. In logarithms, a drift in the load is only a shift.
begun = hours["Datetime"] - pd.Timedelta(hours=1)
logs = np.log(hours["PJME_MW"] / 1000)
load, grid, dates = curves_from_long(begun.dt.date, begun.dt.hour, logs, duplicates="mean")
peak = pd.Series(np.nanmax(load[1:], axis=1), pd.to_datetime(dates[1:]))
days = pd.DataFrame(load[:-1], peak.index).assign(weekday=peak.index.day_name())
days["season"] = peak.index.day_of_year

levels = np.arange(1, 20) / 20
today = Curve(slice(24), "load", grid, discrete=True)
terms = [today, Factor("weekday"), Smooth("season", period=365.25)]
model = FunctionalQuantileRegressor(levels, method="full", terms=terms, missing="interpolate")
# The fit stops a year early, so that even the first month is calibrated on unseen days.
model.fit(days[:"2014-08-02"], peak[:"2014-08-02"], time=days[:"2014-08-02"].index)
held_out = days["2015-08-03":]
actual = peak["2015-08-03":]
figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4), width_ratios=(2.6, 1), layout="tight")
model.plot_calibration(held_out, actual, right)

months = []
for _, month in held_out.groupby(held_out.index.to_period("M")):
    year = slice(month.index[0] - pd.Timedelta(days=365), month.index[0] - pd.Timedelta(days=1))
    months.append(model.calibrate(days[year], peak[year]).predict(month))
fan = pd.DataFrame(np.vstack(months), held_out.index, levels)
below = fan.ge(actual, axis=0).mean()
print("shares below the quantiles 0.1, 0.5 and 0.9:", *below[[0.1, 0.5, 0.9]].round(3))

right.plot(levels, below, "o-", markersize=4)
right.legend(right.lines[1:], ["as fitted", "recalibrated monthly"], frameon=False)
shown = np.exp(fan["2018-04-15":])
for low, high, alpha in (0.05, 0.95, 0.2), (0.25, 0.75, 0.45):
    style = {"color": "C0", "alpha": alpha, "linewidth": 0, "label": f"{high - low:.0%} interval"}
    left.fill_between(shown.index, shown[low], shown[high], **style)
left.plot(np.exp(actual[shown.index]), "k.", markersize=4, label="actual")
left.set(ylabel="daily peak (GW)", title="Forecasts made the day before")
left.xaxis.set_major_formatter(ConciseDateFormatter(left.xaxis.get_major_locator()))
left.legend(frameon=False, loc="upper left")
figure.savefig("pjm_fan.png", dpi=100)
