"""Coverage, the size of the test and the choice of λ, on rows that are dependent."""

import itertools
import warnings
import zlib
from functools import cache

import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtri

import fqrc
from benchmarks.common import POINTS, distance, parser, run_all, save
from benchmarks.studies.settings import SLOPES
from benchmarks.studies.smoothing import errors_of_fixed

N_POINTS, N_BASIS = 40, 14
GRID = np.linspace(0, 1, N_POINTS)
# Every half decade of λ a row in which the best of any setting lies.
EXPONENTS = np.arange(-8.5, -3.9, 0.5)


def persistent(rng, shape, correlation):
    """AR(1) along the first axis, with variance 1."""
    shocks = rng.normal(size=shape) * np.sqrt(1 - correlation**2)
    shocks[0] /= np.sqrt(1 - correlation**2)
    return lfilter([1], [1, -correlation], shocks, axis=0)


def mix(rng, n, *parts):
    """Normal rows (a curve's scores, then the error). Each part is a share of their variance."""
    rest = np.sqrt(1 - sum(share for share, _ in parts)) * rng.normal(size=(n, N_BASIS + 1))
    return rest + sum(np.sqrt(share) * values for share, values in parts)


def grouped(rng, sizes):
    groups = np.repeat(np.arange(len(sizes)), sizes)
    shared = rng.normal(size=(len(sizes), N_BASIS + 1))[groups]
    return mix(rng, len(groups), (0.5, shared)), {"groups": groups}


def people(rng):
    """A person's seven curves differ, and share one response, which follows their mean."""
    draws, options = grouped(rng, [7] * 500)
    return draws, options | {"one_response": True}


def panel(rng, n_groups, n_times, group_share):
    groups, time = np.divmod(np.arange(n_groups * n_times), n_times)
    own = rng.normal(size=(n_groups, N_BASIS + 1))[groups]
    weather = persistent(rng, (n_times, N_BASIS + 1), 0.7)[time]
    draws = mix(rng, len(time), (group_share, own), (0.6 - group_share, weather))
    return draws, {"time": time} | ({"groups": groups} if group_share else {})


def survey(rng):
    draws, options = grouped(rng, [100] * 30)
    weights = rng.gamma(3, 1 / 3, 3000) * rng.uniform(0.5, 1.5, 30)[options["groups"]]
    strata, groups = np.divmod(options["groups"], 2)
    return draws, {"groups": groups, "strata": strata, "sample_weight": weights}


ROWS = {
    "200 groups of 20": lambda rng: grouped(rng, [20] * 200),
    "500 people × 7 days, one y each": people,
    "very unequal groups": lambda rng: grouped(rng, np.geomspace(1, 100, 180).round().astype(int)),
    "AR(0.8) series": lambda rng: (
        persistent(rng, (3000, N_BASIS + 1), 0.8),
        {"time": np.arange(3000)},
    ),
    "12 stations sharing weather": lambda rng: panel(rng, 12, 365, 0),
    "groups and time together": lambda rng: panel(rng, 40, 120, 0.3),
    "30 groups of 100": lambda rng: grouped(rng, [100] * 30),
    "15 strata × 2 groups, weighted": survey,
    "independent, as groups of one": lambda rng: (mix(rng, 3000), {"groups": np.arange(3000)}),
    "independent": lambda rng: (mix(rng, 3000), {}),
}
# One pass needs many rows to differ from the exact fit.
LARGE = {
    "2,000 groups of 20": lambda rng: grouped(rng, [20] * 2000),
    "30 groups of 1,300": lambda rng: grouped(rng, [1300] * 30),
    "AR(0.8), 40,000 steps": lambda rng: (
        persistent(rng, (40_000, N_BASIS + 1), 0.8),
        {"time": np.arange(40_000)},
    ),
}


@cache
def _shapes():
    """The curves' basis on the grid, and each function's integral against the slope."""
    basis, fine = fqrc.SplineBasis(N_BASIS - 4)(GRID), np.linspace(0, 1, 39 * 50 + 1)
    joined = np.array([np.interp(fine, GRID, own) for own in basis.T])
    return 2 * basis.T, 2 * np.trapezoid(joined * SLOPES["oscillating"](fine), fine)


class Trial:
    def __init__(self, setting, repetition):
        rows, self.method, self.quantile = setting
        name = rows.partition(",")[0] if rows.startswith("independent") else rows
        rng = np.random.default_rng([zlib.crc32(name.encode()), repetition])
        draws, self.options = (ROWS | LARGE)[rows](rng)
        scores, errors = draws[:, :-1], draws[:, -1]
        basis, integrals = _shapes()
        signal, self.factor = scores @ integrals, 1.0
        self.noise = errors - ndtri(self.quantile)
        if self.options.pop("one_response", False):
            # Given one day's curve, the mean of seven is normal about 4/7 of it.
            self.noise = np.repeat(self.noise[::7], 7)
            signal, self.factor = np.repeat(signal.reshape(-1, 7).mean(axis=1), 7), 4 / 7
        slope = SLOPES["oscillating"]
        self.data = fqrc.datasets.Curves(
            X=scores @ basis,
            y=signal + self.noise,
            grid=GRID,
            slope=lambda t: self.factor * slope(t),
            signal=signal,
        )
        self.n_rows, self.seed = len(errors), repetition
        self.weights = self.options.get("sample_weight")

    def fit(self, smoothing, y):
        model = fqrc.FunctionalQuantileRegressor(
            self.quantile,
            method=self.method,
            subsample_size=1500,
            smoothing=smoothing,
            n_interior_knots=N_BASIS - 4,
            solver="interior-point",
            random_state=self.seed,
        )
        return model.fit(self.data.X, y, **self.options)


def study(setting, repetitions):
    warnings.simplefilter("ignore", fqrc.FitWarning)
    covered, rejected, auto, fixed = [], [], [], []
    for repetition in range(repetitions):
        trial = Trial(setting, repetition)
        y, truth = trial.data.y, trial.data.slope(POINTS)
        lower, upper = trial.fit(1e-11 * trial.n_rows, y).slope_interval(POINTS)
        covered.append(np.mean((lower <= truth) & (truth <= upper)))
        rejected.append(trial.fit("auto", trial.noise).summary().table[0]["p_value"] < 0.05)
        # A ratio of errors settles much sooner than a rate of 5%.
        if repetition % 4 == 0:
            model = trial.fit("auto", y)
            auto.append(distance(model.slope_(POINTS), truth))
            fixed.append(errors_of_fixed(trial, model, EXPONENTS))
    return dict(zip(("rows", "method", "quantile"), setting, strict=True)) | {
        "coverage": np.mean(covered),
        "rejected": np.mean(rejected),
        "error": np.mean(auto) / np.mean(fixed, axis=0).min(),
    }


if __name__ == "__main__":
    options = parser(__doc__, repetitions=400).parse_args()
    settings = itertools.product(ROWS, ("full", "flopt"), (0.5, 0.9))
    large = itertools.product(LARGE, ["one-pass"], (0.5, 0.9))
    cases = [(setting, options.repetitions // 4) for setting in large]
    rows = run_all(study, cases + [(setting, options.repetitions) for setting in settings])
    save("dependence", rows, options.publish, repetitions=options.repetitions)
