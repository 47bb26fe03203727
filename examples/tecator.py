"""The fat content of meat from its near-infrared spectrum.

Usage: python examples/tecator.py tecator.csv, with columns Fat and nm_850 to nm_1050.
The spectra were recorded by Tecator AB on a Tecator Infratec Food and Feed Analyzer.
Needs pandas.
"""

import sys

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.base import clone

import fqrc

if len(sys.argv) != 2:
    sys.exit(__doc__)
table = pd.read_csv(sys.argv[1])
spectra, fat = table.filter(like="nm_"), table["Fat"]
wavelengths = [float(name.removeprefix("nm_")) for name in spectra.columns]

model = fqrc.FunctionalQuantileRegressor(grid=wavelengths).fit(spectra[:172], fat[:172])
print(model.summary())
print(f"\nD² on the last {len(fat) - 172} samples: {model.score(spectra[172:], fat[172:]):.3f}")

# Neighbouring wavelengths are nearly collinear, so β itself is barely determined. With λ held
# fixed, the band is that of the smoothed slope.
smoothed = clone(model).set_params(smoothing=model.smoothing_).fit(spectra[:172], fat[:172])
figure, axes = plt.subplots(1, 2, figsize=(11, 3.8), layout="constrained")
model.plot_slope(axes[0]).set(xlabel="wavelength (nm)", title="smoothing bias allowed for")
smoothed.plot_slope(axes[1]).set(xlabel="wavelength (nm)", title="variability alone")
figure.savefig("tecator.png", dpi=120)
print("The slope is in tecator.png.")
