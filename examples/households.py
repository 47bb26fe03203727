"""A home's peak use of electricity tomorrow, from the distribution of its use today.

Usage: python examples/households.py households.npz, with kwh by home, day and quarter hour.
The data is by Weigert, Hopf, Weinig and Staake (2020), CC BY-SA 4.0. Needs pandas.
examples/README.md says how the data is laid out.
"""

import calendar
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from fqrc import Curve, Factor, FunctionalQuantileRegressor

if len(sys.argv) != 2:
    sys.exit(__doc__)
kwh = np.load(sys.argv[1])["kwh"]
home, tomorrow = np.indices(kwh.shape[:2])[:, :, 1:].reshape(2, -1)
days = pd.DataFrame(kwh[home, tomorrow - 1]).assign(home=home, peak=kwh[home, tomorrow].max(1))
weekdays = list(calendar.day_abbr)
days["weekday"] = pd.Categorical.from_codes(tomorrow % 7, weekdays)  # Day 0 is a Monday.
fitted = days[tomorrow < 35]
held_out = days[tomorrow >= 35]

# Each column is a quarter hour's total, so the curve is a plain sum.
terms = [Curve(slice(96), "today's use", sort=True, discrete=True), Factor("weekday")]
model = FunctionalQuantileRegressor([0.1, 0.5, 0.9], method="full", terms=terms)
model.fit(fitted, fitted["peak"], groups="home")
print(model.summary())

held = model.evaluate(held_out, held_out["peak"])
print(held, f"\nmean {held.check_loss.mean():.4f}")

# The slope has a real spike at today's peak, and the light penalty that this needs leaves wiggles
# elsewhere. Its sums are easier to read: add 1 kWh to each of the k highest readings. At the
# median, the two highest carry nearly all the effect. The quantile 0.1 draws on about sixteen.
counts = np.arange(1, 97)
empty_day = pd.DataFrame(np.zeros((1, 96))).assign(home=0, peak=0.0, weekday="Mon")
ones = np.tri(96)  # Its k-th row has k ones.
raised = pd.DataFrame(ones).assign(home=0, peak=0.0, weekday="Mon")
estimate, lower, upper = model.contrast(raised, empty_day)
each_weekday = pd.concat([empty_day] * 7).assign(weekday=weekdays)
shift, shift_lower, shift_upper = model.contrast(each_weekday, empty_day)

figure, (use, weekday) = plt.subplots(1, 2, figsize=(11, 3.9), layout="constrained")
styles = [("#0072B2", "--", "o"), ("#111111", "-", "s"), ("#D55E00", "-.", "^")]
for k, (colour, dashes, marker) in enumerate(styles):
    use.plot(counts, estimate[:, k], dashes, color=colour, label=f"τ = {model.quantile[k]}")
    use.fill_between(counts, lower[:, k], upper[:, k], color=colour, alpha=0.15, linewidth=0)
    places = np.arange(7) + 0.17 * (k - 1)
    weekday.vlines(places, shift_lower[:, k], shift_upper[:, k], color=colour)
    weekday.plot(places, shift[:, k], marker, color=colour, markersize=4)
use.set(title="1 kWh more in each of today's k highest quarter hours", xlabel="k", xscale="log")
use.set(xlim=(1, 96), ylabel="rise in tomorrow's peak (kWh),\nwith 95% band")
ticks = [1, 2, 4, 8, 16, 32, 96]
use.set_xticks(ticks, ticks)
use.minorticks_off()
use.legend(frameon=False)
weekday.set(title="tomorrow's weekday", ylabel="peak against Monday's (kWh),\nwith 95% intervals")
weekday.set_xticks(range(7), weekdays)
for ax in (use, weekday):
    ax.axhline(0, color="0.5", linewidth=0.7)
figure.savefig("households.png", dpi=110)
