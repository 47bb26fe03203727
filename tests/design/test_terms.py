import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from fqrc import Curve, Scalars
from fqrc import FunctionalQuantileRegressor as Regressor
from fqrc.datasets import make_curves
from tests import reference


@pytest.fixture(scope="module")
def table():
    a = make_curves(2500, n_points=55, random_state=0)
    b = make_curves(2500, n_points=93, slope=lambda t: 4 * np.sin(9 * t), random_state=1)
    scalars = np.random.default_rng(2).normal(size=(2500, 2))
    return np.c_[a.X, b.X, scalars], a.y + b.signal + scalars @ [2, 0]


FIRST = Curve(slice(0, 55), "a", n_interior_knots=5)
SECOND = Curve(range(55, 148), "b", np.linspace(3, 9, 93), degree=2, penalty_order=1)


def test_the_fit_minimises_the_joint_objective(table):
    X, y = table[0][:500], table[1][:500]
    terms = [FIRST, Scalars([-2, -1]), Curve(**vars(SECOND) | {"smoothing": 3.0})]
    model = Regressor(0.3, terms=terms, smoothing=1e-3).fit(X, y)
    a, b = model.slopes_["a"], model.slopes_["b"]
    design = np.c_[
        X[:, :55] @ reference.projection(a.t, 3, np.linspace(0, 1, 55)),
        X[:, -2:],
        X[:, 55:148] @ reference.projection(b.t, 2, SECOND.grid),
        np.ones(500),
    ]
    roots = [
        1e-3**0.5 * reference.penalty_root(a.t, 3, 2),
        3**0.5 * reference.penalty_root(b.t, 2, 1),
    ]
    root = block_diag(roots[0], np.zeros((0, 2)), roots[1], np.zeros((0, 1)))
    coef = np.append(model.spline_coef_, model.intercept_)
    reference.assert_optimal(coef, design, y, 0.3, root=root)
    assert_allclose(model.predict(X), design @ coef, atol=1e-10)
    assert_allclose(model.predict(X), X @ model.coef_ + model.intercept_, atol=1e-10)
    assert model.smoothing_ == {"a": 1e-3, "b": 3.0}
    assert not hasattr(model, "slope_")


@pytest.mark.parametrize("smoothing", [0.01, "auto"])
def test_swapped_terms_predict_one_row_alike(table, method, solver, smoothing):
    X, y = table
    options = {"method": method, "solver": solver, "subsample_size": 900, "random_state": 0}
    one, other = (
        Regressor(terms=terms, smoothing=smoothing, **options).fit(X, y).predict(X[:1])
        for terms in ([FIRST, SECOND, Scalars(148)], [Scalars(148), SECOND, FIRST])
    )
    assert_allclose(one, other, rtol=1e-6)


@pytest.mark.parametrize("smoothing", ["auto", "gacv"])
@pytest.mark.filterwarnings("ignore:.*rough edge")
def test_each_term_gets_its_own_smoothing_and_intervals(table, method, smoothing):
    X, y = table
    terms = [FIRST, Curve(slice(55, 148), "b"), Scalars(slice(148, None))]
    options = {"method": method, "smoothing": smoothing, "subsample_size": 1200, "random_state": 0}
    model = Regressor(terms=terms, **options).fit(X, y)
    assert smoothing == "gacv" or model.smoothing_["a"] > 5 * model.smoothing_["b"]
    t = np.linspace(0, 1, 50)
    lower, upper = model.slope_interval(t, 0.999, simultaneous=True, term="b")
    assert ((lower < 4 * np.sin(9 * t)) & (4 * np.sin(9 * t) < upper)).all()
    errors = np.sqrt(np.diag(model.covariance_))[-3:-1]
    assert (np.abs(model.coef_[-2:] - [2, 0]) < 4 * errors).all()
    assert (errors < 0.08).all()
    assert f"{errors[0]:.3g}" in next(
        line for line in model.summary().splitlines() if "x148" in line
    )


def test_scalars_alone_are_ordinary_quantile_regression(table):
    X, y = table[0][:300], table[1][:300]
    model = Regressor(terms=[Scalars([148, 149])]).fit(X, y)
    coef = np.append(model.spline_coef_, model.intercept_)
    reference.assert_optimal(coef, np.c_[X[:, 148:], np.ones(300)], y, 0.5)


def test_the_subsample_does_not_depend_on_a_terms_units(table, method):
    X, y = table
    terms = [FIRST, Curve(slice(55, 148)), Scalars([148, 149])]
    model = Regressor(terms=terms, method=method, subsample_size=700, random_state=0)
    rescaled = X * np.r_[np.full(55, 1e6), np.full(93, 1e-5), 1e9, 1]
    assert_allclose(model.fit(rescaled, y).predict(rescaled), model.fit(X, y).predict(X), atol=1e-5)


def test_columns_by_name_and_by_a_slice_of_names(table):
    X, y = table
    frame = pd.DataFrame(X).add_prefix("c").assign(note="text")
    named = Regressor(terms=[Curve(slice("c0", "c54")), Scalars("c148")]).fit(frame, y)
    placed = Regressor(terms=[Curve(slice(55)), Scalars(148)]).fit(X, y)
    assert_allclose(named.predict(frame), placed.predict(X))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ([], "terms must be"),
        (FIRST, "terms must be"),
        ([Curve([0, 150])], "column 150.*150 columns"),
        ([Curve(slice(100, 200))], "column 199"),
        ([Curve(slice(5, 5))], "selects none"),
        ([Curve(["a", "b"])], "no column names"),
        ([Scalars([True, False])], "integer positions or names"),
        ([Curve({1, 2, 3})], "a set with no order"),
        ([Curve(slice(0.0, 20.0))], "integer positions or names"),
        ([Curve(slice(0, 20, 0))], "selects none"),
        ([Curve(slice(9), grid=9)], "got 9.*linspace"),
        ([Curve([3])], "at least 2 columns"),
        ([FIRST, FIRST], "two terms named 'a'"),
        ([Curve(slice(9), "a", grid=[0, 1])], "a's grid must have one point"),
        ([Curve(slice(9), smoothing=-1)], "smoothing.*-1"),
    ],
)
def test_bad_terms(table, terms, message):
    with pytest.raises(ValueError, match=message):
        Regressor(terms=terms).fit(*table)


@pytest.mark.parametrize(("last", "expected"), [("c5", range(5, 21)), ("c0", range(21))])
def test_a_backward_slice_of_names_includes_both_ends(table, last, expected):
    X, y = table
    model = Regressor(terms=[Curve(slice("c20", last, -1))], smoothing=1.0)
    assert list(model.fit(pd.DataFrame(X).add_prefix("c"), y).coef_.nonzero()[0]) == list(expected)


def test_a_slope_is_asked_for_by_name_unless_there_is_just_one(table):
    model = Regressor(terms=[Curve(slice(9)), Curve(slice(9, 18))], smoothing=1.0).fit(*table)
    with pytest.raises(AttributeError, match=r"'curve1'\]. Use slopes_"):
        model.slope_(0.5)
    assert np.isnan(model.slopes_["curve0"]([-0.1, 0, 1, 12])).tolist() == [1, 0, 0, 1]
    with pytest.raises(ValueError, match="only Scalars"):
        Regressor(terms=[Scalars(0)]).fit(*table).slope_interval(0.5)
