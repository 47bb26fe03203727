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
spectra = table.filter(like="nm_")
fat = table["Fat"]
wavelengths = [float(name.removeprefix("nm_")) for name in spectra.columns]

model = fqrc.FunctionalQuantileRegressor(grid=wavelengths).fit(spectra[:172], fat[:172])
print(model.summary())
print(f"\nD² on the last {len(fat) - 172} samples: {model.score(spectra[172:], fat[172:]):.3f}")

# Neighbouring wavelengths are nearly collinear, so a sharp peak in β could hide anywhere.
figure, (default, cautious) = plt.subplots(1, 2, figsize=(11, 4), sharey=True, layout="constrained")
model.plot_slope(default)
model.plot_slope(cautious, cautious=True)
for ax in (default, cautious):
    ax.autoscale(axis="y")  # Show the bands whole, even at the ends.
    ax.set(xlabel="wavelength (nm)", xticks=range(860, 1050, 30))
    ax.get_legend().remove()
default.set_title("the default 95% band")
default.set_ylabel("slope of the median\n(% fat per unit of absorbance and nm)")
cautious.set(title="the cautious 95% band", ylabel="")
figure.savefig("tecator.png", dpi=120)
print("The slope is in tecator.png.")
