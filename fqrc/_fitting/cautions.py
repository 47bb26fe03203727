"""When a fit needs a warning, and what it says."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fqrc._checks import show
from fqrc._design.assembly import Design
from fqrc._fitting.settings import ALL_ROWS, Settings
from fqrc._model.fits import Fits
from fqrc._rows.source import Rows
from fqrc._solvers.problem import GAP_ACCEPTED
from fqrc._statistics.dependence import Dependence
from fqrc._statistics.support import FEW_CELLS
from fqrc._types import Array
from fqrc._warnings import ConvergenceWarning, holding_warnings, warn, warn_once

# Intervals were found to hold with 15 degrees of freedom, and with a group of up to this share.
FEW_DF = 15
DOMINANT = 0.25
# Fewer rows than this may equal their responses by chance.
MIN_ROWS = 20
# With fewer rows than this for each unpenalised coefficient, the fit passes through over half of
# them, and its error in a new row is larger than the noise.
ROWS_PER_UNPENALISED = 2
# A quantile in a tail under this share, with fewer rows there than the second, is unreliable.
THIN_TAIL = 0.2
FEW_IN_TAIL = 5
# The subsample that is then advised has so many rows in that tail.
AMPLE_IN_TAIL = 4 * FEW_IN_TAIL
# A subsample has collapsed if its distinct rows were drawn over so many times each, on average.
# That is not judged from fewer draws than the second.
DRAWS_PER_ROW = 5
MIN_DRAWS = 50
# One pass is warned of once its sampling noise has multiplied the variance by more than this.
MOST_VARIANCE_RATIO = 2
# A warning lists at most so many levels.
LEVELS_SHOWN = 20


class Findings(NamedTuple):
    """What one point's fits showed that a model does not keep. Quantiles go by their numbers.

    ``at_rough_edge`` marks a chosen λ, by quantile and part. ``collinear`` holds the directions
    that no row determines. Bounded fits that kept changing are ``unsettled``. ``confined`` marks
    the coefficients that rest on one group or time, if rows have those.
    """

    at_rough_edge: Array
    collinear: dict[int, Array]
    unsettled: list[int]
    confined: Array | None


def warn_if_open(gap: float, quantile: float) -> None:
    if not gap <= GAP_ACCEPTED:
        warn(
            f"The fit of quantile {quantile:g} did not converge: its relative duality gap is "
            f"{gap:.1e}, over {GAP_ACCEPTED:g}. Look for fill values "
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


def warn_of_rough_edge(
    quantile: float, smoothing: Array, parts: Array, design: Design, rule: str
) -> None:
    remedy = 'use smoothing="auto"' if rule == "gacv" else "give smoothing a number"
    for part in np.flatnonzero(parts):
        cause = "the basis is too coarse (raise n_interior_knots)"
        if design.terms[design.parts[part].term].preprocessing is not None:
            cause = "the rows are too few for the spectrum's detail (fit more)"
        warn(
            f"The smoothing chosen for {design.parts[part].name!r} at quantile "
            f"{quantile:g} ({smoothing[part]:.3g}) is at the rough edge of its range. "
            f"Either {cause}, or the fit follows noise ({remedy})."
        )


def warn_of_undetermined(directions: Array, design: Design, method: str) -> None:
    names = design.names_in(directions)
    like_intercept = "intercept" in names and directions.shape[1] == 1
    reasons = (term.why_undetermined(like_intercept) for term in design.terms if term.name in names)
    causes = list(dict.fromkeys(filter(None, reasons)))
    if not causes:
        causes.append("The columns are zero or collinear: drop some")
    if method == "one-pass":
        causes.append('the pass kept no rare rows: use method="full"')
    elif method != "full":
        causes.append('the subsample missed rare rows: raise subsample_size or use method="full"')
    warn(
        f"The fitted rows do not determine the coefficients of {show(names)}; their fitted "
        f"values are optimal all the same. {'. Or '.join(causes)}."
    )


def _interpolation(smoothing: Array, n_collinear: int, design: Design, n_fitted: int) -> str | None:
    """What to say if the unpenalised coefficients are too many for the rows."""
    free = design.penalty(smoothing).free
    count = free.shape[1] - n_collinear
    if n_fitted >= ROWS_PER_UNPENALISED * count:
        return None
    remedies = []
    parts = zip(design.parts, smoothing, strict=True)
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


def warn_of_thin_tails(fits: Fits, method: str, intervals: bool) -> None:
    number = int(fits.n_in_tail[0].argmin())
    quantile = fits.quantiles[number]
    n_in_tail = fits.n_in_tail[0, number]
    tail = min(quantile, 1 - quantile)
    if tail < THIN_TAIL and n_in_tail < FEW_IN_TAIL:
        remedy = "Fit more rows"
        if method not in ALL_ROWS:
            remedy = f"Raise subsample_size to {AMPLE_IN_TAIL / tail:.0f} or more"
        warn(
            f"Only about {n_in_tail:.2g} of the {fits.n_fitted[0, number]:.0f} fitted rows lie in "
            f"the tail beyond quantile {quantile:g}, so the fit is unreliable. {remedy}, or fit a "
            "less extreme quantile."
        )
    elif intervals and n_in_tail < fits.df[0, number] and fits.crowded[0, number]:
        warn(fits.crowding(0, number))


def warn_of_collapse(n_distinct: int, n_draws: int) -> None:
    if n_distinct < n_draws / DRAWS_PER_ROW and n_draws >= MIN_DRAWS:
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
                shown = ", ".join(map(repr, missed[:LEVELS_SHOWN]))
                warn(
                    f"The subsample has no row of {len(missed)} level(s) of {term.name!r} "
                    f"({shown}), so their effects are not estimated. "
                    'Raise subsample_size, or use a method other than "uniform".'
                )
    warn_once(held)


def warn_of_few_groups(fits: Fits, design: Design) -> None:
    described = fits.dependence
    if described is None:
        return
    worst = fits.error_df[0].argmin()
    error_df = fits.error_df[0, worst]
    if (described.n_groups or 0) > FEW_DF and (described.largest or 0) > DOMINANT:
        warn(
            f"One of the {described.n_groups:,} groups has {described.largest:.0%} of the weight, "
            "so the standard errors rest mostly on it and are unreliable. Split it, or weight it "
            "down."
        )
    elif error_df < FEW_DF:
        causes = []
        if described.n_groups:
            causes.append(f"{described.n_groups} groups")
        if described.max_lag is not None:
            causes.append(f"so few times for a lag of {fits.max_lag[0, worst]:.0f}")
        warn(
            f"With {' and '.join(causes)}, the standard errors have only {error_df:.0f} degrees of "
            "freedom, too few to be reliable. Fit more groups or times, or finer ones if those are "
            "independent."
        )
    else:
        _warn_of_thin_levels(described, design)


def _warn_of_thin_levels(dependence: Dependence, design: Design) -> None:
    """A penalised coefficient borrows from the others, and so needs no groups of its own."""
    thin = np.isin(np.arange(design.size), dependence.thin)
    for term in design.penalised:
        thin[design.slices[term]] = False
    if thin.any():
        cells = []
        if dependence.n_groups:
            cells.append("groups")
        if dependence.step:
            cells.append("times")
        warn(
            f"{thin.sum()} coefficient(s) of {show(design.names_in(thin[:, None]))} rest on a "
            f"level that lies in fewer than {FEW_CELLS} {' or '.join(cells)}, so their intervals "
            "are too narrow and their tests reject too often. Merge the rare levels, or use "
            "Factor(..., shrink=True)."
        )


def warn_of_sampling_noise(fits: Fits) -> None:
    widenings = np.nan_to_num(fits.widening[0])
    widening = widenings.max()
    if widening**2 > MOST_VARIANCE_RATIO:
        quantile = fits.quantiles[widenings.argmax()]
        warn(
            f"At quantile {quantile:g}, the pass left more sampling noise than the data has "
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


def _warn_of_interpolation(fits: Fits, findings: Findings, design: Design) -> Array:
    """Returns the quantiles whose fit nearly interpolates."""
    interpolates = np.zeros(len(fits.quantiles), dtype=bool)
    for number in np.flatnonzero(fits.n_fitted[0] < ROWS_PER_UNPENALISED * design.size).tolist():
        n_collinear = findings.collinear[number].shape[1] if number in findings.collinear else 0
        n_fitted = int(fits.n_fitted[0, number])
        message = _interpolation(fits.smoothing[0, number], n_collinear, design, n_fitted)
        if message:
            interpolates[number] = True
            warn(message)
    return interpolates


def warn_of_fits(fits: Fits, findings: Findings, design: Design, settings: Settings) -> None:
    """All that one point's fits call for. Without intervals, only what bears on predictions."""
    quantiles = fits.quantiles
    if findings.confined is not None:
        warn_if_confined(design, findings.confined, settings.intervals)
    for number in np.flatnonzero(~(fits.duality_gap[0] <= GAP_ACCEPTED)).tolist():
        warn_if_open(fits.duality_gap[0, number], quantiles[number])
    for number in sorted(findings.collinear):
        warn_of_undetermined(findings.collinear[number], design, settings.method)
    warn_if_unsettled(quantiles[findings.unsettled].tolist())

    # In a fit that interpolates, a rough λ and an empty tail are only symptoms.
    interpolates = _warn_of_interpolation(fits, findings, design)
    rough = findings.at_rough_edge.any(axis=1) & ~interpolates & ~fits.at_bound[0]
    for number in np.flatnonzero(rough).tolist():
        parts = findings.at_rough_edge[number]
        smoothing = fits.smoothing[0, number]
        warn_of_rough_edge(quantiles[number], smoothing, parts, design, settings.rule)
    if not interpolates.any():
        warn_of_thin_tails(fits, settings.method, settings.intervals)
    if settings.intervals:
        warn_of_few_groups(fits, design)
    if settings.method == "one-pass":
        warn_of_sampling_noise(fits)


def warn_if_response_is_used(rows: Rows, labels: Callable[[int], str]) -> None:
    """Of a response curve, the point that varies most is compared."""
    pairs = rows.glimpse.pairs
    count = len(rows.reading.columns)
    seen = np.concatenate([response[places[:, 0]] for _, response, places in pairs])
    if len(seen) < MIN_ROWS:
        return
    seen = seen.reshape(len(seen), -1)
    spans = np.nan_to_num(np.fmax.reduce(seen) - np.fmin.reduce(seen))
    same = np.ones(count, dtype=bool)
    point = int(spans.argmax())
    for features, response, places in pairs:
        y = response.reshape(len(response), -1)[:, point, None]
        same &= ((features[:, :count] == y) | np.isnan(y))[places[:, 0]].all(axis=0)
    if same.any() and spans[point] > 0:
        which = f"y's column {point}" if rows.reading.n_responses else "y"
        warn(
            f"Column {labels(int(np.argmax(same)))} of X equals {which}, so the model predicts y "
            "from itself. Leave it out, or name the model's columns in terms."
        )
