"""Daily rain at Frankfurt from an ensemble of forecasts. Over half of the days are dry.

Usage: python examples/rain.py rain.rda. The data is by Henzi, Ziegel and Gneiting (2021), in the
R package isodistrreg; the forecasts are ECMWF's. Needs pandas and rdata.
examples/README.md links to the file.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import rdata

from fqrc import Curve, FunctionalQuantileRegressor, Scalars

path = sys.argv[1] if len(sys.argv) == 2 else sys.exit(__doc__)
readers = rdata.conversion.DEFAULT_CLASS_MAP | {"Date": lambda n, _: pd.to_datetime(n, unit="D")}
table = rdata.read_rda(path, constructor_dict=readers)["rain"].set_index("date")
fitted = table[:"2014"]
held = table["2015":]

members = ["CTR", *table.filter(regex=r"P\d").columns]
terms = [Curve(members, "ensemble", sort=True), Scalars(["HRES"])]
levels = np.arange(1, 20) / 20
model = FunctionalQuantileRegressor(levels, terms=terms, bounds=(0, None))
model.fit(fitted, fitted["obs"])

loss = model.evaluate(held, held["obs"]).check_loss[[1, 9, 17]].mean()
dry = model.predict_cdf(held, 0.0)
brier = np.mean((dry - (held["obs"] == 0)) ** 2)
print(f"Loss at τ = 0.1, 0.5 and 0.9, and Brier score for a dry day: {loss:.4f} {brier:.4f}")

days = held.index[130:190]
fan = model.predict(held[130:190])
figure, axes = plt.subplots(2, sharex=True, figsize=(9, 5), height_ratios=[3, 1], layout="tight")
for k, label in [(0, "90%"), (4, "50%")]:
    shade = {"color": "C0", "alpha": 0.2 + k / 16, "lw": 0, "step": "mid"}
    axes[0].fill_between(days, fan[:, k], fan[:, -1 - k], label=f"{label} interval", **shade)
axes[0].plot(days, held["obs"][days], "k.", label="observed")
axes[0].legend()
axes[0].set(ylabel="rain (mm)")
axes[1].bar(days, dry[130:190], color="C1")
axes[1].set(ylabel="chance of\na dry day", ylim=(0, 1))
figure.autofmt_xdate()
figure.savefig("rain.png", dpi=110)
