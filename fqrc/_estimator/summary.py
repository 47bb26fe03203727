"""A fitted model as a table, and as text."""

from functools import partial
from typing import Any

import numpy as np

from fqrc._display import Heading, Piece, TextTable, as_html, as_text
from fqrc._estimator.notes import note_on_few_rows, note_on_sums, slopes_over_time
from fqrc._model.fits import Fits, QuantileFit, critical_value
from fqrc._model.model import Model, ScalarModel
from fqrc._plots.drawing import MANY_QUANTILES
from fqrc._statistics.significance import tail
from fqrc._types import Array

KEYS = ("quantile", "term", "level", "estimate", "std_error", "df", "smoothing", "p_value")
# The ends of an estimate's confidence interval, and its level. They come last in a row.
INTERVAL_KEYS = ("lower", "upper")
INTERVAL_LEVEL = 0.95
# The form of a nonlinear term's second row.
BEND_FORM = "its part that is not linear"
Row = dict[str, Any]


class Text(str):
    """Text that a prompt shows as it is, without quotes, and a notebook as tables.

    ``table`` holds its figures: one dict for each quantile and term or level. Its ``lower`` and
    ``upper`` are the ends of an estimate's 95% confidence interval.
    """

    table: list[Row]
    # A pickle of 0.3 has none, and a notebook then shows the text.
    _html: str | None = None

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str | None:
        return self._html


def text_of(lines: list[Piece], table: list[Row]) -> Text:
    text = Text(as_text(lines))
    text._html = as_html(lines)
    text.table = table
    return text


def _row(quantile: float, term: str, level: Any = None, **figures: Any) -> Row:
    known = {key: float(x) for key, x in figures.items() if x is not None and not np.isnan(x)}
    blank = dict.fromkeys(KEYS + INTERVAL_KEYS)
    return blank | {"quantile": quantile, "term": term, "level": level} | known


def _estimate(fit: QuantileFit, contrast: Array) -> dict[str, float]:
    """A reference level has an effect of 0, and no error."""
    if not contrast.any():
        return {"estimate": 0.0, "lower": 0.0, "upper": 0.0}
    estimate = contrast @ fit.coef
    error = fit.standard_errors(contrast[None])[0]
    statistic = (estimate / error) ** 2 if 0 < error < np.inf else np.nan
    p_value = float(tail(statistic, 1, fit.error_df))
    half = critical_value(INTERVAL_LEVEL, fit.error_df) * error
    return {
        "estimate": estimate,
        "std_error": error,
        "p_value": p_value,
        "lower": estimate - half,
        "upper": estimate + half,
    }


def _rows(model: ScalarModel, fit: QuantileFit) -> list[tuple[int | None, Row]]:
    """Each row with its term's number, if it speaks of a whole term that has no one estimate."""
    design = model.design
    found = model.terms[fit.number]
    smoothing = model.fits.smoothing[fit.place]
    row = partial(_row, fit.quantile)
    rows: list[tuple[int | None, Row]] = []
    for k, term in enumerate(design.terms):
        parts = design.parts_of(k)
        if term.attribute:
            own = smoothing[parts[0]] if term.penalised else None
            rows.append(
                (k, row(term.name, df=found.dfs[k], smoothing=own, p_value=found.p_values[k]))
            )
        if k in found.bends:
            df, p_value = found.bends[k]
            name = design.parts[parts[1]].name
            rows.append((k, row(name, df=df, smoothing=smoothing[parts[1]], p_value=p_value)))
        for level, contrast in term.lines():
            figures = _estimate(fit, design.widen(k, contrast)[0])
            if level is None:
                figures["df"] = found.dfs[k]
            rows.append((None, row(term.name, level, **figures)))
    if design.fit_intercept:
        rows.append((None, row("intercept", **_estimate(fit, design.operator.bias))))
    if model.fits.lack_rows[fit.place]:
        for _, entries in rows:
            entries.update(std_error=None, p_value=None, lower=None, upper=None)
    return rows


