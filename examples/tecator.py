"""The fat content of meat from its near-infrared spectrum.

Usage: python examples/tecator.py tecator.csv, with columns Fat and nm_850 to nm_1050.
The spectra were recorded by Tecator AB on a Tecator Infratec Food and Feed Analyzer.
Needs pandas.
examples/README.md says how the data is laid out.
"""

import sys

import matplotlib.pyplot as plt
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

# Neighbouring wavelengths are nearly collinear, so a sharp peak in β could hide anywhere.
figure, axes = plt.subplots(1, 2, figsize=(11, 3.8), layout="constrained")
model.plot_slope(axes[0]).set(xlabel="wavelength (nm)", title="the default band")
model.plot_slope(axes[1], cautious=True).set(xlabel="wavelength (nm)", title="the cautious band")
figure.savefig("tecator.png", dpi=120)
print("The slope is in tecator.png.")
