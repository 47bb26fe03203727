"""Predict tomorrow's peak CO in Beijing from today's hourly curve.

Usage: python examples/beijing.py PATH, the UCI download (doi:10.24432/C5RK5G) as a zip
or a folder. The data is by Song Xi Chen (2017), CC BY 4.0.
"""

import sys

import numpy as np

import fqrc

if len(sys.argv) != 2:
    sys.exit(__doc__)
QUANTILES = [0.1, 0.5, 0.9]


def report(title, data, **options):
    past = data.dates < np.datetime64("2016-03-01")
    model = fqrc.FunctionalQuantileRegressor(QUANTILES, grid=data.grid, random_state=0, **options)
    model.fit(data.X[past], data.y[past], time=data.dates[past])
    below = (data.y[~past, None] < model.predict(data.X[~past])).mean(axis=0)
    score = model.score(data.X[~past], data.y[~past])
    print(f"{title:36}{past.sum():7,} days   below: {below.round(3)}   D²: {score:.3f}")
    return model


complete = fqrc.datasets.load_beijing(sys.argv[1])
print(f"{complete.n_complete_days:,} complete days, {len(complete.y):,} pairs")
print(f"Quantiles {QUANTILES}, judged on the last year:")
model = report("all rows", complete, method="full")
report("FLopt, 2,000 draws", complete, subsample_size=2000)
report("FLopt, 15 Fourier functions", complete, subsample_size=2000, n_fourier=15)
gapped = fqrc.datasets.load_beijing(sys.argv[1], keep_gaps=True)
report("all rows, gaps interpolated", gapped, method="full", missing="interpolate")

ax = model.plot_slope()
ax.set(xlabel="hour of today", title="Today's CO and tomorrow's peak")
ax.figure.savefig("beijing.png", dpi=120)
print("The slopes are in beijing.png.")
