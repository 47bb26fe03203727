"""Distance from the full fit at τ = 0.95: two-step over FLopt, with r = 2,000."""

import itertools

import numpy as np

import fqrc
from benchmarks.common import POINTS, distance, mean_and_error, parser, run_all, save


def study(curves, errors, repetitions, n_rows=200_000):
    data = fqrc.datasets.make_curves(
        n_rows, curves=curves, errors=errors, quantile=0.95, random_state=0
    )

    def slope(method, seed=None):
        model = fqrc.FunctionalQuantileRegressor(
            0.95,
            method=method,
            subsample_size=2000,
            smoothing=0.01,
            n_interior_knots=18,
            random_state=seed,
        )
        return model.fit(data.X, data.y).slope_(POINTS)

    full = slope("full")
    (flopt, flopt_error), (two_step, two_step_error) = (
        mean_and_error([distance(slope(method, seed), full) for seed in range(repetitions)])
        for method in ("flopt", "two-step")
    )
    ratio = two_step / flopt
    error = ratio * np.hypot(flopt_error / flopt, two_step_error / two_step)
    return {"curves": curves, "errors": errors, "flopt": flopt, "ratio": ratio, "error": error}


if __name__ == "__main__":
    options = parser(__doc__, repetitions=100).parse_args()
    cases = itertools.product(
        ("normal", "t3"), ("normal", "cauchy", "hetero"), [options.repetitions]
    )
    save("two-step", run_all(study, list(cases)), options.publish, repetitions=options.repetitions)
