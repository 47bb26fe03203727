"""The coverage of calibrated intervals, and the size and power of the test of equal slopes."""

import itertools
import warnings

import numpy as np

import fqrc
from benchmarks.common import mean_and_error, parser, run_all, save
from benchmarks.studies import dependence

ROWS = ("independent", "200 groups of 20", "AR(0.8) series")


def calibrated(n_rows, repetitions):
    """The model is fitted to one law, and calibrated and tried on a quite different one."""
    data, covered = fqrc.datasets.make_curves(5000, n_points=20, random_state=0), []
    model = fqrc.FunctionalQuantileRegressor([0.05, 0.95]).fit(data.X, data.y)
    for repetition in range(repetitions):
        rng = np.random.default_rng(repetition)
        X = data.X[rng.integers(5000, size=n_rows + 2000)]
        y = X[:, 3] ** 2 + np.abs(X[:, 10]) * rng.standard_t(3, len(X))
        lower, upper = model.calibrate(X[:n_rows], y[:n_rows]).predict_interval(X[n_rows:])
        covered.append(np.mean((lower <= y[n_rows:]) & (y[n_rows:] <= upper)))
    return {"n": n_rows} | dict(zip(("coverage", "error"), mean_and_error(covered), strict=True))


def rejections(rows, method, repetitions, fan=0.0):
    """With a ``fan``, the errors' scale follows the middle of the curve."""
    warnings.simplefilter("ignore", fqrc.FitWarning)
    rejected = []
    for repetition in range(repetitions):
        trial = dependence.Trial((rows, method, 0.5), repetition)
        trial.quantile, scale = [0.1, 0.5, 0.9], 1 + fan * trial.data.X[:, 15:25].mean(axis=1)
        model = trial.fit("auto", trial.data.signal + scale * trial.noise)
        rejected.append(model.test_equal_slopes() < 0.05)
    return {"rows": rows, "method": method, "fan": fan, "rejected": np.mean(rejected)}


if __name__ == "__main__":
    options = parser(__doc__, repetitions=300).parse_args()
    count, methods = options.repetitions, ("full", "flopt")
    found = run_all(calibrated, [(n_rows, 5 * count) for n_rows in (59, 200, 2000)])
    save("calibration", found, options.publish, repetitions=5 * count)
    cases = [(*own, count, 0.0) for own in itertools.product(ROWS, methods)]
    cases += [(ROWS[0], method, count // 3, 0.1) for method in methods]
    save("equal-slopes", run_all(rejections, cases), options.publish, repetitions=count)
