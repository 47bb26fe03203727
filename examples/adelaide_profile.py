"""Tomorrow's demand for electricity in Adelaide, half hour by half hour.

Usage: python examples/adelaide_profile.py adelaide.npz; examples/README.md describes the file.
The data is by Magnano, Boland and Hyndman (2008), in the R package fds. Needs pandas.
"""

import sys

import numpy as np
import pandas as pd

from fqrc import Concurrent, Curve, Factor, FunctionalResponseRegressor, Scalars, Smooth

data = np.load(sys.argv[1] if len(sys.argv) == 2 else sys.exit(__doc__))
dates, hours = pd.DatetimeIndex(data["date"]), pd.Index((np.arange(48) + 0.5) / 2, name="hour")
demand, heat = (pd.DataFrame(data[key], dates, hours) for key in ("demand", "temp"))
curves = {"temperature": heat, "temperature yesterday": heat.shift(1)}
curves |= {"yesterday": demand.shift(1), "a week ago": demand.shift(7)}
days = pd.concat(curves, axis=1)
days["weekday", ""], days["season", ""] = dates.day_name(), dates.day_of_year
days["last half hour", ""] = demand.iloc[:, -1].shift(1)
fitted, held_out = slice(-2191, -730), slice(-730, None)

terms = [Curve(name, nonlinear=True) for name in ("temperature", "temperature yesterday")]
terms += [Curve("yesterday", discrete=True), Concurrent("a week ago"), Scalars("last half hour")]
terms += [Factor("weekday", reference="Wednesday"), Smooth("season", period=365.25)]
model = FunctionalResponseRegressor(
    [0.1, 0.5, 0.9], response_grid=hours, grid=hours, n_interior_knots=8, terms=terms
)
model.fit(days[fitted], demand[fitted])
print(model.summary())
losses = model.evaluate(days[held_out], demand[held_out]).by_point.check_loss
print(f"\nHeld-out loss: all day {losses.mean():.1f}; at 3, 9, …, 45 {losses[3::6].mean():.2f}")

axes = model.plot_terms()
axes[0].set_ylabel("demand (MW)")
axes[0].figure.savefig("adelaide_profile.png", dpi=90)
