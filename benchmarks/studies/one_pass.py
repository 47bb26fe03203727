"""The error of the one-pass fit's slope over that of the exact fit, on a million curves."""

import itertools

import numpy as np

import fqrc
from benchmarks.common import POINTS, distance, parser, run_all, save
from benchmarks.studies.settings import SLOPES


def study(curves, repetition):
    data = fqrc.datasets.make_curves(
        10**6, curves=curves, slope=SLOPES["oscillating"], n_points=50, random_state=repetition
    )

    def errors(method, order):
        model = fqrc.FunctionalQuantileRegressor(
            [0.5, 0.95], method=method, random_state=repetition
        )
        slopes = model.fit(data.X[order], data.y[order]).slope_(POINTS)
        return distance(slopes.T, data.slope(POINTS))

    shuffled = slice(None)
    fits = ("full", shuffled), ("one-pass", shuffled), ("one-pass", np.argsort(data.y))
    return [errors(*own) for own in (*fits, ("flopt", shuffled))]


if __name__ == "__main__":
    options, rows = parser(__doc__, repetitions=20).parse_args(), []
    for curves in ("normal", "t2"):
        found = np.mean(
            run_all(study, list(itertools.product([curves], range(options.repetitions)))), 0
        )
        for quantile, (exact, *others) in zip((0.5, 0.95), found.T, strict=True):
            ratios = dict(zip(("shuffled", "sorted", "flopt"), others / exact, strict=True))
            rows.append({"curves": curves, "quantile": quantile, "exact": exact} | ratios)
    save("one-pass", rows, options.publish, repetitions=options.repetitions)
