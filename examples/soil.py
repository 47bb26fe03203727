"""The carbon in soil from its near-infrared spectrum, with the preprocessing chosen by the data.

Usage: python examples/soil.py soil.csv.gz, with columns Ciso, train and nm1100 to nm2498.
The data is by Fernández Pierna and Dardenne (2008). Needs pandas.
examples/README.md says how the data is laid out.
"""

import sys

import pandas as pd

from fqrc import Curve, FunctionalQuantileRegressor, Spectrum

table = pd.read_csv(sys.argv[1] if len(sys.argv) == 2 else sys.exit(__doc__)).dropna(subset="Ciso")
fitted = table[table["train"] == 1]
held_out = table[table["train"] == 0]

for kind in (Curve, Spectrum):
    term = kind(slice("nm1100", "nm2498"), "spectrum", grid=range(1100, 2500, 2))
    model = FunctionalQuantileRegressor(terms=[term]).fit(fitted, fitted["Ciso"])
    print(f"held-out D² {model.score(held_out, held_out['Ciso']):.3f} as a {kind.__name__}")
print(model.summary())

ax = model.plot_slope()
ax.set_xlabel("wavelength (nm)")
ax.figure.savefig("soil.png", dpi=110)
