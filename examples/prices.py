"""Tomorrow's 24 prices of electricity in Germany, at 99 quantiles, over the field's 554 test days.

Usage: python examples/prices.py DE.csv [--quick]; --quick stops after 28 days. Needs pandas.
The data is by Marcjasz, Narajewski, Weron and Ziel (2023):
https://github.com/gmarcjasz/distributionalnn/blob/0630b3f/Datasets/DE.csv.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import fqrc

path = sys.argv[1] if sys.argv[1:] else sys.exit(__doc__)
table = pd.read_csv(path, index_col=0, parse_dates=True)
prices = table["Price"][: "2019-07-24" if "--quick" in sys.argv else None].rename("price (€/MWh)")
renewables = table["Renewables_DA_Forecast"]
known = pd.DataFrame({"net load": table["Load_DA_Forecast"] - renewables, "renewables": renewables})

model = fqrc.Forecaster(np.arange(1, 100) / 100, verbose=True)
result = model.backtest(prices, known, start="2019-06-27", refit_every=91)
print(result, f"\nmean check loss {result.losses.mean():.4f}")

figure, (fan, shares) = plt.subplots(1, 2, figsize=(10, 3.7), width_ratios=[2, 1], layout="tight")
model.set_params(quantile=[0.05, 0.25, 0.5, 0.75, 0.95]).fit(prices[:"2019-06-26"], known)
model.plot_forecast(ax=fan).plot(prices["2019-06-27"], "k.", markersize=4)
shares.plot([0, 1], [0, 1], "0.7", result.evaluation.quantile, result.evaluation.share_below, "C0")
shares.set(title=f"{len(result.rows)} days", xlabel="quantile τ", ylabel="share of prices below")
figure.savefig("prices.png", dpi=110)
