"""The fat content of meat from its near-infrared spectrum.

Usage: python examples/tecator.py tecator.csv, with columns Fat and nm_850 to nm_1050.
The spectra were recorded by Tecator AB on a Tecator Infratec Food and Feed Analyzer.
Needs pandas.
"""

import sys

import pandas as pd

import fqrc

if len(sys.argv) != 2:
    sys.exit(__doc__)
table = pd.read_csv(sys.argv[1])
spectra, fat = table.filter(like="nm_"), table["Fat"]
wavelengths = [float(name.removeprefix("nm_")) for name in spectra.columns]

model = fqrc.FunctionalQuantileRegressor(grid=wavelengths).fit(spectra[:172], fat[:172])
print(model.summary())
print(f"\nD² on the last {len(fat) - 172} samples: {model.score(spectra[172:], fat[172:]):.3f}")

ax = model.plot_slope()
ax.set_xlabel("wavelength (nm)")
ax.figure.savefig("tecator.png", dpi=120)
print("The slope is in tecator.png.")