def doubts(fits: Fits) -> Array:
    """The fits whose intervals call for a note."""
    return fits.lack_rows | fits.tied | fits.crowded


def note_on(model: Model, point: int, number: int) -> str:
    fits = model.fits
    if fits.lack_rows[point, number]:
        return fits.obstacle(point, number, model.response.is_bounded)
    return fits.caveat(point, number)


def number_text(value: float | None, form: str) -> str:
    if value is None:
        return "-"
    return format(value, form)


def p_value_text(value: float | None) -> str:
    if value is not None and value < 1e-12:
        return "<1e-12"
    return number_text(value, ".2g")


def _estimate_cells(row: Row) -> list[str]:
    name = row["term"]
    if row["level"] is not None:
        name = f"{name}[{row['level']}]"
    estimate = number_text(row["estimate"], ".5g")
    error = number_text(row["std_error"], ".3g")
    return [name, estimate, error, p_value_text(row["p_value"])]


def _term_cells(model: ScalarModel, number: int, row: Row) -> list[str]:
    design = model.design
    term = design.terms[number]
    if row["term"] == term.name:
        part = design.parts_of(number)[0]
        form = f"{term.kind}, {term.details()}"
    else:
        part = design.parts_of(number)[1]
        form = BEND_FORM
    if part in design.tuned:
        chosen_by = model.rule
    elif term.penalised:
        chosen_by = "user"
    else:
        chosen_by = "-"
    df = number_text(row["df"], ".1f")
    smoothing = number_text(row["smoothing"], ".4g")
    return [row["term"], form, df, smoothing, chosen_by, p_value_text(row["p_value"])]


def _describe(
    model: ScalarModel, fit: QuantileFit, rows: list[tuple[int | None, Row]]
) -> list[Piece]:
    fits = model.fits
    head = (
        f"quantile {fit.quantile:g}: objective {fits.objective[fit.place]:.8g}, duality gap "
        f"{fits.duality_gap[fit.place]:.1e}, df {fits.df[fit.place]:.1f}"
    )
    lines: list[Piece] = [Heading(head)]
    if model.point.at_bound[fit.number]:
        return [
            *lines,
            "  It is at a bound in nearly every row, so its effects are not determined.",
        ]
    terms = [["term", "form", "df", "smoothing", "chosen by", "p (no effect)"]]
    estimates = [["coefficient", "estimate", "std. error", "p (= 0)"]]
    for k, row in rows:
        if k is None:
            estimates.append(_estimate_cells(row))
        else:
            terms.append(_term_cells(model, k, row))
    if len(terms) > 1:
        lines.append(TextTable(terms, n_left=2))
    if len(estimates) > 1:
        lines.append(TextTable(estimates, n_left=1))
    lines += slopes_over_time(model, fit.number)
    if doubts(fits)[fit.place]:
        lines.append(f"  Note: {note_on(model, *fit.place)}")
    return lines


def _of_response(model: Model) -> list[str]:
    response = model.response
    lines = []
    if response.transform:
        y = "y"
        if response.transform == "asinh":
            y = f"(y − {response.centre:.6g}) / {response.scale:.6g}"
        lines.append(f"response: {response.transform}({y}), on whose scale the figures below are")
    if response.is_bounded:
        ends = {"at least": response.lower, "at most": response.upper}
        rule = " and ".join(f"{side} {end:g}" for side, end in ends.items() if np.isfinite(end))
        lines.append(f"bounds: y is {rule}; each quantile rests on the rows where it is inside")
    if model.heap:
        value, share = model.heap
        lines.append(
            f"Note: {share:.0%} of y lies exactly on {value:g}, at one end of its range. If y "
            "cannot go beyond that, pass it in bounds=(lower, upper); otherwise quantiles may."
        )
    return lines


