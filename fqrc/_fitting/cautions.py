"""When a fit needs a warning, and what it says."""

from collections.abc import Callable

import numpy as np

from fqrc._checks import show
from fqrc._design.assembly import Design
from fqrc._fitting.settings import ALL_ROWS
from fqrc._model.model import QuantileFit
from fqrc._rows.source import Rows
from fqrc._solvers.problem import GAP_ACCEPTED, Optimum
from fqrc._statistics.dependence import Dependence
from fqrc._statistics.smoothing import Choice
from fqrc._statistics.support import FEW_CELLS
from fqrc._types import Array
from fqrc._warnings import ConvergenceWarning, holding_warnings, warn, warn_once

# Intervals were found to hold with 15 degrees of freedom, and with a group of up to this share.
FEW_DF, DOMINANT = 15, 0.25
# Fewer rows than this may equal their responses by chance.
MIN_ROWS = 20
# With fewer rows than this for each unpenalised coefficient, the fit passes through over half of
# them, and its error in a new row is larger than the noise.
ROWS_PER_UNPENALISED = 2


def warn_if_open(optimum: Optimum, quantile: float) -> None:
    if not optimum.relative_gap <= GAP_ACCEPTED:
        warn(
            f"The fit of quantile {quantile:g} did not converge: its relative duality gap is "
            f"{optimum.relative_gap:.1e}, over {GAP_ACCEPTED:g}. Look for fill values "
            'or weights vastly larger than the rest; or use solver="highs", or more smoothing.',
            ConvergenceWarning,
        )


def warn_if_unsettled(quantiles: list[float]) -> None:
    if quantiles:
        warn(
            f"At quantile {', '.join(f'{quantile:g}' for quantile in quantiles)}, the set of rows "
            "whose fit lies inside the bounds did not settle. The best fit met was kept, but a "
            "better one may exist. Fit fewer terms, or quantiles at which less of y is on a bound.",
            ConvergenceWarning,
        )


def warn_of_rough_edge(choice: Choice, design: Design, rule: str) -> None:
    remedy = 'use smoothing="auto"' if rule == "gacv" else "give smoothing a number"
    for part in sorted(choice.at_rough_edge):
        warn(
            f"The smoothing chosen for {design.parts[part].name!r} at quantile "
            f"{choice.quantile:g} ({choice.values[part]:.3g}) is at the rough edge of its range. "
            "Either the basis is too coarse (raise n_interior_knots), or the fit follows noise "
            f"({remedy})."
        )


def warn_if_undetermined(optimum: Optimum, design: Design, method: str) -> None:
    if not optimum.undetermined.size:
        return
    names = design.names_in(optimum.undetermined)
    like_intercept = "intercept" in names and optimum.undetermined.shape[1] == 1
    reasons = (term.why_undetermined(like_intercept) for term in design.terms if term.name in names)
    causes = list(dict.fromkeys(filter(None, reasons))) or [
        "The columns are zero or collinear: drop some"
    ]
    if method == "one-pass":
        causes.append('the pass kept no rare rows: use method="full"')
    elif method != "full":
        causes.append('the subsample missed rare rows: raise subsample_size or use method="full"')
    warn(
        f"The fitted rows do not determine the coefficients of {show(names)}; their fitted "
        f"values are optimal all the same. {'. Or '.join(causes)}."
    )


def _interpolation(optimum: Optimum, choice: Choice, design: Design, n_fitted: int) -> str | None:
    """What to say if the unpenalised coefficients are too many for the rows."""
    if n_fitted >= ROWS_PER_UNPENALISED * design.size:
        return None
    free = design.penalty(choice.values).free
    count = free.shape[1] - optimum.undetermined.shape[1]
    if n_fitted >= ROWS_PER_UNPENALISED * count:
        return None
    remedies = []
    parts = zip(design.parts, choice.values, strict=True)
    if any(part.rank and value == 0 for part, value in parts):
        remedies.append('use smoothing="auto" in place of 0')
    curves = [part for part in design.parts if design.terms[part.term].kind == "curve"]
    if any(part.penalty.free.size for part in curves):
        remedies.append("use penalty_order=0, which shrinks each slope's level and trend too")
    remedies.append("fit fewer terms or more rows")
    return (
        f"{count} coefficients have no penalty, against only {n_fitted} fitted rows. So the fit "
        "passes through most of the rows, predicts new ones badly, and has its quantiles too "
        f"close together. To mend that, {'; or '.join(remedies)}."
    )


