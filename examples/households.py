"""A home's peak use of electricity tomorrow, from the distribution of its use today.

Usage: python examples/households.py households.npz, with kwh by home, day and quarter hour.
The data is by Weigert, Hopf, Weinig and Staake (2020), CC BY-SA 4.0. Needs pandas.
examples/README.md says how the data is laid out.
"""

import sys

import numpy as np
import pandas as pd

from fqrc import Curve, Factor, FunctionalQuantileRegressor

kwh = np.load(sys.argv[1] if len(sys.argv) == 2 else sys.exit(__doc__))["kwh"]
home, tomorrow = np.indices(kwh.shape[:2])[:, :, 1:].reshape(2, -1)
days = pd.DataFrame(kwh[home, tomorrow - 1]).assign(home=home, peak=kwh[home, tomorrow].max(1))
days["weekday"] = tomorrow % 7
fitted, held_out = days[tomorrow < 35], days[tomorrow >= 35]

terms = [Curve(slice(96), "today's use", sort=True, discrete=True), Factor("weekday")]
model = FunctionalQuantileRegressor([0.1, 0.5, 0.9], method="full", terms=terms)
model.fit(fitted, fitted["peak"], groups="home")
print(model.summary())

print(held := model.evaluate(held_out, held_out["peak"]), f"\nmean {held.check_loss.mean():.4f}")

model.plot_terms()[0].figure.savefig("households.png", dpi=110)