def head_lines(model: Model, title: str, fitted: str) -> list[Piece]:
    rows = f"rows: {model.n_rows:,}"
    if model.n_dropped:
        rows += f", after {model.n_dropped:,} dropped for gaps"
    lines: list[Piece] = [Heading(title), rows, f"method: {model.method} ({fitted})"]
    widenings = model.fits.widening[model.fits.widening > 0]
    if len(widenings):
        widening = np.median(widenings)
        remedy = 'method="full" removes that'
        if model.method == "one-pass":
            times = f"{widening:.2f}"
        else:
            times = f"{widening:.1f}"
            remedy += ', and "one-pass" nearly all of it'
        lines.append(f"Standard errors are about {times} times what all rows would give; {remedy}.")
    lines.append(f"standard errors: {_kind_of_errors(model.fits)}")
    lines += _of_response(model)
    if model.offsets is not None:
        lines.append("calibrated: predictions include offsets_, and the figures below do not")
    if model.neighbours:
        lines.append(
            f"Note: neighbouring rows' residuals have a correlation of {model.neighbours:.2f}. "
            "Unless the rows were just sorted by y, they are dependent, and the intervals and "
            "tests are too narrow. Pass groups= or time= to fit."
        )
    return [*lines, *note_on_sums(model), *note_on_few_rows(model)]


def _span(values: Array) -> str:
    return " to ".join(f"{value:,.0f}" for value in sorted({values.min(), values.max()}))


def _kind_of_errors(fits: Fits) -> str:
    described = fits.dependence
    dependent = np.isfinite(fits.error_df)
    if described is None or not dependent.any():
        return "for independent rows"
    kinds = []
    if described.n_groups:
        about = "" if described.counted else "about "
        strata = f" within {described.n_strata:,} strata" if described.n_strata else ""
        kinds.append(f"clustered in {about}{described.n_groups:,} groups{strata}")
    if described.max_lag is not None:
        lags = fits.max_lag[dependent]
        by_quantile = " (each is in max_lag_)" if np.ptp(lags) else ""
        steps = f", in steps of {described.step}" if described.step else ""
        kinds.append(f"correlated in time up to lag {_span(lags)}{by_quantile}{steps}")
    return f"{' and '.join(kinds)}; {_span(fits.error_df[dependent])} degrees of freedom"


def _across(model: ScalarModel) -> list[Piece]:
    if model.equal_effects is None or model.fits.lack_rows.any():
        return []
    tests = zip(model.design.terms, model.equal_effects.tolist(), strict=False)
    rows = [[term.name, p_value_text(None if np.isnan(p) else p)] for term, p in tests]
    table = TextTable([["term", "p (same effect)"], *rows], n_left=1)
    return ["", Heading("across the quantiles:"), table]


def abridged(fits: Fits) -> tuple[set[int], list[str]]:
    """The quantiles to describe, and what must still be said of the others."""
    levels = fits.quantiles
    if len(levels) <= MANY_QUANTILES:
        return set(range(len(levels))), []
    wanted = np.quantile(levels, [0.1, 0.5, 0.9])
    shown = {int(np.argmin(np.abs(levels - level))) for level in wanted}
    lines = [
        f"{len(levels)} quantiles from {levels.min():g} to {levels.max():g}, with duality gaps up "
        f"to {fits.duality_gap.max():.1e}. {len(shown)} are shown, and .table has them all."
    ]
    doubtful = np.argwhere(fits.tied | fits.crowded)
    if len(doubtful):
        lines.append(f"Note, for {len(doubtful)} of the fits: {fits.caveat(*doubtful[0])}")
    return shown, lines


def summarise(model: ScalarModel) -> Text:
    fitted = "all rows"
    if model.indices is not None:
        kind = "rows that have weight" if model.method == "full" else "distinct rows drawn"
        fitted = f"{len(model.indices):,} {kind}"
    shown, notes = abridged(model.fits)
    lines = head_lines(model, "Functional quantile regression", fitted)
    lines += notes
    table = []
    for fit in model.fits.each():
        rows = _rows(model, fit)
        if fit.number in shown:
            lines += ["", *_describe(model, fit, rows)]
        table += [row for _, row in rows]
    return text_of(lines + _across(model), table)
