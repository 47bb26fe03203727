"""Tomorrow's peak load on the PJM East grid, from today's curve and the calendar.

Usage: python examples/pjm.py PJME_hourly.csv, as published by PJM Interconnection. Needs pandas.
examples/README.md says how the data is laid out.
"""

import calendar
import sys

import numpy as np
import pandas as pd

from fqrc import Curve, Factor, FunctionalQuantileRegressor, Smooth, curves_from_long

if len(sys.argv) != 2:
    sys.exit(__doc__)
hours = pd.read_csv(sys.argv[1], parse_dates=[0])
begun = hours["Datetime"] - pd.Timedelta(hours=1)  # A stamp marks the end of its hour.
load, grid, dates = curves_from_long(
    begun.dt.date, begun.dt.hour, hours["PJME_MW"], duplicates="mean"
)
days = pd.DataFrame(load[:-1], pd.to_datetime(dates[1:])).assign(peak=np.nanmax(load[1:], axis=1))
days["weekday"] = pd.Categorical.from_codes(days.index.day_of_week, list(calendar.day_abbr))
days["season"] = days.index.day_of_year
days["half"] = np.where(days.index.month.isin(range(5, 10)), "summer", "winter")
fitted = days[:"2015-08-02"]
held_out = days["2015-08-03":]

# Each column is an hour's total, so the curve is a plain sum.
today = Curve(slice(24), "load", grid, by="half", discrete=True)
terms = [today, Factor("weekday"), Smooth("season", period=365.25)]
model = FunctionalQuantileRegressor([0.1, 0.5, 0.9], terms=terms, missing="interpolate")
model.fit(fitted, fitted["peak"], time=fitted.index)
print(model.summary())

held = model.evaluate(held_out, held_out["peak"])
print(held, f"\nmean {held.check_loss.mean():.1f}")

summer, winter, weekday, season = model.plot_terms()
winter.sharey(summer)
summer.autoscale(axis="y")  # Show even the widest band whole.
for ax in (summer, winter):
    ax.set(xlabel="hour of today", xticks=range(0, 24, 4))
    ax.set_ylabel("MW of tomorrow's peak per MW,\nwith 95% band")
summer.set_title("today's load, May to September")
winter.set_title("today's load, October to April")
weekday.set(title="tomorrow's weekday", ylabel="peak against Monday's (MW),\nwith 95% intervals")
season.set(xlabel="day of the year", ylabel="effect on the peak (MW),\nwith 95% band")
summer.figure.savefig("pjm.png", dpi=110)
