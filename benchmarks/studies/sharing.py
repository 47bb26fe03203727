"""What sharing λ across quantiles gains and costs, against choosing it for each alone.

The spectra are also set against release 0.2, which `make build/release` builds.
"""

import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sklearn.model_selection import KFold

import fqrc
from benchmarks.common import ROOT, data_folder, parser, run_all, save

LEVELS, GRID = np.array([0.05, 0.1, 0.5, 0.9, 0.95]), np.linspace(0, 1, 40)
TAILS = LEVELS != 0.5
# Rows, the size of the slope that only the tails have, and that of the one that all have.
SIMULATED = {
    "only the tails have a slope, 8,000 rows": (8000, 3, 0),
    "the same, 2,000 rows": (2000, 3, 0),
    "the same, 500 rows": (500, 3, 0),
    "a common slope, and one in the tails": (2000, 3, 2),
    "a common slope alone": (2000, 0, 2),
}


def bump(t):
    return np.exp(-(((t - 0.6) / 0.12) ** 2))


def fanned(n, fan, common, seed=0):
    """The slope at τ is  common · sin 2πt + fan · bump · Φ⁻¹(τ)."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(0, 8, (n, 14)) @ fqrc.SplineBasis(10)(GRID).T
    scale = 1 + fan * (np.trapezoid(X * bump(GRID), GRID) - 0.3)
    signal = common * np.trapezoid(X * np.sin(2 * np.pi * GRID), GRID)
    return X, signal + scale * rng.normal(size=n)


def both_ways(X, y):
    """The second model has the λ that each quantile chooses alone."""
    alone = [fqrc.FunctionalQuantileRegressor(level).fit(X, y).smoothing_ for level in LEVELS]
    return [
        fqrc.FunctionalQuantileRegressor(LEVELS, smoothing=s).fit(X, y) for s in ("auto", alone)
    ]


def simulated(name, repetitions):
    (n, fan, common), errors = SIMULATED[name], []
    truth = common * np.sin(2 * np.pi * GRID)[:, None] + fan * np.outer(bump(GRID), ndtri(LEVELS))
    for seed in range(repetitions):
        slopes = np.array(
            [model.slope_(GRID) for model in both_ways(*fanned(n, fan, common, seed))]
        )
        errors.append(np.sqrt(np.mean((slopes - truth) ** 2, axis=1))[:, TAILS].mean(axis=1))
    return np.mean(errors, axis=0)


def spectra(name, repetitions):
    path, response = {
        "Tecator": ("tecator/tecator.csv", "Fat"),
        "soil carbon": ("soil/soil.csv.gz", "Ciso"),
    }[name]
    table = pd.read_csv(data_folder() / path).dropna(subset=response)
    X, y, losses = table.filter(like="nm").to_numpy(), table[response].to_numpy(), np.zeros(2)
    for seed in range(max(1, repetitions // 20)):
        for fitted, held in KFold(5, shuffle=True, random_state=seed).split(X):
            models = both_ways(X[fitted], y[fitted])
            losses += [model.evaluate(X[held], y[held]).check_loss.mean() for model in models]
    return losses


def released(name, repetitions):
    """Release 0.2's loss on the same folds. In its folder, ``import fqrc`` finds it."""
    call = f"import runpy; print(runpy.run_path({__file__!r})['spectra']{name, repetitions}[0])"
    command = [sys.executable, "-W", "ignore", "-c", call]
    return float(subprocess.check_output(command, cwd=ROOT / "build" / "release"))


def study(name, repetitions):
    warnings.simplefilter("ignore", fqrc.FitWarning)
    shared, alone = (simulated if name in SIMULATED else spectra)(name, repetitions)
    measure = "error of the tails' slopes" if name in SIMULATED else "five-fold loss"
    release = None if name in SIMULATED else shared / released(name, repetitions)
    return {"data": name, "measure": measure, "ratio": shared / alone, "release": release}


if __name__ == "__main__":
    options = parser(__doc__, repetitions=100).parse_args()
    rows = run_all(
        study, [(n, options.repetitions) for n in ("Tecator", "soil carbon", *SIMULATED)]
    )
    print(*rows, sep="\n")
    save("sharing", rows, options.publish, repetitions=options.repetitions)
