"""What the one engine promises: no thread that was not asked for, and no work done twice."""

import threading

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fqrc
from fqrc._solvers import gram

ESTIMATORS = [fqrc.FunctionalQuantileRegressor, fqrc.FunctionalResponseRegressor]


def curves_and_response(estimator, n):
    data = fqrc.datasets.make_curves(n, random_state=0)
    if estimator is fqrc.FunctionalQuantileRegressor:
        return data.X, data.y
    noise = np.random.default_rng(1).normal(size=(n, 6))
    return data.X, data.y[:, None] + noise


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("n", [400, 30_000])
def test_one_job_starts_no_thread_but_for_highs(estimator, n, monkeypatch):
    started = []
    monkeypatch.setattr(threading.Thread, "start", lambda thread: started.append(thread))
    X, y = curves_and_response(estimator, n)
    model = estimator([0.3, 0.5], method="full", solver="interior-point", n_jobs=1)
    model.fit(X, y, groups=np.arange(n) // 4)
    assert started == []


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_fit_is_the_same_where_no_thread_can_start(estimator, monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    X, y = curves_and_response(estimator, 30_000)
    model = estimator([0.3, 0.5], method="full", n_jobs=2)
    expected = model.fit(X, y).objective_
    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert_array_equal(model.fit(X, y).objective_, expected)


def test_a_design_that_the_points_share_is_factorised_once(monkeypatch):
    factorised = []
    factorise = gram._root_and_turn

    def counted(design, shares):
        factorised.append(design.shape)
        return factorise(design, shares)

    monkeypatch.setattr(gram, "_root_and_turn", counted)
    X, Y = curves_and_response(fqrc.FunctionalResponseRegressor, 400)
    fqrc.FunctionalResponseRegressor([0.2, 0.5, 0.8]).fit(X, Y)
    assert len(factorised) == 1
