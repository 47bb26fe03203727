"""Terms, types and options that must cost little beside the plain case."""

import sys

import numpy as np
import pandas as pd
import pytest

import fqrc
from benchmarks.timing.measures import QUANTILE, added_memory, bare_read

N = 10**6


def fitter(X, y, method="full", terms=None, missing="raise", **arguments):
    options = {"method": method, "terms": terms, "missing": missing, "random_state": 0}
    return lambda: fqrc.FunctionalQuantileRegressor(QUANTILE, **options).fit(X, y, **arguments)


def with_levels(data, levels, power=0):
    rng, chances = np.random.default_rng(0), 1 / np.arange(1, levels + 1) ** power
    level = rng.choice(levels, len(data.y), p=chances / chances.sum())
    terms = [fqrc.Curve(slice(100)), fqrc.Factor(100)]
    return fitter(np.c_[data.X, level], data.y + rng.normal(size=levels)[level], terms=terms)


@pytest.mark.parametrize(
    ("case", "levels", "bound"),
    [("200 levels", (200,), 8), ("100 levels of very unequal size", (100, 1.5), 3)],
)
def test_levels(timed, curves, case, levels, bound):
    data, case = curves(500_000, 18), f"full fit of {case}, over 100 equal ones"
    timed("targets", with_levels(data, *levels), 3, with_levels(data, 100), case=case, bound=bound)


@pytest.mark.parametrize("method", ["flopt", "full"])
@pytest.mark.parametrize("form", ["int16", "uint8", "2% gaps"])
def test_types(timed, curves, form, method):
    data = curves(N, 18)
    if gaps := form == "2% gaps":
        plain = data.X
        X = np.where(np.random.default_rng(0).random(plain.shape, np.float32) < 0.02, np.nan, plain)
    else:
        X = (20 * data.X + 128).clip(0, 255).astype(form)
        plain = X.astype(float)
    fit = fitter(X, data.y, method, missing="interpolate" if gaps else "raise")
    labels = {"case": f"{method} with {form}, over plain float64", "bound": 1.5 if gaps else 1.1}
    timed("targets", fit, 5, fitter(plain, data.y, method), **labels)


def test_terms_made_in_the_pass(timed, curves):
    data, rng = curves(N, 18), np.random.default_rng(0)
    age, hour = rng.gamma(4, 10, N), rng.integers(24, size=N)
    X, y = np.c_[data.X, age, hour], data.y + np.sin(age / 15) + np.cos(hour / 4)
    curve = fqrc.Curve(slice(100))
    made = fitter(X, y, terms=[curve, fqrc.Smooth(100), fqrc.Factor(101)])
    size = len(made().spline_coef_) - len(fitter(data.X, y)().spline_coef_) - 23
    splines = fqrc.SplineBasis(size - 3)(np.argsort(np.argsort(age)) / (N - 1))[:, 1:]
    columns = np.c_[data.X, splines, hour[:, None] == np.arange(1, 24)]
    built = fitter(columns, y, terms=[curve, fqrc.Scalars(slice(100, None))])
    case = "a curve, a Smooth and a Factor, over the same columns built beforehand"
    record, _ = timed("targets", made, 7, built, case=case, bound=1.2)
    if sys.platform == "linux":
        record["memory"] = added_memory(made) / X.nbytes


@pytest.mark.parametrize("count", [100, 500_000])
def test_groups(timed, curves, count):
    data, groups = curves(N, 18), np.random.default_rng(0).integers(count, size=N)
    fits = fitter(data.X, data.y, groups=groups), fitter(data.X, data.y)
    case = f"full fit with {count:,} groups, over none"
    timed("targets", fits[0], 9, fits[1], case=case, bound=1.5)


def test_quantile_interval(timed, curves):
    data = curves(N, 18)
    model, case = fitter(data.X, data.y)(), "quantile_interval, over a bare read"
    read = bare_read(data.X)
    timed("targets", lambda: model.quantile_interval(data.X), 5, read, case=case, bound=10)


def test_long_format(timed):
    ids, t = np.divmod(np.random.default_rng(0).permutation(10**7), 100)
    frame = pd.DataFrame({"id": ids, "t": t, "value": t / 3})
    timed(
        "targets",
        lambda: fqrc.curves_from_long(frame["id"], frame["t"], frame["value"]),
        3,
        lambda: frame.pivot(index="id", columns="t", values="value"),
        case="curves_from_long of 10⁷ shuffled readings, over pandas' pivot",
        bound=1.0,
    )
