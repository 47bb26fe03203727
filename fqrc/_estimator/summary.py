"""A fitted model as text."""

import numpy as np
from scipy.special import ndtr

from fqrc._model.model import Model, QuantileFit


class Text(str):
    """Text that a notebook or a prompt shows as it is, without quotes."""

    def __repr__(self) -> str:
        return str(self)


def _table(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  "
        + row[0].ljust(widths[0])
        + "".join(cell.rjust(w + 3) for cell, w in zip(row[1:], widths[1:], strict=True))
        for row in rows
    ]


def _p_value(value: float) -> str:
    return "-" if np.isnan(value) else "<1e-12" if value < 1e-12 else f"{value:.2g}"


def _describe(model: Model, fit: QuantileFit) -> list[str]:
    design, obstacle = model.design, fit.interval_obstacle()
    lines = [
        f"quantile {fit.quantile:g}: objective {fit.objective:.8g}, duality gap "
        f"{fit.duality_gap:.1e}, df {fit.inference.df:.1f}"
    ]
    curves = [["curve", "basis functions", "smoothing", "chosen by", "p (slope = 0)"]]
    places = {}
    for k, term in enumerate(design.terms):
        if term.lines():
            places[design.slices[k].start] = term.name
        else:
            rule = model.rule if k in design.tuned else "user"
            p_value = _p_value(np.nan if obstacle else fit.inference.p_values[k])
            curves.append([term.name, str(term.size), f"{fit.smoothing[k]:.4g}", rule, p_value])
    if design.fit_intercept:
        places[design.size - 1] = "intercept"
    scalars = [["scalar", "estimate", "std. error", "p (= 0)"]]
    errors = fit.standard_errors(np.eye(design.size)[list(places)])
    for (place, name), error in zip(places.items(), errors, strict=True):
        usable = not obstacle and 0 < error < np.inf
        p_value = _p_value(2 * ndtr(-abs(fit.coef[place]) / error) if usable else np.nan)
        scalars.append(
            [name, f"{fit.coef[place]:.5g}", "-" if obstacle else f"{error:.3g}", p_value]
        )
    for table in (curves, scalars):
        lines += _table(table) if len(table) > 1 else []
    if note := obstacle or fit.interval_caveat():
        lines.append(f"  Note: {note}")
    return lines


def summarise(model: Model) -> str:
    rows = f"rows: {model.n_rows:,}"
    if model.n_dropped:
        rows += f", after {model.n_dropped:,} dropped for gaps"
    fitted = "all rows"
    if model.indices is not None:
        kind = "rows that have weight" if model.method == "full" else "distinct rows drawn"
        fitted = f"{len(model.indices):,} {kind}"
    lines = ["Functional quantile regression", rows, f"method: {model.method} ({fitted})"]
    for fit in model.fits:
        lines += ["", *_describe(model, fit)]
    return Text("\n".join(lines))
