"""Coverage and width of the 95% intervals, and the size of the test that β is zero."""

import warnings

import numpy as np

import fqrc
from benchmarks.common import POINTS, parser, run_all, save
from benchmarks.studies.settings import FITS, Trial, describe, grid


def _covers(interval, truth):
    return (interval[0] <= truth) & (truth <= interval[1])


def coverage(setting, repetitions):
    warnings.simplefilter("ignore", fqrc.FitWarning)
    found = []
    for repetition in range(repetitions):
        trial, row = Trial(setting, repetition), {}
        data, truth = trial.data, trial.data.slope(POINTS)
        for name, smoothing in (("fixed", trial.small_smoothing), ("auto", "auto")):
            model = trial.fit(smoothing)
            band = model.slope_interval(POINTS)
            whole = model.slope_interval(POINTS, simultaneous=True)
            rows = model.quantile_interval(data.X[:200])
            row |= {
                f"{name}_pointwise": _covers(band, truth).mean(),
                f"{name}_cautious": _covers(
                    model.slope_interval(POINTS, cautious=True), truth
                ).mean(),
                f"{name}_width": np.mean(band[1] - band[0]),
                f"{name}_simultaneous": _covers(whole, truth).all(),
                f"{name}_quantile": _covers(rows, data.signal[:200]).mean(),
            }
        found.append(row)
    return describe(setting) | {key: np.mean([row[key] for row in found]) for key in found[0]}


def size(setting, repetitions):
    warnings.simplefilter("ignore", fqrc.FitWarning)
    terms = (Trial(setting, k).fit("auto")._fitted.model.terms[0] for k in range(repetitions))
    return describe(setting) | {"rejected": np.mean([term.p_values[0] < 0.05 for term in terms])}


if __name__ == "__main__":
    options = parser(__doc__, repetitions=200).parse_args()
    count, main = options.repetitions, ("subsample", "full")
    cases = [(setting, count) for setting in grid(("quadratic", "oscillating", "bump"), main)]
    others = grid(("bump",), [kind for kind in FITS if kind not in main])
    cases += [(setting, count // 4) for setting in others if setting[2] == "t3"]
    save("coverage", run_all(coverage, cases), options.publish, repetitions=count)
    cases = [(setting, 3 * count) for setting in grid(("zero",), main)]
    save("test-size", run_all(size, cases), options.publish, repetitions=3 * count)
