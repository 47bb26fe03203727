"""The day's peak demand for electricity in Adelaide, which rises with both heat and cold.

Usage: python examples/adelaide_peak.py adelaide.npz, with date, and demand and temp by half hour.
The data is by Magnano, Boland and Hyndman (2008), in the R package fds. Needs pandas.
examples/README.md says how the data is laid out.
"""

import calendar
import sys

import numpy as np
import pandas as pd

from fqrc import Curve, Factor, FunctionalQuantileRegressor, Smooth

if len(sys.argv) != 2:
    sys.exit(__doc__)
data = np.load(sys.argv[1])
dates = pd.DatetimeIndex(data["date"][1:])
peak = data["demand"][1:].max(axis=1)
# The evening before matters too, so the curve starts at the noon before. If it started at midnight,
# its first readings would stand in for that evening, and the map would flare there.
readings = np.hstack([data["temp"][:-1, 24:], data["temp"][1:]])
hours = (np.arange(-24, 48) + 0.5) / 2
days = pd.DataFrame(readings)
days["weekday"] = pd.Categorical.from_codes(dates.day_of_week, list(calendar.day_abbr))
days["season"] = dates.day_of_year
fitted = slice(-2191, -730)
held_out = slice(-730, None)

losses = []
for nonlinear in (False, True):
    temperature = Curve(slice(72), "temperature", grid=hours, nonlinear=nonlinear)
    terms = [temperature, Factor("weekday"), Smooth("season", period=365.25)]
    model = FunctionalQuantileRegressor([0.1, 0.5, 0.9], method="full", terms=terms)
    model.fit(days[fitted], peak[fitted], time=dates[fitted])
    losses.append(model.evaluate(days[held_out], peak[held_out]).check_loss.mean())
print(model.summary())
print("\nHeld-out loss: linear {:.1f}, nonlinear {:.1f}".format(*losses))
print(f"ratio {losses[1] / losses[0]:.3f}")

surface, throughout, weekday, season = model.plot_terms()
surface.set(title="one hour's effect on the peak (MW)", ylabel="temperature (°C)")
surface.set(xlabel="hours from midnight", xticks=range(-6, 24, 6))
throughout.autoscale(axis="y")  # Show the bands whole, even in the greatest heat.
throughout.set(title="one temperature for all 36 hours", xlabel="temperature (°C)")
throughout.set_ylabel("effect on the peak (MW),\nwith 95% band")
weekday.set_ylabel("peak against Monday's (MW),\nwith 95% intervals")
season.set(xlabel="day of the year", ylabel="effect on the peak (MW),\nwith 95% band")
surface.figure.savefig("adelaide_peak.png", dpi=110)
