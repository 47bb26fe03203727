"""Tomorrow's demand for electricity in Adelaide, half hour by half hour.

Usage: python examples/adelaide_profile.py adelaide.npz; examples/README.md describes the file.
The data is by Magnano, Boland and Hyndman (2008), in the R package fds. Needs pandas.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from fqrc import Concurrent, Curve, Factor, FunctionalResponseRegressor, Scalars, Smooth

if len(sys.argv) != 2:
    sys.exit(__doc__)
data = np.load(sys.argv[1])
dates = pd.DatetimeIndex(data["date"])
hours = pd.Index((np.arange(48) + 0.5) / 2, name="hour")
demand = pd.DataFrame(data["demand"], dates, hours)
heat = pd.DataFrame(data["temp"], dates, hours)
curves = {"temperature": heat, "temperature yesterday": heat.shift(1)}
curves |= {"yesterday": demand.shift(1), "a week ago": demand.shift(7)}
days = pd.concat(curves, axis=1)
days["weekday", ""] = dates.day_name()
days["season", ""] = dates.day_of_year
days["last half hour", ""] = demand.iloc[:, -1].shift(1)
fitted = slice(-2191, -730)
held_out = slice(-730, None)

terms = [Curve(name, nonlinear=True) for name in ("temperature", "temperature yesterday")]
terms += [Curve("yesterday", discrete=True), Concurrent("a week ago"), Scalars("last half hour")]
terms += [Factor("weekday", reference="Wednesday"), Smooth("season", period=365.25)]
model = FunctionalResponseRegressor(
    [0.1, 0.5, 0.9], response_grid=hours, grid=hours, n_interior_knots=8, terms=terms
)
model.fit(days[fitted], demand[fitted])
print(model.summary())
held = model.evaluate(days[held_out], demand[held_out])
inside = held.share_below[2] - held.share_below[0]
print(f"\nThe 80% interval, which is not calibrated, holds {inside:.0%} of the held-out readings.")
losses = held.by_point.check_loss
print(f"Held-out loss: all day {losses.mean():.1f}; at 3, 9, …, 45 {losses[3::6].mean():.2f}")

# `model.plot_terms()` draws every effect. Here are two forecasts, and two of the effects.
figure, axes = plt.subplots(2, 2, figsize=(10, 7), sharey="row", layout="constrained")

# The interval is too narrow, above all in great heat. pjm_fan.py shows how to recalibrate one.
by_warmth = heat[held_out].mean(axis=1).sort_values().index
shown = {
    "a held-out day of median warmth": by_warmth[len(by_warmth) // 2],
    "the hottest held-out day": by_warmth[-1],
}
for ax, (title, date) in zip(axes[0], shown.items(), strict=True):
    model.plot_forecast(days.loc[[date]], demand.loc[date], ax)
    ax.set(title=f"{title}, {date:%Y-%m-%d}", ylabel="demand (MW)")
axes[0, 1].get_legend().remove()

mild = days[-1:].assign(temperature=20.0, weekday="Wednesday")
by_heat, by_weekday = axes[1]
changes = [
    (by_heat, "10 °C", "#0072B2", "--"),
    (by_heat, "30 °C", "#D55E00", "-"),
    (by_weekday, "Monday", "#009E73", "--"),
    (by_weekday, "Saturday", "#CC79A7", "-."),
    (by_weekday, "Sunday", "#111111", "-"),
]
changed = [mild.assign(temperature=degrees) for degrees in (10.0, 30.0)]
changed += [mild.assign(weekday=name) for name in ("Monday", "Saturday", "Sunday")]
contrasts = np.array(model.contrast(pd.concat(changed), mild))
estimate, lower, upper = contrasts[..., 1]  # The median's.
for row, (ax, label, colour, dashes) in enumerate(changes):
    ax.plot(hours, estimate[row], dashes, color=colour, label=label)
    ax.fill_between(hours, lower[row], upper[row], color=colour, alpha=0.2, linewidth=0)
by_heat.set_title("one temperature all day, against 20 °C")
by_weekday.set_title("three days of the week, against Wednesday")
for ax in axes[1]:
    ax.axhline(0, color="0.5", linewidth=0.7)
    ax.set_ylabel("change in the median (MW),\nwith 95% band")
    ax.legend(frameon=False, loc="upper left")
for ax in axes.flat:
    ax.set(xlabel="hour", xlim=(0, 24), xticks=range(0, 25, 6))
    ax.label_outer()
figure.savefig("adelaide_profile.png", dpi=110)
