"""How the day's physical activity of US adults varies with age and sex.

Usage: python examples/nhanes_profile.py FOLDER; examples/README.md describes its files. The data
is from NHANES 2005-06, by the US National Center for Health Statistics. Needs pandas.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from fqrc import Factor, FunctionalResponseRegressor, Smooth

folder = Path(sys.argv[1] if len(sys.argv) == 2 else sys.exit(__doc__))
people = pd.read_csv(folder / "people.csv")
minutes = np.load(folder / "mean_profiles.npz")["milli_log_count"] / 1000
# The monitors were taken off for sleep, so the night is left out.
hours = pd.Index(np.arange(7.625, 22, 0.25), name="hour")
activity = minutes[:, 7 * 60 + 30 : 22 * 60].reshape(len(people), -1, 15).mean(axis=2)

levels = [0.25, 0.5, 0.75]
terms = [Smooth("age", n_interior_knots=4), Factor("sex")]
model = FunctionalResponseRegressor(levels, response_grid=hours, terms=terms, bounds=(0, None))
model.fit(people, activity, people["weight"], groups="psu", strata="stratum")
print(model.summary())

axes = model.plot_terms()
axes[0].set_ylabel("activity, log(1 + count)")
axes[0].figure.savefig("nhanes_profile.png", dpi=110)

figure, panels = plt.subplots(1, 3, figsize=(11, 3.4), sharey=True, layout="constrained")
women = pd.DataFrame({"age": [25, 50, 75], "sex": "Female"})
fits = model.predict(women)
lower, upper = model.quantile_interval(women)
for row, (age, dashes) in enumerate(zip(women["age"], ("--", "-", "-."), strict=True)):
    for k, panel in enumerate(panels):
        colour = ("#0072B2", "#111111", "#D55E00")[row]
        panel.plot(hours, fits[row, :, k], dashes, color=colour, label=f"women of {age}")
        panel.fill_between(
            hours, lower[row, :, k], upper[row, :, k], color=colour, alpha=0.15, lw=0
        )
        panel.set(title=f"τ = {levels[k]}", xlabel="hour", xticks=range(8, 23, 2), xlim=(7.5, 22))
panels[0].set_ylabel("activity, log(1 + count),\nwith 95% band")
panels[0].legend(frameon=False)
figure.savefig("nhanes_ages.png", dpi=110)
