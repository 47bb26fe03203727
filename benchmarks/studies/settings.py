"""The settings in which smoothing and intervals are studied."""

import itertools
import zlib

import numpy as np

import fqrc

SLOPES = {
    "quadratic": None,
    "oscillating": lambda t: 2 * np.sin(4 * np.pi * t),
    "bump": lambda t: 1 + 4 * np.exp(-(((t - 0.5) / 0.06) ** 2) / 2),
    "zero": np.zeros_like,
}
# The rows, and the estimator's options. The last two take the few-pass route or weights.
FITS = {
    "subsample": (20_000, {"method": "flopt", "subsample_size": 2_000}),
    "full": (2_000, {"method": "full"}),
    "few-pass": (20_000, {"method": "full"}),
    "uniform": (20_000, {"method": "uniform", "subsample_size": 2_000}),
    "faopt": (20_000, {"method": "faopt", "subsample_size": 2_000}),
    "two-step": (20_000, {"method": "two-step", "subsample_size": 2_000}),
    "poisson": (5_000, {"sampling": "poisson", "subsample_size": 2_000}),
    "weighted": (3_000, {"method": "full"}),
}


def grid(slopes, fits):
    laws = (("normal", "t3"), ("normal", "cauchy", "hetero"), (0.5, 0.9))
    return list(itertools.product(fits, slopes, *laws))


def describe(setting):
    return dict(zip(("fit", "slope", "curves", "errors", "quantile"), setting, strict=True))


class Trial:
    """One repetition of a setting: fresh data, and one subsample for every smoothing."""

    def __init__(self, setting, repetition):
        self.kind, slope, curves, errors, self.quantile = setting
        self.n_rows, self.options = FITS[self.kind]
        rng = np.random.default_rng([zlib.crc32(repr(setting).encode()), repetition])
        laws = {"curves": curves, "errors": errors, "slope": SLOPES[slope]}
        self.data = fqrc.datasets.make_curves(
            self.n_rows, quantile=self.quantile, random_state=rng, **laws
        )
        self.weights = rng.gamma(3, 1 / 3, self.n_rows) if self.kind == "weighted" else None
        self.seed = int(rng.integers(2**32))
        self.small_smoothing = 1e-11 * self.n_rows

    def fit(self, smoothing):
        model = fqrc.FunctionalQuantileRegressor(
            self.quantile,
            smoothing=smoothing,
            solver="interior-point",
            random_state=self.seed,
            **self.options,
        )
        return model.fit(self.data.X, self.data.y, self.weights)
