import _thread
import pickle
import signal
import threading
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError, UndefinedMetricWarning
from sklearn.metrics import d2_pinball_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

import fqrc
from fqrc import FunctionalQuantileRegressor as Regressor
from fqrc._inputs import table
from fqrc._rows import source
from tests import reference


@pytest.mark.filterwarnings("ignore::fqrc.FitWarning")
@estimator_checks.parametrize_with_checks(
    [Regressor(), Regressor(solver="interior-point", missing="interpolate")]
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore::fqrc.FitWarning")
def test_scikit_learns_check_of_column_names():
    estimator_checks.check_dataframe_column_names_consistency("fqrc", Regressor())


def test_pipeline_search_clone_and_pickle(curves):
    terms = [fqrc.Curve(slice(29)), fqrc.Scalars(29)]
    pipeline = make_pipeline(StandardScaler(), Regressor(0.8, terms=terms, penalty_order=0))
    grid = {"functionalquantileregressor__smoothing": [1e9, 1.0]}
    search = GridSearchCV(pipeline, grid, cv=3, error_score="raise").fit(curves.X, curves.y)
    assert search.best_index_ == 1
    expected = search.predict(curves.X)
    assert_array_equal(pickle.loads(pickle.dumps(search)).predict(curves.X), expected)
    assert_array_equal(
        clone(search.best_estimator_).fit(curves.X, curves.y).predict(curves.X), expected
    )


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("sampling", ["replacement", "poisson"])
def test_a_fit_is_optimal_and_its_attributes_agree(curves, method, solver, sampling, intercept):
    options = {"method": method, "solver": solver, "sampling": sampling, "fit_intercept": intercept}
    model = Regressor(0.75, subsample_size=500, random_state=0, **options).fit(curves.X, curves.y)
    reference.assert_model_optimal(model, curves.X, curves.y)
    assert model.method_ == ("full" if method == "one-pass" else method)
    assert (model.subsample_indices_ is None) == (model.method_ == "full")
    assert intercept or model.intercept_ == 0
    assert_allclose(model.predict(curves.X), curves.X @ model.coef_ + model.intercept_, atol=1e-12)
    assert_array_equal(model.slope_.c, model.spline_coef_)
    assert model.covariance_.shape == (22 + intercept,) * 2
    assert 2 <= model.df_ - intercept < 10


@pytest.mark.parametrize(
    ("n", "m", "n_basis"), [(100, 100, 22), (100, 10, 10), (100, 2, 4), (160_001, 26, 25)]
)
def test_the_default_basis(n, m, n_basis):
    X = np.random.default_rng(0).normal(size=(n, m))
    model = Regressor(smoothing=1.0, subsample_size=100).fit(X, X[:, 0] ** 2)
    assert len(model.spline_coef_) == n_basis
    assert model.method_ == ("full" if n == 100 else "flopt")


def test_several_quantiles_are_the_separate_fits_of_one_subsample(curves):
    quantiles, options = (
        [0.9, 0.1, 0.5],
        {"subsample_size": 600, "smoothing": 0.01, "random_state": 0},
    )
    joint = Regressor(quantiles, **options).fit(curves.X, curves.y)
    t = np.linspace(0, 1, 7)
    for k, quantile in enumerate(quantiles):
        alone = Regressor(quantile, **options).fit(curves.X, curves.y)
        assert_allclose(joint.coef_[k], alone.coef_, atol=1e-9)
        assert_allclose(joint.slope_(t)[:, k], alone.slope_(t), atol=1e-8)
        assert_allclose(joint.slope_interval(t)[1][:, k], alone.slope_interval(t)[1], atol=1e-6)
    assert joint.predict(curves.X).shape == joint.quantile_interval(curves.X)[0].shape == (1500, 3)
    assert Regressor([0.5], **options).fit(curves.X, curves.y).predict(curves.X).shape == (1500, 1)


def test_several_quantiles_by_every_method(curves, method):
    model = Regressor([0.2, 0.8], method=method, subsample_size=900, random_state=0).fit(
        curves.X, curves.y
    )
    assert_allclose(
        (curves.y[:, None] < model.predict(curves.X)).mean(axis=0), [0.2, 0.8], atol=0.04
    )


@pytest.mark.parametrize("copies", [1, 8])
def test_the_score_is_d2(curves, copies):
    model = Regressor(0.8).fit(curves.X, curves.y)
    X, y = np.tile(curves.X, (copies, 1)), np.tile(curves.y, copies)
    weights = 1 + np.arange(len(y)) % 3
    expected = d2_pinball_score(y.repeat(weights), model.predict(X).repeat(weights), alpha=0.8)
    assert model.score(X, y, weights) == pytest.approx(expected, abs=1e-5)
    assert model.score(X, 0 * y + 3) == 0


def test_gacv_is_the_papers_criterion(curves):
    model = Regressor(smoothing="gacv", n_interior_knots=4, penalty_order=1).fit(
        curves.X[:301], curves.y[:301]
    )
    values, criterion = model._fitted.model.traces[0][0]
    assert model.smoothing_ == pytest.approx(values[np.argmin(criterion)])
    for value, found in list(zip(values, criterion, strict=True))[::4]:
        fixed = clone(model).set_params(smoothing=value).fit(curves.X[:301], curves.y[:301])
        design, y, _, root = reference.problem_of(fixed, curves.X[:301], curves.y[:301])
        residuals = y - fixed.predict(curves.X[:301])
        gram = (design.T * 0.5 / np.maximum(np.abs(residuals), 1e-7)) @ design
        df = np.trace(np.linalg.solve(gram + root.T @ root, gram))
        assert found == pytest.approx(reference.loss(residuals, 0.5) / (301 - df), rel=1e-4)


def test_a_basis_that_is_too_coarse_warns(curves):
    X = np.random.default_rng(0).normal(size=(3000, 30))
    y = X @ (100 * np.sin(9 * curves.grid)) + np.random.default_rng(1).normal(size=3000)
    with pytest.warns(fqrc.FitWarning, match="rough edge.*n_interior_knots"):
        Regressor(n_interior_knots=2).fit(X, y)


def test_the_covariance_is_the_sandwich_of_theorem_3():
    data = fqrc.datasets.make_curves(40_000, n_points=20, errors="hetero", random_state=0)
    model = Regressor(
        subsample_size=20_000,
        smoothing=1e-4,
        n_interior_knots=2,
        fit_intercept=False,
        random_state=0,
    )
    model.fit(data.X, data.y)
    basis = fqrc.SplineBasis(2)
    design = basis.project(data.X)
    chances = fqrc.sampling_probabilities(design)
    densities = 0.3989 / np.mean(np.abs(data.X) * (data.grid + 1), axis=1)
    inverse = np.linalg.inv((design.T * densities) @ design + 1e-4 * basis.penalty())
    variance = 0.25 * (design.T * (1 / (20_000 * chances) + 1)) @ design
    assert_allclose(np.diag(model.covariance_), np.diag(inverse @ variance @ inverse), rtol=0.2)
    lower, upper = model.slope_interval(0.0, level=0.9)
    assert (upper - lower) / 2 == pytest.approx(1.64485 * model.covariance_[0, 0] ** 0.5, rel=1e-5)


def test_a_refit_forgets_the_last_and_a_failed_one_keeps_it(curves):
    model = Regressor(smoothing=1.0).fit(curves.X, curves.y)
    model.set_params(terms=[fqrc.Curve(slice(9)), fqrc.Curve(slice(9, 30))]).fit(curves.X, curves.y)
    assert not hasattr(model, "slope_")
    expected = model.predict(curves.X)
    with pytest.raises(ValueError, match="quantile"):
        model.set_params(quantile=2, missing="drop").fit(curves.X, curves.y)
    assert_array_equal(model.predict(curves.X), expected)


def test_verbose_reports_progress_and_silence_is_the_default(curves, capsys):
    Regressor(subsample_size=300).fit(curves.X, curves.y)
    assert capsys.readouterr() == ("", "")
    Regressor(subsample_size=300, verbose=True).fit(curves.X, curves.y)
    report = capsys.readouterr().err
    assert "drawing the subsample" in report
    assert "fitted quantile 0.5" in report


def test_an_interrupt_stops_a_pass_that_would_take_hours(curves):
    X = np.broadcast_to(curves.X[0], (10**11, 30))
    model = Regressor(smoothing=1.0).fit(curves.X, curves.y)
    rows = model._fitted.rows(X, None)
    # A process that was started in the background ignores Ctrl-C.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.05, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        rows.map("reading", lambda block: block.scan().complete)
    signal.signal(signal.SIGINT, before)
    assert rows.sizes.max() * 30 <= table.BLOCK_CELLS


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *[
            ({"quantile": value}, "quantile must be a number strictly")
            for value in (0, 1, 50, np.nan, "0.5", None, [0.5, 1])
        ],
        ({"quantile": [0.5, 0.5]}, "each once"),
        ({"quantile": []}, "at least one"),
        ({"quantile": np.linspace(0.1, 0.9, 1001)}, "quantiles is 1,001, over the limit"),
        ({"quantile": np.linspace(0.1, 0.9, 100), "n_interior_knots": 1900}, "limit"),
        ({"method": "FLopt"}, "method must be one of.*'FLopt'"),
        ({"sampling": None}, "sampling"),
        ({"subsample_size": 0.1}, "subsample_size.*0.1"),
        *[
            ({"smoothing": value}, "smoothing")
            for value in (-1, np.nan, np.inf, "cv", None, [1.0], True)
        ],
        ({"grid": np.arange(30) % 20}, "grid must be strictly increasing"),
        ({"grid": np.arange(29)}, "grid must have one point.*30.*29"),
        ({"degree": None}, "degree"),
        ({"degree": 1}, "penalty_order"),
        ({"n_interior_knots": 10**12}, "coefficients.*limit of 2,000"),
        ({"n_fourier": 4}, "n_fourier"),
        ({"missing": "ignore"}, "missing"),
        ({"fit_intercept": "no"}, "fit_intercept"),
        ({"solver": "qp"}, "solver"),
        ({"random_state": -1}, "random_state"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"verbose": "yes"}, "verbose"),
    ],
)
def test_bad_options_are_refused_before_any_work(curves, options, message, monkeypatch):
    monkeypatch.setattr(source.Rows, "map_some", None)
    monkeypatch.setattr("fqrc._solvers.dense.descend", None)
    with pytest.raises(ValueError, match=message):
        Regressor(**options).fit(curves.X, curves.y)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sample_weight": [1, -1, 1]}, r"sample_weight\[1\] is -1"),
        ({"sample_weight": [1, 1, np.nan]}, r"sample_weight\[2\] is NaN"),
        ({"sample_weight": [0, 0, 0]}, "sample_weight is zero"),
        ({"y": [1, np.inf, 2]}, r"y\[1\] is inf"),
        ({"y": [1, 2]}, "y must have one value"),
        ({"y": ["a", "b", "c"]}, "y must hold real numbers"),
        ({"X": [[1, 2], [3], [4, 5]]}, "rows of one length.*curves_from_long"),
        ({"X": np.ones((3, 2, 2))}, "two dimensions"),
        ({"X": np.broadcast_to(1.0, (3, 10**9))}, "grid points.*limit"),
    ],
)
def test_bad_data_is_refused_before_any_work(change, message, monkeypatch):
    monkeypatch.setattr(source.Rows, "map_some", None)
    with pytest.raises(ValueError, match=message):
        Regressor().fit(**{"X": np.eye(3), "y": [1, 2, 3]} | change)


