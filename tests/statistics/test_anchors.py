"""Among many quantiles, those that borrow their statistics are as right as those that do not."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtri
from sklearn.base import clone

import fqrc
from fqrc import Curve, Scalars
from fqrc._fitting import groups
from fqrc._statistics.anchors import nearest_anchors

QUANTILES = np.arange(5, 96, 2) / 100
TERMS = [Curve(slice(0, 24), "curve", n_interior_knots=6), Scalars([24, 25])]


def table(n, errors="normal", seed=0):
    rng = np.random.default_rng(seed)
    X = np.c_[rng.normal(size=(n, 24)).cumsum(axis=1) / 4, rng.normal(size=(n, 2))]
    noise = rng.normal(size=(n, 5)) if errors == "normal" else rng.standard_t(2, (n, 5))
    signal = X[:, :24] @ np.sin(np.arange(24) / 4) / 24 + 0.1 * X[:, 24]
    return X, signal[:, None] + noise


def with_and_without(model, X, y, monkeypatch, **tags):
    borrowing = clone(model).fit(X, y, **tags)
    monkeypatch.setattr(groups, "FEW_QUANTILES", 1000)
    return borrowing, clone(model).fit(X, y, **tags)


@pytest.mark.parametrize(("count", "most"), [(12, 9), (19, 9), (99, 9), (999, 25)])
def test_each_quantile_has_an_anchor_near_it(count, most):
    quantiles = np.random.default_rng(0).permutation(np.arange(1, count + 1) / (count + 1))
    leader = int(np.abs(quantiles - 0.5).argmin())
    anchor_of = nearest_anchors(quantiles, leader)
    assert {leader, quantiles.argmin(), quantiles.argmax()} <= set(anchor_of)
    assert_array_equal(anchor_of[anchor_of], anchor_of)
    assert len(set(anchor_of)) <= most
    assert np.abs(ndtri(quantiles) - ndtri(quantiles[anchor_of])).max() < 0.5


@pytest.mark.parametrize("errors", ["normal", "heavy"])
@pytest.mark.parametrize("grouped", [False, True])
def test_borrowed_intervals_and_tests_are_near_a_quantiles_own(errors, grouped, monkeypatch):
    X, Y = table(4000, errors)
    tags = {"groups": np.arange(4000) // 4} if grouped else {}
    model = fqrc.FunctionalQuantileRegressor(QUANTILES, terms=TERMS, smoothing=1e-3)
    borrowing, own = with_and_without(model, X, Y[:, 0], monkeypatch, **tags)
    assert len(borrowing._fitted.model.fits.anchors) < 10
    assert_allclose(borrowing.objective_, own.objective_, rtol=1e-10)

    widths = [np.ptp(each.quantile_interval(X[:200]), axis=0).mean(0) for each in (borrowing, own)]
    assert_allclose(*widths, rtol=0.2)
    assert np.mean(widths[0] / widths[1]) == pytest.approx(1, abs=0.04)
    p_values = np.array(
        [[row["p_value"] for row in each.summary().table] for each in (borrowing, own)]
    )
    scores = ndtri(np.array(p_values, dtype=float).clip(1e-12) / 2)
    assert_allclose(*scores, rtol=0.25, atol=0.3)


@pytest.mark.parametrize("solver", ["highs", "interior-point"])
def test_borrowers_are_exact_under_the_smoothing_that_they_report(solver):
    X, Y = table(500)
    model = fqrc.FunctionalQuantileRegressor(QUANTILES[::-1], terms=TERMS, solver=solver)
    model.fit(X, Y[:, 0])
    again = clone(model).set_params(smoothing=model.smoothing_).fit(X, Y[:, 0])
    assert len(again._fitted.model.fits.anchors) == len(QUANTILES)
    assert_allclose(again.objective_, model.objective_, rtol=1e-9)
    assert (model.duality_gap_ < 1e-9).all()


def test_a_response_curves_borrowers_are_near_their_own(monkeypatch):
    X, Y = table(2000)
    model = fqrc.FunctionalResponseRegressor(QUANTILES, terms=TERMS)
    borrowing, own = with_and_without(model, X, Y, monkeypatch)
    widths = [np.ptp(each.quantile_interval(X[:50]), axis=0) for each in (borrowing, own)]
    assert np.mean(widths[0] / widths[1]) == pytest.approx(1, abs=0.1)
    moves = np.abs(borrowing.predict(X[:50]) - own.predict(X[:50])) / widths[1]
    assert moves.mean() < 0.05


@pytest.mark.filterwarnings("ignore:.*rows lie in the tail")
@pytest.mark.parametrize("curves", [False, True])
def test_such_a_model_is_stored_whole(curves, tmp_path):
    X, Y = table(400)
    if curves:
        model = fqrc.FunctionalResponseRegressor(QUANTILES, terms=TERMS).fit(X, Y)
    else:
        model = fqrc.FunctionalQuantileRegressor(QUANTILES, terms=TERMS).fit(X, Y[:, 0])
    model.save(tmp_path / "model.fqrc")
    for opened in (fqrc.load(tmp_path / "model.fqrc"), pickle.loads(pickle.dumps(model))):
        assert_array_equal(opened.quantile_interval(X[:5]), model.quantile_interval(X[:5]))
        assert str(opened.summary()) == str(model.summary())


def test_ties_on_a_borrowers_own_fit_are_warned_of():
    X, Y = table(3000)
    y = np.where(np.abs(Y[:, 0] + 0.3) < 0.25, -0.3, Y[:, 0])
    model = fqrc.FunctionalQuantileRegressor(QUANTILES, terms=[Scalars([25])]).fit(X, y)
    with pytest.warns(fqrc.FitWarning, match="lie exactly on the fit"):
        model.quantile_interval(X[:3])


def fanning_in_one_tail(n_points):
    rng = np.random.default_rng(0)
    x = rng.random((2000, 1))
    errors = rng.normal(size=(2000, n_points))
    return x, x + errors + 10 * x * np.maximum(errors - 0.6, 0)


@pytest.mark.parametrize("grouped", [False, True])
def test_anchors_that_disagree_lend_no_errors(grouped, monkeypatch):
    x, Y = fanning_in_one_tail(1)
    tags = {"groups": np.arange(2000) // 4} if grouped else {}
    model = fqrc.FunctionalQuantileRegressor(QUANTILES, terms=[Scalars([0])])
    checked, own = with_and_without(model, x, Y[:, 0], monkeypatch, **tags)
    assert_allclose(checked.quantile_interval(x[:9]), own.quantile_interval(x[:9]), atol=1e-6)


def test_a_response_curve_is_widened_where_its_anchors_disagree(monkeypatch):
    x, Y = fanning_in_one_tail(3)
    model = fqrc.FunctionalResponseRegressor(QUANTILES, terms=[Scalars([0])], response_smoothing=0)
    models = with_and_without(model, x, Y, monkeypatch)
    widened, own = (np.ptp(each.quantile_interval([[0.1], [0.9]]), axis=0) for each in models)
    assert (widened / own).min() > 0.6
