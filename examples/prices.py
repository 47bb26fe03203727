"""Tomorrow's 24 prices of electricity in Germany, at 99 quantiles, over the field's 554 test days.

Usage: python examples/prices.py DE.csv [--quick]. It takes several minutes on two cores; --quick
makes two refits of nine quantiles. The data is by Marcjasz, Narajewski, Weron and Ziel (2023):
https://github.com/gmarcjasz/distributionalnn/blob/0630b3f/Datasets/DE.csv. Needs pandas.
"""

import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import fqrc
from fqrc import Concurrent, Curve, Factor, Scalars

hourly = pd.read_csv(sys.argv[1] if sys.argv[1:] else sys.exit(__doc__), index_col=0)
hours, quick = pd.RangeIndex(24, name="hour"), "--quick" in sys.argv
days = pd.to_datetime(hourly.index[::24])
price, load, green, *fuels = (
    pd.DataFrame(hourly[name].to_numpy().reshape(-1, 24), days, hours) for name in hourly
)

# Prices bend with the net load (GW) that is left for power stations, and rise with their costs.
net, tamed = (load - green) / 1000, price.clip(0, 90)
cost = (2 * fuels[2] + 0.4 * fuels[0]).shift(2)
curves = {"price yesterday": tamed.shift(1), "net load": net, "net load yesterday": net.shift(1)}
hourwise = curves | {"renewables": green / 1000, "cost × net load": cost * (net - 40)}
bends = {f"under {knot}": (knot - net).clip(lower=0) for knot in (25, 38, 55)}
for name, table in bends.items():
    hourwise |= {name: table, f"{name} yesterday": table.shift(1)}
for name, table in {
    "price": tamed,
    "net load": net,
    **{key: bends[key] for key in ("under 25", "under 38")},
}.items():
    hourwise[f"{name} last week"] = table.rolling(7).mean().shift(1)
X = pd.concat(hourwise, axis=1, names=["term", "hour"])
daily = {
    name: fuel[0].shift(2) for name, fuel in zip(["carbon", "coal", "gas"], fuels, strict=False)
}
for name, column in (
    daily | {"last price": tamed[23].shift(1), "weekday": days.day_name()}
).items():
    X[name, ""] = column

terms = [Curve(name, f"{name}, all day", hours, n_interior_knots=4) for name in curves]
terms += [*map(Concurrent, hourwise), Scalars([*daily, "last price"])]
model = fqrc.FunctionalResponseRegressor(
    np.arange(1, 10) / 10 if quick else np.arange(1, 100) / 100,
    response_grid=hours,
    terms=[*terms, Factor("weekday")],
    solver="interior-point",
)

# Refit every two weeks on the 1,200 days before. At some hours two terms harmlessly coincide.
warnings.filterwarnings("ignore", ".*do not determine the coefficients")
starts = range(len(days) - 554, len(days), 14)[: 2 if quick else None]
splits = [(slice(start - 1200, start), slice(start, start + 14)) for start in starts]
result = fqrc.backtest(model, X, price, splits, verbose=True)
print(result, f"\nmean check loss {result.evaluation.check_loss.mean():.4f}")

fitted, day = splits[0]
model.set_params(quantile=[0.05, 0.25, 0.5, 0.75, 0.95]).fit(X[fitted], price[fitted])
figure, (left, right) = plt.subplots(
    1, 2, figsize=(10, 3.7), width_ratios=[1.9, 1], layout="constrained"
)
model.plot_forecast(X[day][:1], price[day][:1], left)
left.set(title=f"{days[day][0]:%A %d %B %Y}", ylabel="price (€/MWh)", xticks=range(0, 24, 4))
right.plot(result.evaluation.quantile, result.evaluation.share_below, color="C0")
right.axline((0, 0), slope=1, color="0.5", linewidth=0.7)
right.set(xlim=(0, 1), ylim=(0, 1), aspect=1)
right.set(title=f"{len(result.rows)} days", xlabel="quantile τ", ylabel="share of prices below")
figure.savefig("prices.png", dpi=110)
