"""Bands and the test of linearity for nonlinear curves, and slopes under a bound."""

import warnings

import numpy as np

import fqrc
from benchmarks.common import distance, parser, run_all, save

GRID = np.linspace(0, 1, 40)
VALUES, POSITIONS = np.linspace(-2, 2, 9)[:, None], np.linspace(0.025, 0.975, 20)
SURFACES = {
    "valley": lambda x, t: 2 * np.hypot(1, x) * (0.5 + t),
    "saturating": lambda x, t: 3 * np.tanh(x) * np.sin(2 * np.pi * t),
    "linear": lambda x, t: 2 * x * np.sin(2 * np.pi * t),
}
SETTINGS = [(500, 0.5), (2000, 0.5), (2000, 0.9)]
HELD_OUT = 4000
# With a chosen λ a band allows for the bias of smoothing, and so covers more than it says on a
# smooth slope. At this λ a row there is next to no bias, which tests the standard errors alone.
SMALL = 1e-9


def simulate(surface, n, seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(0, 1.6, (n, 12)) @ fqrc.SplineBasis(8)(GRID).T
    return X, np.trapezoid(SURFACES[surface](X, GRID), GRID) + 0.5 * rng.standard_t(5, n)


def fit(X, y, quantile, nonlinear=False, **options):
    terms = [fqrc.Curve(slice(None), "x", nonlinear=nonlinear)]
    return fqrc.FunctionalQuantileRegressor(quantile, method="full", terms=terms, **options).fit(
        X, y
    )


def nonlinear(surface, n, quantile, repetitions):
    found, truth, new = [], SURFACES[surface], simulate(surface, HELD_OUT, repetitions)
    for seed in range(repetitions):
        X, y = simulate(surface, n, seed)
        bent, linear = fit(X, y, quantile, True), fit(X, y, quantile)
        expected = truth(VALUES, POSITIONS) - truth(np.median(X), POSITIONS)
        lower, upper = bent.effect_interval((VALUES, POSITIONS), term="x")
        covered = ((lower <= expected) & (expected <= upper))[VALUES[:, 0] != 0].mean()
        (p_value,) = (row["p_value"] for row in bent.summary().table if row["term"] == "x:bend")
        losses = [model.evaluate(*new).check_loss for model in (bent, linear)]
        found.append([covered, p_value < 0.05, losses[0] / losses[1]])
    return dict(zip(("coverage", "rejected", "ratio"), np.mean(found, axis=0), strict=True))


def censored(name, n, quantile, repetitions):
    found, truth = [], SURFACES["linear"](1, POSITIONS)
    options = {"smoothing": SMALL * n} if "fixed" in name else {}
    for seed in range(repetitions):
        X, y = simulate("linear", n, seed)
        models = [
            fit(X, y.clip(0), quantile, bounds=(0, None), **options),
            fit(X, y, quantile, **options),
        ]
        lower, upper = models[0].slope_interval(POSITIONS)
        errors = [distance(model.slope_(POSITIONS), truth) for model in models]
        found.append([((lower <= truth) & (truth <= upper)).mean(), *errors])
    coverage, error, uncensored = np.mean(found, axis=0)
    return {"coverage": coverage, "rejected": None, "ratio": error / uncensored}


def study(truth, n, quantile, repetitions):
    warnings.simplefilter("ignore", fqrc.FitWarning)
    found = (nonlinear if truth in SURFACES else censored)(truth, n, quantile, repetitions)
    return {"truth": truth, "rows": n, "quantile": quantile, **found}


if __name__ == "__main__":
    options = parser(__doc__, repetitions=200).parse_args()
    truths = *SURFACES, "half censored", "half censored, small fixed λ"
    rows = run_all(study, [(t, *each, options.repetitions) for t in truths for each in SETTINGS])
    print(*rows, sep="\n")
    save("not-linear", rows, options.publish, repetitions=options.repetitions)
