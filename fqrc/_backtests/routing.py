"""Which of ``params`` go to the splitter and to ``fit``, and which reach the final estimator."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    get_routing_for_object,
)

from fqrc._backtests.pipelines import final_estimator, final_prefix
from fqrc._checks import show
from fqrc._inputs.streams import collected
from fqrc._inputs.subsets import count_rows, take_rows
from fqrc._rows.data import Data
from fqrc._types import Array

# The arguments of the estimators' fit that have one value a row.
BY_ROW = ("sample_weight", "groups", "strata", "time")


@dataclass(frozen=True)
class Routed:
    """Arguments for the splitter's ``split``, for the model's ``fit``, and for the estimator's.

    The last two differ if the model is a pipeline. ``by_row`` lists the keys of ``for_fit`` whose
    values have one entry a row.
    """

    for_split: dict[str, Any]
    for_fit: dict[str, Any]
    for_estimator: dict[str, Any]
    by_row: list[str]

    def for_fit_of(self, rows: Array) -> dict[str, Any]:
        return self.for_fit | {key: take_rows(self.for_fit[key], rows) for key in self.by_row}


def is_splitter(cv: Any) -> bool:
    return hasattr(cv, "split") and not isinstance(cv, str | type)


def route(model: Any, cv: Any, params: Any, X: Any, n_rows: int) -> Routed:
    if params is None:
        params = {}
    if not isinstance(params, Mapping):
        raise ValueError(f"params must be a dict of arguments for fit; got {show(params)}.")
    params = {key: collected(key, value) for key, value in params.items()}
    if get_config()["enable_metadata_routing"]:
        for_split, for_fit, for_estimator = _by_request(model, cv, dict(params))
    else:
        for_split, for_fit, for_estimator = _by_name(model, cv, dict(params))
    for name, value in for_estimator.items():
        if _is_sequence(value):
            _check_length(name, value, n_rows)
    by_row = [
        key
        for key, value in for_fit.items()
        if _is_sequence(value) and count_rows(key, value) == n_rows
    ]
    if "groups" in for_split:
        for_split["groups"] = vector_of(model, X, "groups", for_split["groups"])
    return Routed(for_split, for_fit, for_estimator, by_row)


def vector_of(model: Any, X: Any, name: str, given: Any) -> Any:
    """The vector that was given, or the column of X that was named.

    None if it names a column that only a pipeline's steps make.
    """
    if not isinstance(given, str):
        return given
    data = Data(X)
    if isinstance(model, Pipeline) and not data.has(given):
        return None
    return data.vector(name, given)


def _by_name(model: Any, cv: Any, params: dict[str, Any]) -> tuple[dict[str, Any], ...]:
    """Without metadata routing. A pipeline takes no bare ``"groups"``, so those only split it."""
    prefix = final_prefix(model)
    for_estimator = {name: params[prefix + name] for name in BY_ROW if prefix + name in params}
    for_split = {}
    if is_splitter(cv) and _takes_groups(cv):
        for_split["groups"] = for_estimator.get("groups")
        if prefix and "groups" in params:
            for_split["groups"] = params.pop("groups")
    return for_split, params, for_estimator


def _takes_groups(cv: Any) -> bool:
    arguments = inspect.signature(cv.split).parameters.values()
    return any(each.name == "groups" or each.kind is each.VAR_KEYWORD for each in arguments)


def _by_request(model: Any, cv: Any, params: dict[str, Any]) -> tuple[dict[str, Any], ...]:
    """With metadata routing. An estimator on its own gets what it has not declined."""
    estimator = final_estimator(model)
    request = get_routing_for_object(estimator)
    router = MetadataRouter(owner="backtest")
    consumer = model
    if model is estimator:
        consumer = request
        for name in BY_ROW:
            if name in request.fit.requests and request.fit.requests[name] is None:
                request.fit.add_request(param=name, alias=True)
    router.add(model=consumer, method_mapping=MethodMapping().add(caller="fit", callee="fit"))
    if is_splitter(cv):
        router.add(cv=cv, method_mapping=MethodMapping().add(caller="fit", callee="split"))
    routed = router.route_params(caller="fit", params=params)
    router.validate_metadata(method="fit", params=params)

    # A pipeline hands the keys on unchanged, so its final estimator picks from the same ones.
    final = MetadataRouter(owner="backtest")
    final.add(model=request, method_mapping=MethodMapping().add(caller="fit", callee="fit"))
    for_estimator = final.route_params(caller="fit", params=params)["model"]["fit"]
    for_split = routed.get("cv", {}).get("split", {})
    return dict(for_split), dict(routed["model"]["fit"]), dict(for_estimator)


def _is_sequence(value: Any) -> bool:
    return np.iterable(value) and not isinstance(value, str | Mapping)


def _check_length(name: str, value: Any, n_rows: int) -> None:
    count = count_rows(name, value)
    if name in BY_ROW and count != n_rows:
        raise ValueError(
            f"The {name} in params must have one value for each of the {n_rows} rows of X; got "
            f"{count}. Filter them alike."
        )
