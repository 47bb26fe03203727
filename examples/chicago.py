"""Daily deaths in Chicago, from the temperatures of that day and of the three weeks before.

Usage: python examples/chicago.py chicago.csv.gz, with columns time, dow, death and temp.
The data is from the NMMAPS study, through the R package dlnm. Needs pandas.
examples/README.md says how the data is laid out.
"""

import sys

import numpy as np
import pandas as pd

from fqrc import Curve, Factor, FunctionalQuantileRegressor, Smooth

if len(sys.argv) != 2:
    sys.exit(__doc__)
days = pd.read_csv(sys.argv[1])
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
terms = [temperature, Smooth("time", n_interior_knots=110), Factor("dow")]
model = FunctionalQuantileRegressor(terms=terms, response_transform="log")
model.fit(days, days["death"], time="time")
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

axes = model.plot_terms()
axes.flat[0].figure.savefig("chicago.png", dpi=110)
