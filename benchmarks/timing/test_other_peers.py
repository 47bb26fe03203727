"""Peers that fit many quantiles at once, and one that takes a ridge penalty."""

import time

import numpy as np
import pandas as pd
import pytest

import fqrc
from benchmarks.timing.measures import QUANTILE, objective
from benchmarks.timing.peers import r

N, LEVELS, RIDGE = 10**5, np.arange(1, 20) / 20, 1.0


def design_of(data):
    return np.asfortranarray(np.c_[fqrc.SplineBasis(18).project(data.X), np.ones(len(data.y))])


def quantreg(method):
    def fit(design, y):
        r.require("quantreg")
        call = f"rq.fit.{method}(X, y, tau = 1:19 / 20)$coefficients"
        coef, seconds = r.call("quantreg", call, design, y, 0.5, 2)
        return coef.reshape(len(LEVELS), -1), seconds

    return fit


def pyfixest(design, y):
    import pyfixest

    table = pd.DataFrame(design[:, :-1]).add_prefix("x")
    formula, began = "y ~ " + " + ".join(table.columns), time.perf_counter()
    # With method="pfn" as well, it did not finish even a tenth of these rows in a minute.
    fits = pyfixest.quantreg(
        formula, table.assign(y=y), "iid", LEVELS.tolist(), multi_method="cfm1"
    )
    seconds = time.perf_counter() - began
    return np.array([np.roll(fit.coef().to_numpy(), -1) for fit in fits.to_list()]), seconds


MANY = {
    "quantreg, pfnb": quantreg("pfnb"),
    "quantreg, ppro": quantreg("ppro"),
    "pyfixest": pyfixest,
}


@pytest.mark.usefixtures("full_size")
@pytest.mark.parametrize("name", MANY)
def test_many_quantiles(timed, curves, name):
    data, found = curves(N, 18), []
    design = design_of(data)
    model = fqrc.FunctionalQuantileRegressor(LEVELS, method="full", smoothing=0)
    model.fit(data.X, data.y)

    def theirs():
        try:
            found[:] = MANY[name](design, data.y)
        except ImportError:
            pytest.skip(f"{name} is not installed")
        return float(found[1])

    labels = {"problem": "19 quantiles, λ = 0", "name": name}
    record, _ = timed("other peers", lambda: model.fit(data.X, data.y), 1, theirs, False, **labels)
    residuals = data.y - found[0] @ design.T
    losses = np.sum(residuals * (LEVELS[:, None] - (residuals < 0)), axis=1)
    record["excess"] = np.max(losses / model.objective_ - 1)


@pytest.mark.usefixtures("full_size")
@pytest.mark.parametrize("tolerance", [1e-2, 1e-6])
def test_ridge(timed, curves, tolerance):
    """ReHLine penalises every coefficient alike, so that is the problem for both."""
    rehline, data = pytest.importorskip("rehline"), curves(N, 18)
    design = np.ascontiguousarray(design_of(data)[:, :-1])
    penalty, loss = RIDGE * np.eye(design.shape[1]), {"name": "QR", "qt": QUANTILE}
    peer = rehline.plqERM_Ridge(loss=loss, C=1 / RIDGE, tol=tolerance, max_iter=100_000)
    record, ours = timed(
        "other peers",
        lambda: fqrc.solve(design, data.y, QUANTILE, penalty=penalty),
        3,
        lambda: peer.fit(design, data.y),
        problem="one quantile, ridge",
        name=f"ReHLine, tolerance {tolerance:g}",
    )
    record["excess"] = objective(design, data.y, peer.coef_, penalty=penalty) / ours.objective - 1