def test_bad_requests_of_a_fitted_model(curves):
    with pytest.raises(NotFittedError):
        Regressor().summary()
    model = Regressor(smoothing=1.0).fit(curves.X, curves.y)
    for arguments, message in [
        (([2.0],), "t must lie"),
        ((0.5, 95), "level"),
        ((0.5, 0.9, False, "x"), "term"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.slope_interval(*arguments)


def test_one_row_has_no_score(curves):
    model = Regressor().fit(curves.X, curves.y)
    with pytest.warns(UndefinedMetricWarning, match="leave-one-out"):
        assert np.isnan(model.score(curves.X[:1], curves.y[:1]))


@pytest.mark.parametrize("quantile", [0.3, [0.8, 0.2]])
@pytest.mark.parametrize("terms", [None, [fqrc.Curve(slice(15), "$a"), fqrc.Curve(slice(15, 30))]])
@pytest.mark.parametrize("method", ["flopt", "full"])
def test_the_chosen_smoothing_can_be_given_back(curves, quantile, terms, method, tmp_path):
    model = Regressor(quantile, method=method, terms=terms, subsample_size=900, random_state=0)
    again = clone(model).set_params(smoothing=model.fit(curves.X, curves.y).smoothing_)
    again.fit(curves.X, curves.y).save(tmp_path / "model")
    again = clone(fqrc.load(tmp_path / "model")).fit(curves.X, curves.y)
    assert_allclose(again.coef_, model.coef_, atol=1e-8)
    assert "auto" not in again.summary()
    with pytest.raises(ValueError, match=r"value for \['other'\]"):
        again.set_params(smoothing={"other": 1.0}).fit(curves.X, curves.y)


@pytest.mark.parametrize(
    "options",
    [
        {"terms": [fqrc.Curve(slice(None))]},
        {"terms": [fqrc.Curve(range(10**9))]},
        {"terms": [fqrc.Scalars(slice(10**5))]},
        {"terms": [fqrc.Curve(slice(9), grid=range(10**12))]},
    ],
)
def test_sizes_past_the_limits_are_refused_before_they_are_listed(options):
    tracemalloc.start()
    with pytest.raises(ValueError, match="over the limit"):
        Regressor(**options).fit(np.broadcast_to(1.0, (3, 10**9)), [1, 2, 3])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**7
