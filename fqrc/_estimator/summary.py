"""A fitted model as a table, and as text."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fqrc._model.model import Model, QuantileFit
from fqrc._model.profile import Profile
from fqrc._statistics.significance import tail
from fqrc._types import Array

KEYS = ("quantile", "term", "level", "estimate", "std_error", "df", "smoothing", "p_value")
# More quantiles than this are not told apart in a legend, nor described one by one.
MANY_QUANTILES = 7
Row = dict[str, Any]


class Text(str):
    """Text that a notebook or a prompt shows as it is, without quotes.

    ``table`` holds its figures: one dict for each quantile and term or level.
    """

    table: list[Row]

    def __repr__(self) -> str:
        return str(self)


def _row(fit: QuantileFit, term: str, level: Any = None, **figures: Any) -> Row:
    known = {key: float(x) for key, x in figures.items() if x is not None and not np.isnan(x)}
    if fit.interval_obstacle():
        known = {key: x for key, x in known.items() if key not in ("std_error", "p_value")}
    return dict.fromkeys(KEYS) | {"quantile": fit.quantile, "term": term, "level": level} | known


def _estimate(fit: QuantileFit, contrast: Array) -> dict[str, float]:
    """A reference level has an effect of 0, and no error."""
    if not contrast.any():
        return {"estimate": 0.0}
    estimate, error = contrast @ fit.coef, fit.standard_errors(contrast[None])[0]
    statistic = (estimate / error) ** 2 if 0 < error < np.inf else np.nan
    p_value = float(tail(statistic, 1, fit.inference.error_df))
    return {"estimate": estimate, "std_error": error, "p_value": p_value}


def _rows(model: Model, fit: QuantileFit) -> list[tuple[int | None, Row]]:
    """Each row with its term's number, if it speaks of a whole term that has no one estimate."""
    design, found = model.design, fit.inference
    rows: list[tuple[int | None, Row]] = []
    for k, term in enumerate(design.terms):
        df, lines = None if found.term_df is None else found.term_df[k], term.lines()
        if term.attribute:
            smoothing = fit.smoothing[design.parts_of(k)[0]] if term.penalised else None
            of_term = _row(fit, term.name, df=df, smoothing=smoothing, p_value=found.p_values[k])
            rows.append((k, of_term))
        if bend := found.bends.get(k):
            part = design.parts_of(k)[1]
            figures = {"df": bend.df, "smoothing": fit.smoothing[part], "p_value": bend.p_value}
            rows.append((k, _row(fit, design.parts[part].name, **figures)))
        for level, contrast in lines:
            figures = _estimate(fit, design.widen(k, contrast)[0])
            rows.append(
                (None, _row(fit, term.name, level, df=df if level is None else None, **figures))
            )
    if design.fit_intercept:
        rows.append((None, _row(fit, "intercept", **_estimate(fit, design.operator.bias))))
    return rows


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


def _describe(model: Model, fit: QuantileFit, rows: list[tuple[int | None, Row]]) -> list[str]:
    design = model.design
    lines = [
        f"quantile {fit.quantile:g}: objective {fit.objective:.8g}, duality gap "
        f"{fit.duality_gap:.1e}, df {fit.inference.df:.1f}"
    ]
    if design.limits and not fit.inference.rank:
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
    if note := fit.interval_obstacle() or fit.interval_caveat():
        lines.append(f"  Note: {note}")
    return lines


def _of_response(model: Model | Profile) -> list[str]:
    response, lines = model.response, []
    if response.transform:
        y = (
            "y"
            if response.transform != "asinh"
            else f"(y − {response.centre:.6g}) / {response.scale:.6g}"
        )
        lines.append(f"response: {response.transform}({y}), on whose scale the figures below are")
    if response.limits:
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


def head_lines(
    model: Model | Profile, fits: Sequence[QuantileFit], title: str, fitted: str
) -> list[str]:
    rows = f"rows: {model.n_rows:,}"
    if model.n_dropped:
        rows += f", after {model.n_dropped:,} dropped for gaps"
    lines = [title, rows, f"method: {model.method} ({fitted})"]
    if widenings := [fit.inference.widening for fit in fits if fit.inference.widening]:
        remedy = "" if model.method == "one-pass" else ', and "one-pass" nearly all of it'
        lines.append(
            f"Standard errors are about {np.median(widenings):.{1 if remedy else 2}f} times what "
            f'all rows would give; method="full" removes that{remedy}.'
        )
    lines.append(f"standard errors: {_kind_of_errors(fits)}")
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


def _span(values: list[Any]) -> str:
    return " to ".join(f"{value:,.0f}" for value in sorted({min(values), max(values)}))


def _kind_of_errors(fits: Sequence[QuantileFit]) -> str:
    found = [fit.inference.dependence for fit in fits if fit.inference.dependence]
    if not found:
        return "for independent rows"
    first, kinds = found[0], []
    if first.n_groups:
        strata = f" within {first.n_strata:,} strata" if first.n_strata else ""
        kinds.append(
            f"clustered in {'' if first.counted else 'about '}{first.n_groups:,} groups{strata}"
        )
    if first.max_lag is not None:
        lags = [dependence.max_lag for dependence in found]
        by_quantile = " (each is in max_lag_)" * (len(set(lags)) > 1)
        steps = f", in steps of {first.step}" if first.step else ""
        kinds.append(f"correlated in time up to lag {_span(lags)}{by_quantile}{steps}")
    df = _span([dependence.df for dependence in found])
    return f"{' and '.join(kinds)}; {df} degrees of freedom"


def _across(model: Model) -> list[str]:
    if model.equal_effects is None or any(fit.interval_obstacle() for fit in model.fits):
        return []
    tests = zip(model.design.terms, model.equal_effects.tolist(), strict=False)
    rows = [[term.name, p_value_text(None if np.isnan(p) else p)] for term, p in tests]
    return ["", "across the quantiles:", *aligned([["term", "p (same effect)"], *rows], 1)]


def abridged(levels: Array, fits: Sequence[QuantileFit]) -> tuple[set[int], list[str]]:
    """The quantiles to describe, and what must still be said of the others."""
    if len(levels) <= MANY_QUANTILES:
        return set(range(len(levels))), []
    shown = {
        int(np.argmin(np.abs(levels - level))) for level in np.quantile(levels, [0.1, 0.5, 0.9])
    }
    gap = max(fit.duality_gap for fit in fits)
    lines = [
        f"{len(levels)} quantiles from {levels.min():g} to {levels.max():g}, with duality gaps up "
        f"to {gap:.1e}. {len(shown)} are shown, and .table has them all."
    ]
    if doubtful := [fit for fit in fits if fit.interval_caveat()]:
        lines.append(f"Note, for {len(doubtful)} of the fits: {doubtful[0].interval_caveat()}")
    return shown, lines


def summarise(model: Model) -> Text:
    fitted = "all rows"
    if model.indices is not None:
        kind = "rows that have weight" if model.method == "full" else "distinct rows drawn"
        fitted = f"{len(model.indices):,} {kind}"
    shown, notes = abridged(model.quantiles, model.fits)
    lines, table = (
        head_lines(model, model.fits, "Functional quantile regression", fitted) + notes,
        [],
    )
    for number, fit in enumerate(model.fits):
        rows = _rows(model, fit)
        lines += ["", *_describe(model, fit, rows)] if number in shown else []
        table += [row for _, row in rows]
    text = Text("\n".join(lines + _across(model)))
    text.table = table
    return text