def warn_of_thin_tails(fits: list[QuantileFit], method: str, intervals: bool) -> None:
    fit = min(fits, key=lambda each: each.n_in_tail)
    quantile, n_fitted = fit.quantile, fit.n_fitted
    tail = min(quantile, 1 - quantile)
    if tail < 0.2 and fit.n_in_tail < 5:
        remedy = (
            "Fit more rows"
            if method in ALL_ROWS
            else f"Raise subsample_size to {20 / tail:.0f} or more"
        )
        warn(
            f"Only about {fit.n_in_tail:.2g} of the {n_fitted} fitted rows lie in the tail "
            f"beyond quantile {quantile:g}, so the fit is unreliable. {remedy}, or fit a less "
            "extreme quantile."
        )
    elif intervals and fit.n_in_tail < fit.inference.df and (crowded := fit.crowded_tail()):
        warn(crowded)


def warn_of_collapse(n_distinct: int, n_draws: int) -> None:
    if n_distinct < n_draws / 5 and n_draws >= 50:
        warn(
            f"The {n_draws} draws fell on only {n_distinct} distinct rows, because a few rows have "
            "far larger values or weights than the rest. Check those rows, or use "
            'method="uniform" or "full".'
        )


def warn_of_missed_levels(design: Design, drawn: Array) -> None:
    with holding_warnings() as held:
        for term, columns in zip(design.terms, design.slices, strict=True):
            missed = term.missed(drawn[:, columns])
            if missed:
                warn(
                    f"The subsample has no row of {len(missed)} level(s) of {term.name!r} "
                    f"({', '.join(map(repr, missed[:20]))}), so their effects are not estimated. "
                    'Raise subsample_size, or use a method other than "uniform".'
                )
    warn_once(held)


def warn_of_few_groups(fits: list[QuantileFit], design: Design) -> None:
    found = [fit.inference.dependence for fit in fits if fit.inference.dependence]
    if not found:
        return
    worst = min(found, key=lambda dependence: dependence.df)
    if (worst.n_groups or 0) > FEW_DF and (worst.largest or 0) > DOMINANT:
        warn(
            f"One of the {worst.n_groups:,} groups has {worst.largest:.0%} of the weight, so the "
            "standard errors rest mostly on it and are unreliable. Split it, or weight it down."
        )
    elif worst.df < FEW_DF:
        causes = [f"{worst.n_groups} groups"] * bool(worst.n_groups)
        causes += [f"so few times for a lag of {worst.max_lag}"] * (worst.max_lag is not None)
        warn(
            f"With {' and '.join(causes)}, the standard errors have only {worst.df:.0f} degrees of "
            "freedom, too few to be reliable. Fit more groups or times, or finer ones if those are "
            "independent."
        )
    else:
        _warn_of_thin_levels(worst, design)


def _warn_of_thin_levels(dependence: Dependence, design: Design) -> None:
    """A penalised coefficient borrows from the others, and so needs no groups of its own."""
    thin = np.isin(np.arange(design.size), dependence.thin)
    for term in design.penalised:
        thin[design.slices[term]] = False
    if thin.any():
        cells = ["groups"] * bool(dependence.n_groups) + ["times"] * bool(dependence.step)
        warn(
            f"{thin.sum()} coefficient(s) of {show(design.names_in(thin[:, None]))} rest on a "
            f"level that lies in fewer than {FEW_CELLS} {' or '.join(cells)}, so their intervals "
            "are too narrow and their tests reject too often. Merge the rare levels, or use "
            "Factor(..., shrink=True)."
        )


