"""A fitted model as a table, and as text."""

from functools import partial
from typing import Any

import numpy as np

from fqrc._model.fits import Fits, QuantileFit
from fqrc._model.model import Model, ScalarModel
from fqrc._plots.drawing import MANY_QUANTILES
from fqrc._statistics.significance import tail
from fqrc._types import Array

KEYS = ("quantile", "term", "level", "estimate", "std_error", "df", "smoothing", "p_value")
Row = dict[str, Any]


class Text(str):
    """Text that a notebook or a prompt shows as it is, without quotes.

    ``table`` holds its figures: one dict for each quantile and term or level.
    """

    table: list[Row]

    def __repr__(self) -> str:
        return str(self)


def _row(quantile: float, term: str, level: Any = None, **figures: Any) -> Row:
    known = {key: float(x) for key, x in figures.items() if x is not None and not np.isnan(x)}
    return dict.fromkeys(KEYS) | {"quantile": quantile, "term": term, "level": level} | known


def _estimate(fit: QuantileFit, contrast: Array) -> dict[str, float]:
    """A reference level has an effect of 0, and no error."""
    if not contrast.any():
        return {"estimate": 0.0}
    estimate = contrast @ fit.coef
    error = fit.standard_errors(contrast[None])[0]
    statistic = (estimate / error) ** 2 if 0 < error < np.inf else np.nan
    p_value = float(tail(statistic, 1, fit.error_df))
    return {"estimate": estimate, "std_error": error, "p_value": p_value}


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
            entries.update(std_error=None, p_value=None)
    return rows


def doubts(fits: Fits) -> Array:
    """The fits whose intervals call for a note."""
    return fits.lack_rows | fits.tied | fits.crowded


def note_on(fits: Fits, point: int, number: int) -> str:
    if fits.lack_rows[point, number]:
        return fits.obstacle(point, number)
    return fits.caveat(point, number)


def aligned(rows: list[list[str]], n_left: int) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  "
        + "   ".join(
            cell.ljust(width) if k < n_left else cell.rjust(width)
            for k, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in rows
    ]


def number_text(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def p_value_text(value: float | None) -> str:
    return "<1e-12" if value is not None and value < 1e-12 else number_text(value, ".2g")


def _describe(
    model: ScalarModel, fit: QuantileFit, rows: list[tuple[int | None, Row]]
) -> list[str]:
    design = model.design
    fits = model.fits
    lines = [
        f"quantile {fit.quantile:g}: objective {fits.objective[fit.place]:.8g}, duality gap "
        f"{fits.duality_gap[fit.place]:.1e}, df {fits.df[fit.place]:.1f}"
    ]
    if model.point.at_bound[fit.number]:
        return [
            *lines,
            "  It is at a bound in nearly every row, so its effects are not determined.",
        ]
    terms = [["term", "form", "df", "smoothing", "chosen by", "p (no effect)"]]
    estimates = [["coefficient", "estimate", "std. error", "p (= 0)"]]
    for k, row in rows:
        p_value = p_value_text(row["p_value"])
        if k is None:
            name = row["term"] if row["level"] is None else f"{row['term']}[{row['level']}]"
            figures = number_text(row["estimate"], ".5g"), number_text(row["std_error"], ".3g")
            estimates.append([name, *figures, p_value])
        else:
            term, whole = design.terms[k], row["term"] == design.terms[k].name
            part = design.parts_of(k)[0 if whole else 1]
            form = f"{term.kind}, {term.details()}" if whole else "its part that is not linear"
            rule = model.rule if part in design.tuned else "user" if term.penalised else "-"
            figures = number_text(row["df"], ".1f"), number_text(row["smoothing"], ".4g")
            terms.append([row["term"], form, *figures, rule, p_value])
    for table, n_left in ((terms, 2), (estimates, 1)):
        lines += aligned(table, n_left) if len(table) > 1 else []
    if doubts(fits)[fit.place]:
        lines.append(f"  Note: {note_on(fits, *fit.place)}")
    return lines


def _of_response(model: Model) -> list[str]:
    response, lines = model.response, []
    if response.transform:
        y = (
            "y"
            if response.transform != "asinh"
            else f"(y − {response.centre:.6g}) / {response.scale:.6g}"
        )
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


def head_lines(model: Model, title: str, fitted: str) -> list[str]:
    rows = f"rows: {model.n_rows:,}"
    if model.n_dropped:
        rows += f", after {model.n_dropped:,} dropped for gaps"
    lines = [title, rows, f"method: {model.method} ({fitted})"]
    widenings = model.fits.widening[model.fits.widening > 0]
    if len(widenings):
        remedy = "" if model.method == "one-pass" else ', and "one-pass" nearly all of it'
        lines.append(
            f"Standard errors are about {np.median(widenings):.{1 if remedy else 2}f} times what "
            f'all rows would give; method="full" removes that{remedy}.'
        )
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
    return lines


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


def _across(model: ScalarModel) -> list[str]:
    if model.equal_effects is None or model.fits.lack_rows.any():
        return []
    tests = zip(model.design.terms, model.equal_effects.tolist(), strict=False)
    rows = [[term.name, p_value_text(None if np.isnan(p) else p)] for term, p in tests]
    return ["", "across the quantiles:", *aligned([["term", "p (same effect)"], *rows], 1)]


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
    lines = head_lines(model, "Functional quantile regression", fitted) + notes
    table = []
    for fit in model.fits.each():
        rows = _rows(model, fit)
        if fit.number in shown:
            lines += ["", *_describe(model, fit, rows)]
        table += [row for _, row in rows]
    text = Text("\n".join(lines + _across(model)))
    text.table = table
    return text
