"""A term's repr, and its options as the estimator's parameters."""

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import Pipeline

from fqrc import (
    Concurrent,
    Curve,
    Factor,
    FunctionalQuantileRegressor,
    FunctionalResponseRegressor,
    Scalars,
    Smooth,
    Spectrum,
)
from tests.tables import LOAD, profile_table

BOTH = pytest.mark.parametrize("kind", [FunctionalQuantileRegressor, FunctionalResponseRegressor])


@pytest.mark.parametrize(
    "call",
    [
        "Curve('load')",
        "Curve([0, 1], name='a', grid=array([0., 2.]), smoothing=0, nonlinear=True)",
        "Scalars(['age'])",
        "Smooth(3, period=7)",
        "Factor('site', reference=False)",
        "Concurrent('wind')",
        "Spectrum('nir')",
        "Spectrum('nir', preprocess=None)",
    ],
)
def test_a_terms_repr_is_the_call_that_made_it(call):
    assert repr(eval(call, globals() | {"array": np.array})) == call


@BOTH
def test_a_search_scores_the_terms_that_one_would_write_out(kind):
    table, y = profile_table(240)
    if kind is FunctionalQuantileRegressor:
        y = y[:, 0]
    terms = [Curve(LOAD, "load", smoothing=1.0), Scalars("age")]
    pipeline = Pipeline([("fit", kind(terms=terms))])
    search = GridSearchCV(pipeline, {"fit__terms__load__penalty_order": [0, 2]}, cv=2, refit=False)
    scores = search.fit(table, y).cv_results_["mean_test_score"]
    assert scores[0] != scores[1]
    for order, score in zip([0, 2], scores, strict=True):
        written = [Curve(LOAD, "load", smoothing=1.0, penalty_order=order), Scalars("age")]
        assert score == pytest.approx(cross_val_score(kind(terms=written), table, y, cv=2).mean())


@BOTH
@pytest.mark.parametrize("container", [list, tuple])
def test_the_users_terms_stay_as_they_are(kind, container):
    curve = Curve(LOAD, "a__b_")
    terms = container([curve, Factor("site")])
    model = kind(terms=terms)
    assert model.set_params(**model.get_params()).terms is terms
    model.set_params(terms__a__b___degree=1, terms__a__b___sort=True, quantile=0.9)
    assert terms[0] is curve and curve.degree is None
    assert type(model.terms) is container and model.terms[1] is terms[1]
    rebuilt = kind(**clone(model).get_params())
    assert rebuilt.terms[0].degree == 1 and rebuilt.terms[0].sort
    assert rebuilt.quantile == 0.9


def test_options_apply_to_terms_that_are_set_with_them():
    model = FunctionalQuantileRegressor().set_params(terms__age__period=7, terms=[Smooth("age")])
    assert model.terms[0].period == 7


@pytest.mark.filterwarnings("ignore::fqrc.FitWarning")
def test_unnamed_terms_have_the_names_that_the_fit_gives():
    table, Y = profile_table(150)
    terms = [
        Curve(LOAD[:3]),
        Spectrum(LOAD[3:9], preprocess=None),
        Curve(LOAD[9:]),
        Concurrent([f"b{k}" for k in range(6)]),
        Smooth("age"),
        Factor("site"),
    ]
    model = FunctionalResponseRegressor(terms=terms, fit_intercept=False).fit(table, Y)
    with pytest.raises(ValueError, match="with a name from") as refusal:
        model.set_params(terms__other__degree=1)
    names = list(dict.fromkeys(row["term"] for row in model.summary().table))
    assert str(names) in str(refusal.value)


@pytest.mark.parametrize(
    ("terms", "key", "message"),
    [
        ([Curve("load"), Smooth(3)], "terms__x3__period", r"from \['load'\].*needs a name="),
        ([Curve("load")], "terms__degree", r"terms__name__option.*\['load'\]"),
        ([Factor("site")], "terms__site__degree", r"\['column', 'reference', 'shrink'\]"),
        ([Curve("a"), Smooth("a")], "terms__a__by", "two terms named 'a'"),
        (None, "terms__curve__degree", "terms is None"),
        ("load", "terms__load__degree", "Pass a list of terms"),
    ],
)
def test_a_wrong_key_is_refused_and_changes_nothing(terms, key, message):
    model = FunctionalQuantileRegressor(terms=terms)
    with pytest.raises(ValueError, match=message):
        model.set_params(quantile=0.9, **{key: 1})
    assert model.quantile == 0.5 and model.terms is terms