def warn_of_sampling_noise(fits: list[QuantileFit], method: str) -> None:
    worst = max(fits, key=lambda each: each.inference.widening or 0)
    if method == "one-pass" and (widening := worst.inference.widening or 0) ** 2 > 2:
        warn(
            f"At quantile {worst.quantile:g}, the pass left more sampling noise than the data has "
            f"of its own. The standard errors allow for it, and are {widening:.1f} times what all "
            'rows would give. Tied responses or sorted files cause this. Use method="full".'
        )


def warn_if_confined(design: Design, confined: Array, intervals: bool) -> None:
    if not intervals:
        # Only a shrunk effect is changed by it, and so only that bears on predictions.
        shrunk = np.zeros(design.size, dtype=bool)
        for part in design.tuned:
            shrunk[design.parts[part].coefficients] = True
        confined = confined & shrunk
    if confined.any():
        warn(
            f"{confined.sum()} coefficient(s) of {show(design.names_in(confined[:, None]))} each "
            "rest on one group or one time, whose effect cannot be told from its noise. They get "
            "no standard error or test, and a shrunk effect is drawn to nearly 0. To estimate "
            "each group's effect, leave out groups; otherwise merge those levels or drop the term."
        )


def warn_of_fits(
    fits: list[QuantileFit],
    solved: list[tuple[Choice, Optimum]],
    unsettled: list[float],
    design: Design,
    *,
    confined: Array | None,
    method: str,
    rule: str,
    intervals: bool,
) -> None:
    """All that one model's fits call for, each kind once.

    ``solved`` leaves out the quantiles that lie at a bound. Those that are ``unsettled`` are
    bounded fits that kept changing. ``confined`` marks the coefficients that rest on one group or
    time, if rows have those. Without ``intervals``, only what bears on predictions is said.
    """
    # A quantile at a bound fits no rows.
    n_fitted = max(fit.n_fitted or 0 for fit in fits)
    with holding_warnings() as held:
        if confined is not None:
            warn_if_confined(design, confined, intervals)
        interpolates = False
        for choice, optimum in solved:
            warn_if_open(optimum, choice.quantile)
            warn_if_undetermined(optimum, design, method)
            interpolation = _interpolation(optimum, choice, design, n_fitted)
            if interpolation:
                interpolates = True
                warn(interpolation)
            else:
                warn_of_rough_edge(choice, design, rule)
        warn_if_unsettled(unsettled)
        # An empty tail is then only a symptom.
        if not interpolates:
            warn_of_thin_tails(fits, method, intervals)
        if intervals:
            warn_of_few_groups(fits, design)
        warn_of_sampling_noise(fits, method)
    warn_once(held)


def warn_if_response_is_used(rows: Rows, labels: Callable[[int], str]) -> None:
    """Of a response curve, the point that varies most is compared."""
    pairs, count = rows.glimpse.pairs, len(rows.reading.columns)
    seen = np.concatenate([response[places[:, 0]] for _, response, places in pairs])
    if len(seen) < MIN_ROWS:
        return
    seen = seen.reshape(len(seen), -1)
    spans = np.nan_to_num(np.fmax.reduce(seen) - np.fmin.reduce(seen))
    same, point = np.ones(count, dtype=bool), int(spans.argmax())
    for features, response, places in pairs:
        y = response.reshape(len(response), -1)[:, point, None]
        same &= ((features[:, :count] == y) | np.isnan(y))[places[:, 0]].all(axis=0)
    if same.any() and spans[point] > 0:
        which = f"y's column {point}" if rows.reading.n_responses else "y"
        warn(
            f"Column {labels(int(np.argmax(same)))} of X equals {which}, so the model predicts y "
            "from itself. Leave it out, or name the model's columns in terms."
        )
