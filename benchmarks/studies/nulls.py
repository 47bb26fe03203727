"""The size and the power of tests, with skewed covariates or a trend under serial errors."""

import warnings

import numpy as np

import fqrc
from benchmarks.common import parser, run_all, save
from benchmarks.studies.dependence import persistent


def concurrent(rng, quantile, effect):
    """150 curves of 12 points, and a lognormal covariate at each point."""
    X = np.exp(persistent(rng, (12, 150), 0.9).T)
    Y = effect * X + persistent(rng, (12, 150), 0.7).T
    terms = [fqrc.Concurrent(slice(None), "tested")]
    return fqrc.FunctionalResponseRegressor(quantile, terms=terms, n_jobs=1).fit(X, Y), "tested"


def linearity(rng, quantile, effect):
    """500 lognormal curves, with a scale that is linear in them, and so is every quantile."""
    n_rows, n_points = 500, 24
    walks = rng.normal(0, n_points**-0.5, (n_rows, n_points)).cumsum(axis=1)
    logs = walks + rng.normal(0, 0.5, (n_rows, 1)) + rng.normal(0, 0.3, walks.shape)
    level = np.exp(logs).mean(axis=1)
    y = level + effect * logs.mean(axis=1) + (1 + level) * rng.normal(size=n_rows)
    terms = [fqrc.Curve(slice(None), "tested", nonlinear=True)]
    model = fqrc.FunctionalQuantileRegressor(quantile, terms=terms, n_jobs=1)
    return model.fit(np.exp(logs), y), "tested:bend"


def trend(rng, quantile, effect):
    """Two years of days with AR(0.8) errors. The effect is one wave over both years."""
    days = np.arange(730)
    y = effect * np.sin(2 * np.pi * days / len(days)) + persistent(rng, len(days), 0.8)
    model = fqrc.FunctionalQuantileRegressor(quantile, terms=[fqrc.Smooth(0, "tested")], n_jobs=1)
    return model.fit(days[:, None], y, time=days), "tested"


# Each design, with an effect that its test finds about half of the time.
DESIGNS = {
    "a lognormal Concurrent": (concurrent, 0.07),
    "linearity, with lognormal curves and a growing scale": (linearity, 2.0),
    "a Smooth of time, under AR(0.8) errors": (trend, 0.5),
}


def rejected(design, quantile, effect, repetitions):
    count = 0
    for repetition in range(repetitions):
        model, term = design(np.random.default_rng([7, repetition]), quantile, effect)
        (p_value,) = (row["p_value"] for row in model.summary().table if row["term"] == term)
        count += p_value < 0.05
    return count / repetitions


def study(name, quantile, repetitions):
    warnings.simplefilter("ignore", fqrc.FitWarning)
    design, effect = DESIGNS[name]
    return {
        "test": name,
        "quantile": quantile,
        "rejected": rejected(design, quantile, 0, repetitions),
        # Power needs fewer digits than a rate of 5%.
        "power": rejected(design, quantile, effect, -(-repetitions // 4)),
    }


if __name__ == "__main__":
    options = parser(__doc__, repetitions=500).parse_args()
    cases = [(name, quantile, options.repetitions) for name in DESIGNS for quantile in (0.5, 0.9)]
    rows = run_all(study, cases)
    print(*rows, sep="\n")
    save("nulls", rows, options.publish, repetitions=options.repetitions)
