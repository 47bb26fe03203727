"""Each kind of warning comes once, and only if it bears on what was asked for."""

import numpy as np
import pytest

from fqrc import Curve, FitWarning, FunctionalResponseRegressor, Scalars, backtest
from fqrc import FunctionalQuantileRegressor as Regressor
from fqrc._warnings import holding_warnings, warn, warn_once, warn_once_each

SPLITS = [(np.arange(30), np.arange(30, 40)), (np.arange(33), np.arange(40, 50))]
CURVES = [Curve(slice(20 * k, 20 * k + 20)) for k in range(10)]


def many_curves(n_rows):
    rng = np.random.default_rng(3)
    level = rng.normal(size=n_rows)
    X = level[:, None] + 0.1 * rng.normal(size=(n_rows, 200)).cumsum(axis=1)
    return X, level + 0.5 * rng.normal(size=n_rows)


def messages(call, *arguments):
    with pytest.warns(FitWarning) as caught:
        call(*arguments)
    return [str(warning.message) for warning in caught]


def test_like_warnings_come_once_with_all_their_names_and_quantiles():
    def give():
        held = {}
        for split, names in enumerate((["a", "b2"], ["c"], [])):
            with holding_warnings() as held[split]:
                with holding_warnings() as of_fit:
                    for k, name in enumerate(names):
                        warn(f"The slope's λ of {name!r} at quantile {0.1 + k / 2:g} is {k}e-05.")
                    warn(f"Columns {['x', 'y'][: split + 1]} are constant.")
                warn_once(of_fit)
        warn_once_each(held, "split")

    assert messages(give) == [
        "In split 0, and 1 more: The slope's λ of 'a' at quantile 0.1 is 0e-05. "
        "Warnings like this concern 'a', 'b2', 'c' at quantiles 0.1, 0.6.",
        "In split 0, and 2 more: Columns ['x'] are constant. Warnings like this concern 'x', 'y'.",
    ]


@pytest.mark.filterwarnings("ignore:.*rough edge")
def test_too_many_unpenalised_coefficients_are_named_and_the_remedy_works():
    X, y = many_curves(530)
    model = Regressor([0.1, 0.5, 0.9], terms=CURVES)
    (message,) = messages(model.fit, X[:30], y[:30])
    assert message.startswith("21 coefficients have no penalty, against only 30 fitted rows")
    assert "penalty_order=0" in message
    shrunk = Regressor(terms=CURVES, penalty_order=0).fit(X[:30], y[:30])
    before = np.abs(y[30:] - model.predict(X[30:])[:, 1]).mean()
    assert np.abs(y[30:] - shrunk.predict(X[30:])).mean() < 0.75 * before


def test_a_backtest_of_curves_says_so_once():
    X, y = many_curves(50)
    model = FunctionalResponseRegressor([0.1, 0.9], terms=CURVES)
    (message,) = messages(backtest, model, X, np.column_stack([y, 2 * y, y**3]), SPLITS)
    assert message.startswith("In split 0, and 1 more: In y's column 0, and 2 more: 21 coeff")


def test_a_backtest_says_nothing_of_intervals():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(90, 12))
    Y = rng.normal(size=(90, 3))
    groups = np.arange(90) % 5
    model = FunctionalResponseRegressor(0.9, terms=[Scalars(slice(None))])
    said = messages(lambda: model.fit(X[:80], Y[:80], groups=groups[:80]))
    assert any("degrees of freedom" in message for message in said)
    assert any("intervals are too narrow" in message for message in said)
    # Any warning would be an error here.
    result = backtest(model, X, Y, [(np.arange(80), np.arange(80, 90))], params={"groups": groups})
    assert len(result.rows) == 10
