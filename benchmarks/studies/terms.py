"""Intervals and tests for smooths and factors, and the choice of knots and order."""

import itertools
import warnings

import numpy as np

import fqrc
from benchmarks.common import POINTS, distance, parser, run_all, save
from benchmarks.studies.settings import Trial

EFFECTS = np.array([0, 0.3, -0.4, 0.1, 0.6, -0.2])


def intervals(method, quantile, repetitions):
    """One Smooth and one Factor have an effect, and one of each has none."""
    warnings.simplefilter("ignore", fqrc.FitWarning)
    n, found = 3000 if method == "full" else 8000, []
    terms = [fqrc.Curve(slice(20), n_interior_knots=6), fqrc.Smooth(20, "age")]
    terms += [fqrc.Factor(21, "site"), fqrc.Smooth(22, "idle"), fqrc.Factor(23, "idle site")]
    for repetition in range(repetitions):
        rng = np.random.default_rng(repetition)
        data = fqrc.datasets.make_curves(n, n_points=20, quantile=quantile, random_state=rng)
        age, site = rng.gamma(4, 0.5, n), rng.choice(6, n, p=np.array([8, 5, 3, 2, 1, 1]) / 20)
        X = np.c_[data.X, age, site, rng.normal(size=n), rng.integers(5, size=n)]
        model = fqrc.FunctionalQuantileRegressor(
            quantile, method=method, subsample_size=3000, terms=terms, random_state=repetition
        ).fit(X, data.y + np.sin(2 * age) + EFFECTS[site])
        truths = {
            "age": (age[:200], np.sin(2 * age[:200]) - np.sin(2 * age).mean()),
            "site": (range(1, 6), EFFECTS[1:]),
        }
        row = {}
        for name, (values, truth) in truths.items():
            lower, upper = model.effect_interval(values, term=name)
            row[name] = np.mean((lower <= truth) & (truth <= upper))
        tests = (own for own in model.summary().table if own["level"] is None)
        found.append(
            row | {own["term"]: own["p_value"] < 0.05 for own in tests if "idle" in own["term"]}
        )
    means = {key: np.mean([row[key] for row in found]) for key in found[0]}
    return {"method": method, "quantile": quantile} | means


def forms(slope, repetitions):
    warnings.simplefilter("ignore", fqrc.FitWarning)
    errors = []
    for repetition in range(repetitions):
        data = Trial(("full", slope, "normal", "normal", 0.5), repetition).data
        options = ({}, {"n_interior_knots": "auto", "penalty_order": "auto"})
        fits = (fqrc.FunctionalQuantileRegressor(**own).fit(data.X, data.y) for own in options)
        errors.append([distance(fit.slope_(POINTS), data.slope(POINTS)) for fit in fits])
    default, chosen = np.mean(errors, axis=0)
    return {"slope": slope, "ratio": chosen / default}


if __name__ == "__main__":
    options = parser(__doc__, repetitions=300).parse_args()
    count = options.repetitions
    cases = itertools.product(("full", "flopt"), (0.5, 0.9), [count])
    save("terms", run_all(intervals, list(cases)), options.publish, repetitions=count)
    cases = [(slope, count // 5) for slope in ("quadratic", "oscillating", "bump")]
    save("forms", run_all(forms, cases), options.publish, repetitions=count // 5)
