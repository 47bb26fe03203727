"""Symmetries that the mathematics guarantees. FQRC_EXAMPLES sets the number of examples."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fqrc import (
    Concurrent,
    Curve,
    Factor,
    FunctionalQuantileRegressor,
    FunctionalResponseRegressor,
    Smooth,
)
from fqrc.datasets import make_curves
from tests import reference
from tests.tables import HOURS, LOAD, mixed_table, profile_table

pytestmark = pytest.mark.filterwarnings(
    "ignore:The fitted rows do not determine", "ignore:Only about", "ignore:.*have no penalty"
)
magnitudes = st.integers(-16, 16).map(lambda k: 10 ** (k / 2))
offsets = st.integers(-8, 8).map(lambda k: np.sign(k) * 10 ** (abs(k) / 2))


@dataclass
class Case:
    X: np.ndarray
    y: np.ndarray
    weights: np.ndarray
    grid: np.ndarray
    quantile: float
    smoothing: float
    options: dict

    def fit(self):
        model = FunctionalQuantileRegressor(
            self.quantile, grid=self.grid, smoothing=self.smoothing, **self.options
        )
        return model.fit(self.X, self.y, self.weights)

    def assert_objective(self, other, factor=1.0, rounding=1e-12):
        """The minimiser need not be unique, but the minimum is."""
        expected = pytest.approx(
            self.fit().objective_, rel=1e-8, abs=rounding * (self.weights @ np.abs(self.y))
        )
        assert other.fit().objective_ / factor == expected


@st.composite
def cases(draw, methods=("full",)):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n, m, degree = int(rng.integers(5, 200)), int(rng.integers(2, 30)), int(rng.integers(1, 5))
    laws = {
        "curves": rng.choice(["normal", "t2"]),
        "errors": rng.choice(["normal", "cauchy", "hetero"]),
    }
    data = make_curves(n, n_points=m, random_state=rng, **laws)
    options = {
        "degree": degree,
        "penalty_order": int(rng.integers(min(degree, 3) + 1)),
        "n_interior_knots": int(rng.integers(max(1, min(m - degree, 10)))),
        "solver": rng.choice(["highs", "interior-point"]),
        "method": rng.choice(methods),
        "subsample_size": 100,
        "random_state": 0,
    }
    grid = np.r_[0, rng.uniform(0.3, 1, m - 1).cumsum()]
    smoothing = 10 ** rng.uniform(-7, 2) * (rng.random() < 0.8)
    weights = 1.0 * rng.integers(1, 4, n)
    return Case(
        data.X, data.y, weights, grid / grid[-1], rng.uniform(0.02, 0.98), smoothing, options
    )


@given(cases(("full", "uniform", "flopt", "faopt", "two-step")))
def test_optimality(case):
    reference.assert_model_optimal(case.fit(), case.X, case.y, case.weights)


@given(cases(("full", "uniform", "flopt")), magnitudes, offsets)
def test_scale_and_offset_of_y(case, scale, offset):
    other = replace(case, y=scale * (case.y + offset), smoothing=case.smoothing / scale)
    case.assert_objective(other, scale, 1e-12 * (1 + abs(offset)))


@given(cases(), magnitudes, offsets)
def test_scale_and_offset_of_the_curves(case, scale, offset):
    other = replace(case, X=scale * (case.X + offset), smoothing=case.smoothing * scale**2)
    case.assert_objective(other, rounding=1e-11 * (1 + abs(offset)))


@given(cases(("full", "uniform", "flopt")), magnitudes, offsets)
def test_scale_and_offset_of_the_grid(case, scale, offset):
    smoothing = case.smoothing * scale ** (2 * case.options["penalty_order"] + 1)
    case.assert_objective(
        replace(case, grid=scale * (case.grid + offset), smoothing=smoothing), rounding=1e-10
    )


@given(cases(("full", "uniform", "flopt")))
def test_reflection(case):
    case.assert_objective(replace(case, y=-case.y, quantile=1 - case.quantile))


@given(cases())
def test_weights_are_repeats(case):
    case.weights[1::4] = 0
    rows = np.repeat(np.arange(len(case.y)), case.weights.astype(int))
    case.assert_objective(replace(case, X=case.X[rows], y=case.y[rows], weights=None))


@given(cases(), st.integers(0, 2**32))
def test_row_order(case, seed):
    rows = np.random.default_rng(seed).permutation(len(case.y))
    case.assert_objective(replace(case, X=case.X[rows], y=case.y[rows], weights=case.weights[rows]))


def mixed_model(rng, **options):
    kinds = [{}, {"period": 24}, {"by": "open"}, {"by": "age"}, {"sort": True}, {"nonlinear": True}]
    curve = kinds[rng.integers(len(kinds))]
    terms = [
        Curve(LOAD, "load", HOURS, n_interior_knots=2, **curve),
        Factor("site", shrink=bool(rng.integers(2))),
        Smooth("age", n_interior_knots=3, period=rng.choice([None, 70.0])),
    ]
    terms = [terms[k] for k in rng.permutation(3)[: rng.integers(1, 4)]]
    quantile, smoothing = rng.uniform(0.1, 0.9), 10 ** rng.uniform(-3, 3)
    names = ["load[False]", "load[True]"] if curve.get("by") == "open" else ["load"]
    names += ["load:bend", "load:bend:t"] * ("nonlinear" in curve)
    fixed = {Curve: names, Smooth: ["age"], Factor: ["site"]}
    smoothing = {
        name: smoothing
        for term in terms
        for name in fixed[type(term)]
        if getattr(term, "shrink", True)
    }
    return FunctionalQuantileRegressor(quantile, terms=terms, smoothing=smoothing or 0, **options)


@pytest.mark.filterwarnings("ignore::fqrc.FitWarning")
@given(st.integers(0, 2**32), st.sampled_from([["groups"], ["time"], ["groups", "time"]]))
def test_dependence_and_row_order_change_no_fit_of_any_terms(seed, names):
    rng = np.random.default_rng(seed)
    table, model = mixed_table(int(rng.integers(100, 400)), seed), mixed_model(rng)
    tags = {name: rng.integers(rng.integers(5, 60), size=len(table)) for name in names}
    plain = model.fit(table, table["y"], table["w"]).objective_
    table = table.assign(**tags).sample(frac=1, random_state=rng)
    model.fit(table, table["y"], table["w"], **{name: name for name in names})
    assert model.objective_ == pytest.approx(plain, rel=1e-8)
    assert model.duality_gap_ < 1e-8
    assert np.isfinite(model.quantile_interval(table[:20])).all()


@given(st.integers(0, 2**32), st.sampled_from([None, "y", "site", "age"]))
def test_one_pass_lies_within_the_exact_fits_error(seed, order):
    rng = np.random.default_rng(seed)
    table, model = mixed_table(12_000, seed), mixed_model(rng, method="one-pass", random_state=0)
    table = table.sort_values(order) if order else table
    predicted = model.fit(table, table["y"]).predict(table[::50])
    lower, upper = (
        model.set_params(method="full").fit(table, table["y"]).quantile_interval(table[::50])
    )
    errors = (predicted - (lower + upper) / 2) / ((upper - lower) / 2 / 1.96)
    assert np.sqrt(np.mean(errors**2)) < 1.5


@pytest.mark.filterwarnings("ignore::fqrc.FitWarning")
@given(st.integers(0, 2**32), magnitudes)
def test_a_ceiling_is_a_floor_reflected_and_a_log_ignores_units(seed, scale):
    rng = np.random.default_rng(seed)
    table, model = mixed_table(int(rng.integers(200, 400)), seed), mixed_model(rng)
    floor = table["y"].quantile(rng.uniform(0, model.quantile / 2))
    y = table["y"].clip(floor)
    below = model.set_params(bounds=(floor, None)).fit(table, y).objective_
    logged = (
        model.set_params(bounds=None, response_transform="log").fit(table, np.exp(y)).objective_
    )
    assert model.fit(table, scale * np.exp(y)).objective_ == pytest.approx(logged, rel=1e-8)
    model.set_params(quantile=1 - model.quantile, bounds=(None, -floor), response_transform=None)
    # Its minimum is local, and ties may lead to a neighbouring one.
    assert model.fit(table, -y).objective_ == pytest.approx(below, rel=0.01)
    assert model.predict(table).max() <= -floor


@pytest.mark.filterwarnings("ignore::fqrc.FitWarning")
@given(st.integers(0, 2**32), magnitudes, offsets)
def test_a_response_curve_follows_the_units_of_y_and_not_the_rows_order(seed, scale, offset):
    rng = np.random.default_rng(seed)
    table, Y = profile_table(int(rng.integers(100, 300)), seed)
    terms = [Concurrent(slice("b0", "b5")), Factor("site")]
    model = FunctionalResponseRegressor(rng.uniform(0.1, 0.9), terms=terms)
    expected, rows = model.fit(table, Y).predict(table[:5]), rng.permutation(len(Y))
    model.fit(table, scale * (Y + offset))
    assert model.predict(table[:5]) / scale - offset == pytest.approx(expected, abs=1e-4)
    # Rows fall into buckets by position, which may move the smoothing along s by a step.
    model.fit(table.iloc[rows], Y[rows])
    assert model.predict(table[:5]) == pytest.approx(expected, abs=0.1)
