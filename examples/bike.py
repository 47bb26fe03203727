"""A day's bike rentals from its temperature and humidity curves, and the year.

Usage: python examples/bike.py hour.csv, from UCI Bike Sharing (doi:10.24432/C5W894).
The data is by Fanaee-T and Gama (2013), CC BY 4.0. Needs pandas.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import fqrc

if len(sys.argv) != 2:
    sys.exit(__doc__)
hours = pd.read_csv(sys.argv[1])

# The file has both on a scale from 0 to 1.
hours["temperature"] = 47 * hours["temp"] - 8
hours["humidity"] = 100 * hours["hum"]

curves = []
terms = []
for name in ("temperature", "humidity"):
    X, grid, days = fqrc.curves_from_long(hours["dteday"], hours["hr"], hours[name])
    curve = pd.DataFrame(X, index=days).add_prefix(name)
    curves.append(curve)
    terms.append(fqrc.Curve(list(curve.columns), name=name, grid=grid))
print(f"{len(days)} days, with {np.isnan(X).sum()} hours missing")

by_day = hours.groupby("dteday")
table = pd.concat([*curves, by_day["yr"].first().rename("second year")], axis=1)
terms.append(fqrc.Scalars("second year"))
model = fqrc.FunctionalQuantileRegressor([0.1, 0.5], terms=terms, missing="interpolate")
model.fit(table, by_day["cnt"].sum()[table.index], time=table.index)
print(model.summary())

# Neighbouring hours have nearly the same weather, so the slope at any one hour is barely known.
# The effect of a change that lasts for many hours is known better, and `contrast` gives it.
changes = {"temperature": "1 °C warmer", "humidity": "humidity up 1 point"}
spans = {
    "until 8:00": range(8),
    "8:00 to 16:00": range(8, 16),
    "from 16:00": range(16, 24),
    "all day": range(24),
}
day = table[:1]  # The model is linear, so any day gives the same contrasts.
figure, axes = plt.subplots(2, 2, figsize=(10, 6.4), layout="constrained")
for (name, change), (top, bottom) in zip(changes.items(), axes.T, strict=True):
    changed = pd.concat([day] * len(spans), ignore_index=True)
    for row, span in enumerate(spans.values()):
        changed.loc[row, [f"{name}{hour}" for hour in span]] += 1
    estimate, lower, upper = model.contrast(changed, day)
    for k, (colour, marker) in enumerate([("#0072B2", "o"), ("#D55E00", "s")]):
        places = np.arange(len(spans)) + 0.2 * k - 0.1
        top.vlines(places, lower[:, k], upper[:, k], color=colour)
        top.plot(places, estimate[:, k], marker, color=colour, label=f"τ = {model.quantile[k]}")
    top.axhline(0, color="0.5", linewidth=0.7)
    top.set_xticks(range(len(spans)), spans)
    top.set(title=f"{change}, for many hours", ylabel="more rentals, with 95% intervals")

    model.plot_slope(bottom, term=name)
    bottom.set(title=f"{change}, for one hour: the slope", ylabel="more rentals, with 95% band")
    bottom.set(xlabel="hour", xticks=range(0, 24, 4))
    bottom.get_legend().remove()
axes[0, 0].legend(frameon=False, loc="lower right")
figure.savefig("bike.png", dpi=110)
print("The effects are in bike.png.")
