"""Local scales of a penalty, and spectra."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.ndimage import gaussian_filter1d
from scipy.signal import savgol_filter

import fqrc
from fqrc import Concurrent, Curve, FunctionalResponseRegressor, Spectrum
from fqrc import FunctionalQuantileRegressor as Regressor
from fqrc._statistics.mixed_model import MixedModel

pytestmark = pytest.mark.filterwarnings("ignore::fqrc.FitWarning")

ALL = slice(0, 60)
GRID = np.linspace(0, 1, 60)
PEAK = 8 * np.exp(-0.5 * ((GRID - 0.4) / 0.02) ** 2)


def curves(n_rows, rng):
    return gaussian_filter1d(rng.normal(size=(n_rows, len(GRID))), 0.8)


def linear(slope, n_rows=400, seed=0):
    rng = np.random.default_rng(seed)
    X = curves(n_rows, rng)
    return X, np.trapezoid(X * slope, GRID) + 0.03 * rng.normal(size=n_rows)


def scattered(n_rows=300):
    """Spectra of which each has a gain and an offset that say nothing of y."""
    rng = np.random.default_rng(1)
    X = curves(n_rows, rng)
    y = np.trapezoid(snv(X) * PEAK, GRID) + 0.02 * rng.normal(size=n_rows)
    return X * rng.lognormal(0, 0.5, (n_rows, 1)) + rng.normal(size=(n_rows, 1)), y


def snv(X):
    return (X - X.mean(axis=1, keepdims=True)) / X.std(axis=1, keepdims=True)


def term_of(model):
    return model._result().model.design.terms[0]


def error_of(model, slope):
    return np.sqrt(np.mean((model.slope_(GRID) - slope) ** 2))


def test_the_criterion_is_the_likelihood_of_the_mixed_model():
    rng = np.random.default_rng(0)
    runs = [rng.normal(size=(30, 4)), rng.normal(size=(30, 6))]
    y = runs[0].sum(axis=1) + runs[1][:, 0] + rng.normal(size=30)
    root = np.triu(rng.normal(size=(6, 6))) + 3 * np.eye(6)
    model = MixedModel(runs, y, 30)
    model.reshape(1, root)
    criterion = model.settle().criterion
    priors = [np.eye(4) / model.smoothing[0], np.linalg.inv(root.T @ root) / model.smoothing[1]]
    pairs = list(zip(runs, priors, strict=True))
    covariance = np.eye(30) + sum(run @ prior @ run.T for run, prior in pairs)
    solved = np.linalg.solve(covariance, y)
    assert_allclose(criterion, 30 * np.log(y @ solved / 30) + np.linalg.slogdet(covariance)[1])
    assert_allclose(
        model.coefficients(), np.hstack([prior @ run.T @ solved for run, prior in pairs])
    )


@pytest.mark.parametrize("options", [{}, {"penalty_order": 0}, {"period": 1.1}])
def test_the_penalty_is_the_roughness_over_the_local_scales(options):
    X, y = linear(PEAK)
    model = Regressor(terms=[Curve(ALL, "x", adaptive=True, smoothing=1e-8, **options)]).fit(X, y)
    term = term_of(model)
    breaks = np.unique(model.slope_.t)
    pieces = zip(breaks[:-1], breaks[1:], term.local_scales[0], strict=True)
    roughness = sum(
        quad(lambda t: model.slope_(t, term.penalty_order) ** 2, start, end)[0] / scale
        for start, end, scale in pieces
    )
    root = term.penalties()[0].penalty.root
    assert_allclose(np.sum((root @ model.spline_coef_) ** 2), roughness, rtol=1e-6)


def test_a_narrow_peak_is_found_and_covered_in_spite_of_outliers():
    X, y = linear(PEAK)
    y[:8] += 1000
    model = Regressor(terms=[Curve(ALL, adaptive=True)]).fit(X, y)
    assert error_of(model, PEAK) < 0.5 * error_of(Regressor().fit(X, y), PEAK)
    lower, upper = model.slope_interval(GRID)
    assert np.mean((lower <= PEAK) & (upper >= PEAK)) > 0.9


def test_the_band_allows_for_an_effect_that_the_scales_left_out():
    X, y = linear(PEAK)
    model = Regressor(terms=[Curve(ALL, adaptive=True)]).fit(X, y)
    even = Regressor(n_interior_knots=term_of(model).n_interior_knots).fit(X, y)
    widths = [np.ptp(each.slope_interval(GRID[45:55]), axis=0).mean() for each in (model, even)]
    assert widths[0] > 0.5 * widths[1]


@pytest.mark.parametrize("term", [Curve(ALL, adaptive=True), Spectrum(ALL)])
def test_a_smooth_slope_keeps_the_default_form(term):
    X, y = linear(np.sin(2 * np.pi * GRID))
    model = Regressor(terms=[term]).fit(X, y)
    assert_allclose(model.predict(X), Regressor().fit(X, y).predict(X))
    assert "even penalty (chosen)" in str(model.summary())


def test_an_effect_of_rare_extremes_is_found(tmp_path):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 6))
    y = 3 * np.maximum(X - 2, 0).sum(axis=1) + 0.3 * rng.normal(size=3000)
    x = np.linspace(-2.5, 2.8, 50)
    errors = []
    for adaptive in (False, True):
        term = Curve(slice(6), "x", discrete=True, nonlinear=True, adaptive=adaptive)
        model = Regressor(terms=[term]).fit(X, y)
        surface = model.effects_["x"]
        errors.append(np.abs(surface(x, 0.4) - 3 * np.maximum(x - 2, 0)).mean())
    assert errors[1] < 0.5 * errors[0]
    summed = surface(X[:50], np.linspace(0, 1, 6)).sum(axis=1)
    assert_allclose(model.predict(X[:50]), model.intercept_ + summed, atol=1e-8)
    model.save(tmp_path / "model")
    assert_allclose(fqrc.load(tmp_path / "model").effects_["x"](x, 0.4), surface(x, 0.4))


@pytest.mark.parametrize("steps", [("snv",), ("d1",), ("d2", "snv"), ("snv", "d1", "d1")])
def test_the_steps_are_those_of_numpy_and_scipy(steps, level):
    X, y = scattered(101)
    by_hand = X
    for step in steps:
        if step == "snv":
            by_hand = snv(by_hand)
        else:
            by_hand = savgol_filter(by_hand, 11, 2, deriv=int(step[1]), delta=GRID[1])
    inside = Regressor(terms=[Spectrum(ALL, "nir", preprocess=steps)]).fit(X, y)
    outside = Regressor(terms=[Spectrum(ALL, preprocess=())]).fit(by_hand, y)
    assert inside.preprocess_ == {"nir": steps}
    assert_allclose(inside.predict(X), outside.predict(by_hand), atol=1e-6)


def test_a_derivative_follows_an_uneven_falling_grid():
    rng = np.random.default_rng(0)
    grid = np.sort(rng.uniform(400, 900, 60))[::-1]
    X, y = scattered(100)
    model = Regressor(terms=[Spectrum(ALL, grid=grid, preprocess="d2")]).fit(X, y)
    assert_allclose(model.predict(X + 5 - 0.01 * grid), model.predict(X), atol=1e-8)


def test_the_preprocessing_is_chosen_shown_and_kept(tmp_path):
    X, y = scattered()
    model = Regressor([0.25, 0.5], terms=[Spectrum(ALL, "nir")]).fit(X, y)
    assert model.preprocess_ == {"nir": ("snv",)}
    assert "spectrum, snv (chosen), adaptive" in str(model.summary())
    assert error_of(Regressor(terms=model.terms).fit(X, y), PEAK) < 0.2 * PEAK.std()
    model.save(tmp_path / "model")
    for copy in (fqrc.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert copy.preprocess_ == model.preprocess_
        assert str(copy.summary()) == str(model.summary())
        assert (copy.predict(X) == model.predict(X)).all()
    again = Regressor([0.25, 0.5], terms=model.terms, smoothing=model.smoothing_).fit(X, y)
    assert_allclose(again.predict(X), model.predict(X), atol=1e-6)


def test_frames_dask_and_units_give_the_same_fit():
    dask = pytest.importorskip("dask.array")
    X, y = scattered()
    model = Regressor(terms=[Spectrum(ALL)], response_transform="asinh")
    expected = model.fit(X, y).predict(X)
    for table in (pd.DataFrame(X), dask.from_array(X, chunks=(110, 60)), 1e6 * X):
        assert_allclose(np.asarray(model.fit(table, y).predict(table)), expected, atol=1e-6)


@pytest.mark.parametrize("method", ["uniform", "flopt", "faopt", "two-step", "one-pass", "full"])
def test_every_method_reads_the_chosen_preprocessing(method):
    X, y = scattered(3000)
    model = Regressor(terms=[Spectrum(ALL)], method=method, subsample_size=1000, random_state=0)
    assert np.median(np.abs(model.fit(X, y).predict(X) - y)) < 0.02


def test_weights_gaps_groups_and_time():
    X, y = scattered()
    X[5, 20] = np.nan
    X[6] = np.nan
    weights = np.ones(300)
    weights[200:] = 0
    y[200:] = X[200:, 0]
    model = Regressor(terms=[Spectrum(ALL, "nir")], missing="interpolate-or-drop")
    tags = {"groups": np.arange(300) // 2, "time": np.arange(300) // 2}
    model.fit(X, y, weights, **tags)
    assert model.preprocess_["nir"] == ("snv",)
    assert model.n_dropped_ == 1
    assert error_of(model, PEAK) < 0.3 * PEAK.std()
    assert np.isnan(model.predict(X[5:7])).tolist() == [False, True]


@pytest.mark.parametrize("tag", ["groups", "time"])
def test_repeated_scans_are_not_taken_for_detail(tag):
    dask = pytest.importorskip("dask.array")
    rng = np.random.default_rng(0)
    samples = np.repeat(np.arange(70), 5)
    for slope, is_peaked in ((np.sin(2 * np.pi * GRID), False), (PEAK, True)):
        X, y = linear(slope, 70)
        scans = dask.from_array(X[samples] + 0.02 * curves(350, rng), chunks=(120, 60))
        model = Regressor(terms=[Spectrum(ALL, preprocess=())])
        model.fit(scans, y[samples], **{tag: samples})
        assert (term_of(model).local_scales is not None) == is_peaked


def test_a_response_curve_has_one_choice_for_its_points():
    X, y = scattered()
    rng = np.random.default_rng(2)
    other = rng.normal(size=(300, 4))
    truth = np.outer(y, [1, 2, 3, 4]) + other
    Y = truth + 0.02 * rng.normal(size=truth.shape)
    Y[:20, 1] = np.nan
    table = np.hstack([X, other])
    terms = [Spectrum(ALL, "nir"), Concurrent(slice(60, 64))]
    model = FunctionalResponseRegressor(terms=terms).fit(table, Y)
    assert model.preprocess_ == {"nir": ("snv",)}
    assert np.abs(model.predict(table) - truth).mean() < 0.06
    assert (pickle.loads(pickle.dumps(model)).predict(table) == model.predict(table)).all()


def test_a_flat_spectrum_is_refused_under_snv():
    X, y = scattered()
    model = Regressor(terms=[Spectrum(ALL, preprocess=("d1", "snv"))]).fit(X, y)
    for flat in (0.0, 0.3, 2 + GRID):
        X[17] = flat
        with pytest.raises(ValueError, match="flat spectrum in row 17"):
            model.predict(X)
    with pytest.raises(ValueError, match="flat spectrum in row 17"):
        model.fit(X, y)


def test_a_flat_spectrum_has_no_say_in_the_choice_of_steps():
    model = Regressor(terms=[Spectrum(ALL, "nir")])
    X, y = scattered()
    X[17] = 0.3
    with pytest.raises(ValueError, match=r"flat spectrum in row 17.*Remove the row"):
        model.fit(X, y)
    X[:200] = 0.3
    assert "snv" not in model.fit(X, y).preprocess_["nir"]
    X, y = linear(PEAK)
    X[17] = 0
    assert "snv" not in model.fit(X, y).preprocess_["nir"]


@pytest.mark.parametrize("preprocess", ["auto", ("d2", "snv")], ids=str)
def test_flat_spectra_of_no_weight_do_not_matter(preprocess):
    X, y = scattered(150)
    weights = np.ones(150)
    weights[[3, 17, 18, 149]] = 0
    dead = X.copy()
    dead[[17, 18, 149]] = 0.3
    terms = [Spectrum(ALL, preprocess=preprocess)]
    predictions = []
    for table in (X, dead):
        model = Regressor(terms=terms).fit(table, y, weights)
        predictions.append(model.calibrate(table, y, weights, cv=2).predict(X))
    assert_allclose(*predictions, atol=1e-9)
    assert (dead[17] == 0.3).all()
    weights[18] = 1
    with pytest.raises(ValueError, match="flat spectrum in row 18"):
        model.fit(dead, y, weights)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (Spectrum(ALL, preprocess=("snv", "msc")), "sequence of the steps.*msc"),
        (Spectrum(ALL, preprocess=3), "sequence of the steps"),
        (Spectrum(slice(2), preprocess="d1"), "at least 3 columns"),
        (Curve(ALL, adaptive="yes"), "adaptive"),
        (Curve(ALL, adaptive=True, smoothing=0), "no penalty to adapt"),
    ],
)
def test_bad_options_are_refused(term, message):
    with pytest.raises(ValueError, match=message):
        Regressor(terms=[term]).fit(*linear(PEAK, 50))


@pytest.mark.parametrize("term", [Spectrum(ALL), Curve(ALL, nonlinear=True, adaptive=True)])
def test_a_constant_response_has_nothing_to_choose(term):
    X, _ = linear(PEAK, 100)
    assert_allclose(Regressor(terms=[term]).fit(X, np.full(100, 2.0)).predict(X), 2)
