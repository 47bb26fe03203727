"""Daily deaths in Chicago, from the temperatures of that day and of the three weeks before.

Usage: python examples/chicago.py chicago.csv.gz, with columns time, dow, death and temp.
The data is from the NMMAPS study, through the R package dlnm. Needs pandas.
examples/README.md says how the data is laid out.
"""

import calendar
import sys

import numpy as np
import pandas as pd

from fqrc import Curve, Factor, FunctionalQuantileRegressor, Smooth

if len(sys.argv) != 2:
    sys.exit(__doc__)
days = pd.read_csv(sys.argv[1])
days["date"] = pd.Timestamp("1987-01-01") + pd.to_timedelta(days["time"] - 1, unit="D")
days["weekday"] = pd.Categorical(days["dow"].str[:3], list(calendar.day_abbr))
lags = [f"lag{lag}" for lag in range(22)]
for lag, name in enumerate(lags):
    days[name] = days["temp"].shift(lag)
days = days.dropna(subset=lags)

# Heat kills only on the few hottest days. An even penalty would smooth that away.
temperature = Curve(
    lags,
    "temperature (°C)",
    grid=pd.RangeIndex(22, name="lag (days)"),
    discrete=True,
    nonlinear=True,
    adaptive=True,
)
# About eight knots a year take up the seasons, the epidemics and the trend.
terms = [temperature, Smooth("date", n_interior_knots=110), Factor("weekday")]
model = FunctionalQuantileRegressor(terms=terms, response_transform="log")
model.fit(days, days["death"], time="date")
print(model.summary())

mild = days[:1].assign(**dict.fromkeys(lags, 20.0))
spells = {
    "31 °C for three days": dict.fromkeys(lags[:3], 31.0),
    "31 °C at every lag": dict.fromkeys(lags, 31.0),
    "-10 °C at every lag": dict.fromkeys(lags, -10.0),
}
for name, spell in spells.items():
    ratio, lower, upper = np.exp(model.contrast(mild.assign(**spell), mild))[:, 0]
    print(f"{name}: {ratio:.2f} times the median deaths at 20 °C ({lower:.2f} to {upper:.2f})")

surface, throughout, trend, weekday = model.plot_terms()
surface.set(title="one day's effect on log(deaths)", ylabel="temperature (°C)")
throughout.set(title="one temperature for all 22 days", xlabel="temperature (°C)")
throughout.get_legend().remove()
trend.set(title="seasons, epidemics and trend", xlabel="year")
for ax in (throughout, trend):
    ax.set_ylabel("effect on median log(deaths),\nwith 95% band")
weekday.set_ylabel("log(deaths) against Monday's,\nwith 95% intervals")
surface.figure.savefig("chicago.png", dpi=110)
