"""The models behind the fixtures of format 3, and what is asked of them."""

import numpy as np

import fqrc
from fqrc import Concurrent, Curve, Factor, Smooth
from tests.tables import HOURS, LOAD, POINTS, bent_table, profile_table

LEVELS = [0.25, 0.75]


def fit(name):
    if name == "version-3":
        table = bent_table(900)
        terms = [
            Curve(slice("x0", "x7"), "load", n_interior_knots=1, nonlinear=True),
            Smooth("day", n_interior_knots=2, by="site"),
            Factor("site"),
        ]
        model = fqrc.FunctionalQuantileRegressor(
            LEVELS, terms=terms, response_transform="log", bounds=(2, None)
        )
        return model.fit(table, table["y"], groups="group").calibrate(table, table["y"])
    table, Y = profile_table(600)
    terms = [
        Curve(LOAD, "load", HOURS, n_interior_knots=1),
        Concurrent(slice("b0", "b5"), "before"),
        Smooth("age", n_interior_knots=1),
        Factor("site"),
    ]
    model = fqrc.FunctionalResponseRegressor(LEVELS, terms=terms, response_transform="asinh")
    return model.fit(table, Y).calibrate(table, Y)


def new_rows(name):
    return bent_table(4, seed=1) if name == "version-3" else profile_table(4, seed=1)[0]


def first(functions):
    return next(iter(functions.values()))


def questions(name):
    shared = {
        "predict": lambda model, X: model.predict(X),
        "quantile_interval": lambda model, X: model.quantile_interval(X),
        "predict_interval": lambda model, X: model.predict_interval(X, 0.5),
    }
    if name == "version-3":
        return shared | {
            "predict_cdf": lambda model, X: model.predict_cdf(X, 2.5),
            "trend": lambda model, X: model.effect_interval(X["day"], term="day[east]"),
            "surface": lambda model, X: first(model.effects_)(np.array([-1.0, 2.0]), 0.5),
        }
    return shared | {
        "whole": lambda model, X: model.predict_interval(X, 0.5, simultaneous=True),
        "before": lambda model, X: model.effect_interval(POINTS, term="before"),
        "surface": lambda model, X: first(model.slopes_)(POINTS, 3.0),
    }
