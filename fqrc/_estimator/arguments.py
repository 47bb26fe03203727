"""Check the estimator's arguments, and turn them into the inputs of a fit."""

from dataclasses import replace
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
from fqrc._design.assembly import Design, reading_for
from fqrc._design.given import GivenSmoothing
from fqrc._design.locate import Locator
from fqrc._design.outline import complete, outline
from fqrc._design.term import Context
from fqrc._fitting.cautions import warn_if_response_is_used
from fqrc._fitting.quantiles import check_quantiles, is_sequence
from fqrc._fitting.settings import METHODS, Settings
from fqrc._inputs.libraries import name_of
from fqrc._kernels.passes import MISSING
from fqrc._model.response import Response
from fqrc._progress import Progress
from fqrc._rows.data import Data
from fqrc._rows.reading import Span
from fqrc._rows.source import Rows
from fqrc._sampling.draws import SCHEMES
from fqrc._solvers.problem import SOLVERS
from fqrc._statistics.smoothing import RULES
from fqrc._types import Array

# Far past any machine's cores. More would be a slip, and OpenMP ends the process if it fails.
MAX_THREADS = 1024


def check_jobs(n_jobs: Any) -> int | None:
    if n_jobs is not None and check_integer("n_jobs", n_jobs, -MAX_THREADS, MAX_THREADS) == 0:
        raise ValueError("n_jobs must not be 0. Pass None for all usable cores, or a count.")
    return n_jobs


def _check_lag(max_lag: Any) -> int | None:
    if max_lag is None:
        return None
    return check_integer("max_lag", max_lag, 0)


def check_verbose(verbose: Any) -> bool:
    if isinstance(verbose, int):
        return verbose > 0
    return check_flag("verbose", verbose)


def check_band_level(level: Any) -> float | None:
    """A plot draws no band if its level is None."""
    if level is None:
        return None
    return check_fraction("level", level)


def listed_quantiles(params: dict[str, Any]) -> int | None:
    """Their number, if they came as a sequence."""
    if is_sequence(params["quantile"]):
        return len(params["quantile"])
    return None


def settings_from(params: dict[str, Any], intervals: bool = True) -> Settings:
    smoothing = params["smoothing"]
    rule = "auto"
    if isinstance(smoothing, str) or smoothing is None:
        rule = check_choice("smoothing, unless a number,", smoothing, RULES)
    return Settings(
        quantiles=check_quantiles(params["quantile"]),
        method=check_choice("method", params["method"], METHODS),
        subsample_size=check_integer("subsample_size", params["subsample_size"], 1),
        sampling=check_choice("sampling", params["sampling"], SCHEMES),
        rule=rule,
        solver=check_choice("solver", params["solver"], SOLVERS),
        rng=make_generator(params["random_state"]),
        max_lag=_check_lag(params["max_lag"]),
        n_jobs=check_jobs(params["n_jobs"]),
        intervals=intervals,
    )


def response_from(params: dict[str, Any], y: Any) -> Response:
    """The scale on which y is to be fitted, its bounds and its name."""
    return Response.of(params["response_transform"], params["bounds"], name_of(y))


def require_response(y: Any) -> None:
    if y is None:
        raise ValueError("fqrc requires y to be passed, but the target y is None. Pass one a row.")
    if isinstance(y, str):
        raise ValueError(f"y must hold the responses, not name them; got {y!r}. Pass X[{y!r}].")


def as_response(y: Any) -> Any:
    require_response(y)
    if isinstance(y, np.ndarray) and y.shape[1:] == (1,):
        column_or_1d(y[:0], warn=True)
    return y


def prepare(
    params: dict[str, Any],
    data: Data,
    y: Any,
    weights: Any,
    *,
    groups: Any,
    strata: Any,
    time: Any,
    along: Span | None = None,
) -> tuple[Rows, Design]:
    """y is a curve if it lies ``along`` a grid."""
    tags = {"groups": groups, "strata": strata, "time": time}
    n_points = None if along is None else len(along.grid)
    missing = check_choice("missing", params["missing"], MISSING)
    fit_intercept = check_flag("fit_intercept", params["fit_intercept"])
    verbose = check_verbose(params["verbose"])
    shared = ("grid", "n_interior_knots", "degree", "penalty_order", "n_fourier", "period")
    defaults = {name: params[name] for name in shared}
    defaults["discrete"] = check_flag("discrete", params["discrete"])
    given = GivenSmoothing(params["smoothing"], listed_quantiles(params), n_points)
    data.require_cells()
    context = Context(Locator(data.table), defaults, given, along)
    if params["max_lag"] is not None and time is None:
        raise ValueError(
            f"max_lag is {params['max_lag']}, but no time was given. Pass time= to fit."
        )
    named = [data.place_of(name, tag) for name, tag in tags.items() if isinstance(tag, str)]
    terms = outline(params["terms"], context, named)
    reading = reading_for(terms, missing, check_jobs(params["n_jobs"]))
    rows = data.rows(replace(reading, n_responses=n_points), y, weights, **tags)
    rows.progress = Progress(verbose)
    if not rows.n_usable:
        raise ValueError(
            f"X has no complete row among its {rows.n_rows}, so there is nothing to fit. "
            'If its curves have gaps, pass missing="interpolate".'
        )
    design = complete(context, rows, fit_intercept)
    if data.table.names:
        columns = np.concatenate([term.columns for term in design.terms])
        warn_if_response_is_used(rows, lambda place: data.table.label(columns[place]))
    return rows, design


def why_no_slope(design: Design, name: Any) -> str | None:
    """If the term of this name, or with no name some term, is a curve without a slope."""
    for term in design.terms:
        if term.own_grid and term.attribute != "slopes_" and name in (None, term.name):
            return (
                f"{term.name!r} is a nonlinear curve, so it has no slope. Its effect is "
                f"effects_[{term.name!r}](x, t); see also effect_interval and plot_terms."
            )
    return None


def term_named(design: Design, name: str | None, among: list[int], what: str) -> int:
    """The number of the term with this name; with no name, of the only one."""
    numbers = {design.terms[k].name: k for k in among}
    absent = not numbers or (isinstance(name, str) and name not in numbers)
    if what == "curve" and absent:
        reason = why_no_slope(design, name)
        if reason:
            raise ValueError(reason)
    if not numbers:
        raise ValueError(f"The model has no {what}, only Scalars or other terms. See summary().")
    if name is None and len(numbers) == 1:
        return next(iter(numbers.values()))
    if not isinstance(name, str) or name not in numbers:
        raise ValueError(f"term must name a {what}, one of {list(numbers)}; got {show(name)}.")
    return numbers[name]


def require_several(quantiles: Array, method: str) -> None:
    if len(quantiles) < 2:
        raise ValueError(
            f"{method} needs several quantiles, but the model has only {quantiles[0]:g}. "
            "Fit a list of them, such as quantile=[0.1, 0.5, 0.9]."
        )
