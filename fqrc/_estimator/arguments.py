"""Check the estimator's arguments, and turn them into the inputs of a fit."""

from typing import Any

import numpy as np
from sklearn.utils.validation import column_or_1d

from fqrc._checks import (
    check_choice,
    check_flag,
    check_fraction,
    check_integer,
    make_generator,
    show,
)
from fqrc._design.design import Design, Outline, reading_for
from fqrc._design.given import GivenSmoothing
from fqrc._design.terms import Curve
from fqrc._fitting.settings import METHODS, Settings
from fqrc._fitting.smoothing import RULES
from fqrc._kernels.passes import MISSING
from fqrc._limits import MAX_MODEL_CELLS, MAX_QUANTILES, check_limit
from fqrc._rows.data import Data
from fqrc._rows.source import Progress, Rows
from fqrc._sampling.draws import SCHEMES
from fqrc._solvers.problem import SOLVERS

MAX_THREADS = 1024


def is_sequence(quantile: Any) -> bool:
    return np.iterable(quantile) and not isinstance(quantile, str)


def _quantiles(quantile: Any) -> tuple[float, ...]:
    if not is_sequence(quantile):
        return (check_fraction("quantile", quantile),)
    if not hasattr(quantile, "__len__") or isinstance(quantile, set | dict):
        raise ValueError(f"quantile must be a number or an ordered list; got {show(quantile)}.")
    check_limit("The number of quantiles", len(quantile), MAX_QUANTILES, "Fit them in batches.")
    values = tuple(check_fraction("quantile", value) for value in quantile)
    if not values or len(set(values)) < len(values):
        raise ValueError(f"quantile must list at least one value, each once; got {show(quantile)}.")
    return values


def check_jobs(n_jobs: Any) -> int | None:
    if n_jobs is not None and check_integer("n_jobs", n_jobs, -MAX_THREADS, MAX_THREADS) == 0:
        raise ValueError("n_jobs must not be 0. Pass None for all usable cores, or a count.")
    return n_jobs


def settings_from(params: dict[str, Any]) -> Settings:
    smoothing = params["smoothing"]
    rule = "auto"
    if isinstance(smoothing, str) or smoothing is None:
        rule = check_choice("smoothing, unless a number,", smoothing, RULES)
    return Settings(
        _quantiles(params["quantile"]),
        check_choice("method", params["method"], METHODS),
        check_integer("subsample_size", params["subsample_size"], 1),
        check_choice("sampling", params["sampling"], SCHEMES),
        rule,
        check_choice("solver", params["solver"], SOLVERS),
        make_generator(params["random_state"]),
    )


def as_response(y: Any) -> Any:
    if y is None:
        raise ValueError("fqrc requires y to be passed, but the target y is None. Pass one a row.")
    if isinstance(y, np.ndarray) and y.shape[1:] == (1,):
        column_or_1d(y[:0], warn=True)
    return y


def prepare(
    params: dict[str, Any], data: Data, y: Any, weights: Any, n_quantiles: int
) -> tuple[Rows, Design]:
    missing = check_choice("missing", params["missing"], MISSING)
    fit_intercept = check_flag("fit_intercept", params["fit_intercept"])
    verbose = params["verbose"]
    verbose = verbose > 0 if isinstance(verbose, int) else check_flag("verbose", verbose)
    shared = ("grid", "n_interior_knots", "degree", "penalty_order", "n_fourier")
    defaults = Curve(None, **{name: params[name] for name in shared})
    several = is_sequence(params["quantile"])
    given = GivenSmoothing(params["smoothing"], n_quantiles if several else None)
    data.require_cells()
    outline = Outline(params["terms"], defaults, data.table, given)
    reading = reading_for(outline.terms, missing, check_jobs(params["n_jobs"]))
    rows = data.rows(reading, as_response(y), weights)
    rows.progress = Progress(verbose)
    if not rows.n_usable:
        raise ValueError(
            f"X has no complete row among its {rows.n_rows}, so there is nothing to fit. "
            'If its curves have gaps, pass missing="interpolate".'
        )
    design = outline.design(rows.n_usable, fit_intercept)
    cells = n_quantiles * (design.size**2 + data.table.n_columns)
    check_limit(
        "The size of the quantiles' results", cells, MAX_MODEL_CELLS, "Fit them in batches."
    )
    return rows, design
