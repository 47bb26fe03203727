"""A fitted model as a table, and as text."""

from functools import partial
from typing import Any

import numpy as np

from fqrc._display import Heading, Piece, TextTable, as_html, as_text
from fqrc._estimator.notes import abridged, head_lines, slopes_over_time
from fqrc._model.fits import Fits, QuantileFit, critical_value
from fqrc._model.model import Model, ScalarModel
from fqrc._statistics.significance import tail
from fqrc._types import Array

KEYS = (
    "quantile",
    "term",
    "level",
    "estimate",
    "std_error",
    "df",
    "smoothing",
    "p_value",
    "lower",
    "upper",
)
# Of the confidence interval whose ends are "lower" and "upper".
INTERVAL_LEVEL = 0.95
# The form of a nonlinear term's second row.
BEND_FORM = "its part that is not linear"
# Smaller p-values are printed as under this one.
LEAST_P_VALUE = 1e-12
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
    blank = dict.fromkeys(KEYS)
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
    if value is not None and value < LEAST_P_VALUE:
        return f"<{LEAST_P_VALUE:g}"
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


def _across(model: ScalarModel) -> list[Piece]:
    if model.equal_effects is None or model.fits.lack_rows.any():
        return []
    tests = zip(model.design.terms, model.equal_effects.tolist(), strict=False)
    rows = [[term.name, p_value_text(None if np.isnan(p) else p)] for term, p in tests]
    table = TextTable([["term", "p (same effect)"], *rows], n_left=1)
    return ["", Heading("across the quantiles:"), table]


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
