"""Body mass index from the daily profile of activity, age, sex and race.

Usage: python examples/nhanes.py FOLDER, with people.csv and mean_profiles.npz. The data is
from NHANES 2005-06, by the US National Center for Health Statistics. Needs pandas.
examples/README.md says how the data is laid out.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from fqrc import Curve, Factor, FunctionalQuantileRegressor, Smooth

folder = Path(sys.argv[1] if len(sys.argv) == 2 else sys.exit(__doc__))
profiles = np.load(folder / "mean_profiles.npz")["milli_log_count"] / 1000
people = pd.DataFrame(profiles).join(pd.read_csv(folder / "people.csv"))
fitted = people[people["seqn"] % 3 > 0]
held_out = people[people["seqn"] % 3 == 0]

activity = Curve(slice(1440), "activity", grid=np.arange(1440) / 60, period=24)
terms = [activity, Smooth("age"), Factor("sex"), Factor("race", reference="White")]
model = FunctionalQuantileRegressor([0.1, 0.5, 0.9], method="full", terms=terms)
model.fit(fitted, fitted["bmi"], fitted["weight"], groups="psu", strata="stratum")
print(model.summary())

held = model.evaluate(held_out, held_out["bmi"], held_out["weight"])
print(held, f"\nmean {held.check_loss.mean():.4f}")

axes = model.plot_terms()
axes[0].set(xlabel="hour of the day", xticks=range(0, 25, 6))
axes[0].figure.savefig("nhanes.png", dpi=110)
