"""The fat content of meat is not linear in its spectrum. Four folds say how much that costs.

Usage: python examples/tecator_nonlinear.py tecator.csv, with columns Fat and nm_850 to nm_1050.
The spectra were recorded by Tecator AB on a Tecator Infratec Food and Feed Analyzer.
Needs pandas.
examples/README.md says how the data is laid out.
"""

import sys
import warnings

import pandas as pd
from sklearn.model_selection import KFold

from fqrc import Curve, FitWarning, FunctionalQuantileRegressor

table = pd.read_csv(sys.argv[1] if len(sys.argv) == 2 else sys.exit(__doc__))
spectra = table.filter(like="nm_")
fat = table["Fat"]
wavelengths = [float(name.removeprefix("nm_")) for name in spectra.columns]

# The folds are only for predicting, so the warning about the tails' intervals does not matter.
warnings.filterwarnings("ignore", "Only about", FitWarning)
losses = [0.0, 0.0]
for nonlinear in (False, True):
    terms = [Curve(slice(None), "absorbance", grid=wavelengths, nonlinear=nonlinear)]
    model = FunctionalQuantileRegressor([0.1, 0.5, 0.9], terms=terms)
    for fitted, held in KFold(4, shuffle=True, random_state=0).split(spectra):
        model.fit(spectra.iloc[fitted], fat[fitted])
        losses[nonlinear] += model.evaluate(spectra.iloc[held], fat[held]).check_loss.mean() / 4
print(model.set_params(quantile=0.5).fit(spectra, fat).summary())
print("\nHeld-out loss: linear {:.3f}, nonlinear {:.3f}".format(*losses))
print(f"ratio {losses[1] / losses[0]:.3f}")

axes = model.plot_terms()
axes[0].set(xlabel="wavelength (nm)")
axes[0].figure.savefig("tecator_nonlinear.png", dpi=110)
