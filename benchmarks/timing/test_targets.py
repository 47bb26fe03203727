"""The speed and memory targets. They are reported beside their bounds, not asserted."""

import sys

import numpy as np
import pytest

import fqrc
from benchmarks.common import POINTS, distance
from benchmarks.studies.settings import SLOPES
from benchmarks.timing.measures import QUANTILE, added_memory, bare_read, fitter

N = 10**6
METHODS = ("uniform", "flopt", "faopt", "two-step", "one-pass", "full")
FORMS = {"Fortran-ordered": np.asfortranarray, "float32": lambda X: X.astype(np.float32)}


def test_flopt(timed, curves):
    data = curves(N)
    case = "FLopt, over a bare read of X"
    timed("targets", fitter(data.X, data.y, "flopt"), 41, bare_read(data.X), case=case, bound=2.0)


def test_default_fit(timed, curves):
    data, model = curves(N), fqrc.FunctionalQuantileRegressor(QUANTILE, random_state=0)
    case = "the default fit, smoothing included, over a bare read"
    timed("targets", lambda: model.fit(data.X, data.y), 9, bare_read(data.X), case=case, bound=10)


@pytest.mark.parametrize(("n", "bound"), [(N, 3), (5 * N, 2.5)])
def test_one_pass(timed, curves, n, bound):
    data, case = curves(n, 18), f"one-pass at n = {n:,}, over a bare read"
    fit = fitter(data.X, data.y, "one-pass", None, smoothing="auto")
    timed("targets", fit, 9, bare_read(data.X), case=case, bound=bound)


def test_full(timed, curves):
    data, case = curves(N, 18), "the full fit, over a bare read"
    fit = fitter(data.X, data.y, "full", None, smoothing="auto")
    timed("targets", fit, 9, bare_read(data.X), case=case, bound=5.5)


def test_faopt(timed, curves):
    fits = [fitter(curves(N).X, curves(N).y, method) for method in ("faopt", "flopt")]
    timed("targets", fits[0], 15, fits[1], case="FAopt, over FLopt", bound=2.5)


@pytest.mark.parametrize(("method", "name"), [("flopt", "FLopt"), ("faopt", "FAopt")])
@pytest.mark.parametrize("form", FORMS)
def test_layouts(timed, curves, method, name, form):
    data = curves(N)
    fits = [fitter(X, data.y, method) for X in (FORMS[form](data.X), data.X)]
    timed(
        "targets",
        fits[0],
        15,
        fits[1],
        case=f"{name} on {form} X, over C-ordered float64",
        bound=1.3,
    )


@pytest.mark.parametrize(
    ("method", "name", "bound"), [("flopt", "FLopt", 1 / 4), ("full", "full", 1 / 2)]
)
def test_many_quantiles(timed, curves, method, name, bound):
    data, quantiles = curves(N), np.arange(1, 20) / 20
    joint, *alone = (
        fitter(data.X, data.y, method, None, quantile=q) for q in [quantiles, *quantiles]
    )
    case = f"19 quantiles by {name}, over 19 separate fits"
    timed("targets", joint, 3, lambda: [fit() for fit in alone], warm=False, case=case, bound=bound)


def test_heavy_tails(timed, curves):
    normal, heavy = curves(N), curves(N, curves="t2", errors="hetero")
    fits = [fitter(data.X, data.y, "full", smoothing=0) for data in (heavy, normal)]
    case = "full fit of t₂ curves with unequal errors, over the normal case"
    timed("targets", fits[0], 7, fits[1], case=case, bound=2.0)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("n", [500_000, 2_000_000, 5_000_000])
def test_growth(timed, curves, n, method):
    data = curves(n)
    fit = fitter(data.X, data.y, method, size=10_000, smoothing="auto")
    record, _ = timed("growth", fit, 3, n=n, method=method)
    record |= {"bytes": added_memory(fit), "data_bytes": data.X.nbytes}


@pytest.mark.parametrize(
    ("method", "size"),
    [(m, r) for m in METHODS[:-2] for r in (1000, 10_000, 100_000)]
    + [(m, N) for m in METHODS[-2:]],
)
@pytest.mark.parametrize("law", ["normal", "t2"])
@pytest.mark.usefixtures("full_size")
def test_error_against_time(timed, curves, law, method, size):
    data, errors = curves(N, 18, curves=law, slope=SLOPES["oscillating"]), []
    fit = fitter(data.X, data.y, method, None, size, smoothing="auto")

    def fit_and_judge():
        errors.append(distance(fit().slope_(POINTS), data.slope(POINTS)))

    record, _ = timed(
        "trade-off", fit_and_judge, 7, warm=False, curves=law, method=method, size=size
    )
    record["error"] = np.mean(errors)
