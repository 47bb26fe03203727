"""Random mixtures of terms, responses, methods and designs, for both estimators."""

import os
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fqrc
from fqrc import Concurrent, Curve, Factor, Scalars, Smooth
from tests.tables import HOURS, LOAD, profile_table

CURVES = [{}, {"nonlinear": True}, {"by": "open"}, {"period": 24}, {"sort": True}]
TAGS = [[], [], ["groups"], ["time"], ["groups", "time"]]


def mixture(seed):
    rng = np.random.default_rng(seed)

    def pick(options):
        return options[rng.integers(len(options))]

    table, Y = profile_table(n := pick([150, 500, 500, 1500, 14_000]), seed)
    table["date"] = pd.date_range("2020", periods=n, freq="h")
    Y, curves = Y.clip(0.1), rng.random() < 0.5
    terms = [
        Curve(LOAD, "load", HOURS, n_interior_knots=2, **pick(CURVES)),
        Factor("site", shrink=pick([False, True])),
        Smooth("age", n_interior_knots=5, by=pick([None, "open"])),
        Smooth("date", n_interior_knots=2, period=pick([None, pd.Timedelta("1D")])),
        Concurrent(slice("b0", "b5")) if curves else Scalars("b0"),
    ]
    low, high = np.quantile(Y, [rng.uniform(0.1, 0.7), rng.uniform(0.8, 0.95)])
    options = {
        "quantile": pick([[0.5, 0.8], [0.1, 0.5, 0.9]]),
        "terms": [terms[k] for k in rng.permutation(5)[: rng.integers(1, 4)]],
        "bounds": (bounds := pick([None, (low, None), (low, None), (None, high), (low, high)])),
        "response_transform": pick([None, None, "log", "sqrt", "asinh"]),
        "method": pick(["full", "full", "one-pass", "flopt", "faopt", "uniform", "two-step"]),
        "subsample_size": 800,
        "random_state": 0,
    }
    Y = Y.clip(*bounds) if bounds else Y
    if curves and rng.random() < 0.4:
        Y[rng.random(Y.shape) < rng.choice([0, 0.3, 0.9], 6)] = np.nan
    given = {name: {"groups": "group", "time": "date"}[name] for name in pick(TAGS)}
    given["sample_weight"] = pick([None, table["w"], table["w"] * (rng.random(n) < 0.7)])
    kind = fqrc.FunctionalResponseRegressor if curves else fqrc.FunctionalQuantileRegressor
    return kind(**options), table, Y if curves else Y[:, 3], given


@pytest.mark.filterwarnings("ignore::fqrc.FitWarning")
@pytest.mark.parametrize("seed", range(int(os.environ.get("FQRC_EXAMPLES", 40))))
def test_a_mixture_fits_and_its_results_agree(seed):
    model, table, y, given = mixture(seed)
    predicted = model.fit(table, y, **given).predict(new := table[:30])
    assert np.max(model.duality_gap_) < 1e-8 and np.isfinite(predicted).all()
    assert (np.diff(predicted) >= 0).all()
    assert all(0 <= (row["p_value"] or 0) <= 1 for row in model.summary().table)
    found = model.evaluate(table, y, given["sample_weight"])
    assert_allclose(found.share_below, model.quantile, atol=0.12)
    if len(table) > 150:
        lower, upper = model.quantile_interval(new)
        assert (lower <= predicted + 1e-9).all() and (predicted <= upper + 1e-9).all()
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(new), predicted, rtol=1e-12)
    assert 0 <= (chances := model.predict_cdf(new, 3.5)).min() <= chances.max() <= 1
    if seed % 4 == 0 and len(model.terms) > 1:
        assert all(ax.has_data() for ax in np.ravel(model.plot_terms()))
    if seed % 4 == 1 and len(table) < 1000:
        split = [(slice(len(table) - 30), slice(-30, None))]
        found = fqrc.backtest(model, table, y, split, params=given).predictions
        weights = given.pop("sample_weight")
        model.fit(table[:-30], y[:-30], weights if weights is None else weights[:-30], **given)
        assert_allclose(found, model.predict(table[-30:]), rtol=1e-6)
    if len(table) > 150:
        found = model.calibrate(table, y).evaluate(table, y)
        assert_allclose(found.share_below, model.quantile, atol=0.1)
