"""Under bounds, an interval that cannot be trusted says so."""

import pickle

import numpy as np
import pytest

from fqrc import Factor, FitWarning, FunctionalResponseRegressor, Scalars, Smooth
from fqrc import FunctionalQuantileRegressor as Regressor
from tests import reference

LINE = [Scalars([0])]


def censored_line(seed):
    """Its quantile 0.1 leaves the bound at x = 1.58."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(2000, 1))
    return x, np.maximum(x[:, 0] - 0.3 + rng.normal(size=2000), 0)


def rain(levels, wet=0.3):
    rng = np.random.default_rng(0)
    return (rng.random(len(levels)) < wet) * rng.gamma(0.8, 8, len(levels))


@pytest.mark.parametrize(("seed", "sign"), [(9, 1), (37, 1), (44, 1), (44, -1)])
def test_a_quantile_that_leaves_its_bound_only_in_extreme_rows_is_found(seed, sign):
    x, y = censored_line(seed)
    quantile, bounds = (0.1, (0, None)) if sign > 0 else (0.9, (None, 0))
    model = Regressor(quantile, terms=LINE, bounds=bounds).fit(x, sign * y)
    # The search is local. A steep hinge through a handful of rows, past x = 2, may be better still.
    best_hinge = min(
        reference.loss(y - np.maximum(slope * (x[:, 0] - corner), 0), 0.1)
        for slope in np.geomspace(0.1, 30, 20)
        for corner in np.linspace(0, 2, 35)
    )
    assert reference.loss(y - sign * model.predict(x), 0.1) <= best_hinge * 1.002


def test_intervals_of_quantiles_at_their_bound_warn_once():
    levels = np.arange(900)[:, None] % 3
    model = Regressor([0.1, 0.3, 0.9], terms=[Factor(0)], bounds=(0, None))
    model.fit(levels, rain(levels))
    with pytest.warns(FitWarning, match=r"has no width.* quantiles 0.1, 0.3\.$") as caught:
        model.quantile_interval(levels)
    assert len(caught) == 1


def test_a_point_that_is_always_on_its_bound_needs_no_warning():
    x, y = censored_line(0)
    model = FunctionalResponseRegressor(0.7, terms=LINE, bounds=(0, None))
    model.fit(x, np.column_stack([0 * y, y, 2 * y]))
    lower, upper = model.quantile_interval(x[:3])
    assert not lower[:, 0].any() and not upper[:, 0].any()


def test_a_level_with_few_rows_in_its_tail_warns():
    levels = np.arange(1200)[:, None] % 4
    model = Regressor(0.99, terms=[Factor(0)], bounds=(0, None)).fit(levels, rain(levels))
    for copy in (model, pickle.loads(pickle.dumps(model))):
        with pytest.warns(FitWarning, match="level of 'x0' has only about 3 rows in the tail"):
            copy.quantile_interval(levels)
    # Both remedies work.
    model.fit(levels // 2, rain(levels)).quantile_interval([[0]])
    model.set_params(quantile=0.95).fit(levels, rain(levels)).quantile_interval([[0]])

    one_is_rare = np.minimum(np.arange(1200)[:, None] // 40, 1)
    with pytest.warns(FitWarning, match="only about 2 rows"):
        model.fit(one_is_rare, rain(one_is_rare)).quantile_interval([[0]])


def test_too_few_rows_between_the_bounds_are_named_as_such():
    x = np.arange(200.0)[:, None]
    y = np.maximum(x[:, 0] - 191 + np.random.default_rng(0).normal(0, 0.3, 200), 0)
    model = Regressor(terms=LINE, bounds=(0, None)).fit(x, y)
    with pytest.raises(ValueError, match=r"had \d\. Only the rows .* between the bounds.* farther"):
        model.quantile_interval(x)


def test_ties_at_several_quantiles_warn_once():
    levels = np.arange(900)[:, None] % 3
    model = Regressor([0.1, 0.3, 0.5], terms=[Factor(0)]).fit(levels, rain(levels))
    with pytest.warns(FitWarning, match=r"ties.* quantiles 0.1, 0.3, 0.5\.$") as caught:
        model.quantile_interval(levels)
    assert len(caught) == 1


def test_a_far_quantile_alone_is_fitted_as_well_as_at_the_end_of_a_grid():
    rng = np.random.default_rng(9)
    x = rng.normal(size=(4000, 3))
    noise = rng.normal(size=4000) * np.exp(0.6 * x[:, 1])
    y = np.maximum(x[:, 0] - 0.5 * x[:, 1] + np.sin(2 * x[:, 2]) - 1 + noise, 0)
    options = {"terms": [Scalars([0, 1]), Smooth(2, smoothing=1.0)], "bounds": (0, None)}
    alone = Regressor(0.05, **options).fit(x, y)
    on_a_grid = Regressor(np.linspace(0.05, 0.85, 9), **options).fit(x, y)
    assert alone.objective_ <= 1.01 * on_a_grid.objective_[0]
