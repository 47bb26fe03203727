"""A day's bike rentals from its temperature and humidity curves, and the year.

Usage: python examples/bike.py hour.csv, from UCI Bike Sharing (doi:10.24432/C5W894).
The data is by Fanaee-T and Gama (2013), CC BY 4.0. Needs pandas.
"""

import sys

import numpy as np
import pandas as pd

import fqrc

if len(sys.argv) != 2:
    sys.exit(__doc__)
hours = pd.read_csv(sys.argv[1])

columns, terms = [], []
for name in ("temp", "hum"):
    X, grid, days = fqrc.curves_from_long(hours["dteday"], hours["hr"], hours[name])
    columns.append(pd.DataFrame(X, index=days).add_prefix(name))
    terms.append(fqrc.Curve(list(columns[-1].columns), name=name, grid=grid))
print(f"{len(days)} days, with {np.isnan(X).sum()} hours missing")

by_day = hours.groupby("dteday")
table = pd.concat([*columns, by_day["yr"].first()], axis=1)
terms.append(fqrc.Scalars("yr"))
model = fqrc.FunctionalQuantileRegressor([0.1, 0.5], terms=terms, missing="interpolate")
model.fit(table, by_day["cnt"].sum()[table.index], time=table.index)
print(model.summary())

axes = model.plot_slope()
for ax in axes:
    ax.set_xlabel("hour")
axes[0].figure.savefig("bike.png", dpi=120)
print("The slopes are in bike.png.")
