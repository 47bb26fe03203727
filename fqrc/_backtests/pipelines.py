"""The estimator at the end of a pipeline, which may be nested, and what reaches it."""

from typing import Any

from sklearn.pipeline import Pipeline

from fqrc._estimator.forecasts import Forecasts


def final_estimator(model: Any) -> Forecasts[Any]:
    while isinstance(model, Pipeline):
        model = model.steps[-1][1]
    if not isinstance(model, Forecasts):
        raise ValueError(
            "model must be a FunctionalQuantileRegressor or a FunctionalResponseRegressor, or a "
            f"pipeline that ends in one; got a {type(model).__name__}."
        )
    return model


def final_prefix(model: Any) -> str:
    """How the keys of the final estimator's parameters begin, such as ``"model__"``."""
    prefix = ""
    while isinstance(model, Pipeline):
        name, model = model.steps[-1]
        prefix += f"{name}__"
    return prefix


def final_input(model: Any, X: Any) -> Any:
    """X after the fitted steps before the final estimator.

    They are called one by one, because a pipeline that ends in a stateless step counts as unfitted.
    """
    while isinstance(model, Pipeline):
        for _, step in model.steps[:-1]:
            if hasattr(step, "transform"):
                X = step.transform(X)
        model = model.steps[-1][1]
    return X
