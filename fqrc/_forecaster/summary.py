"""A fitted forecaster in words."""

import textwrap

from fqrc._display import Heading, TextTable, as_html
from fqrc._forecaster.clock import duration
from fqrc._forecaster.fitted import Fitted
from fqrc._forecaster.recipe import Term

LINE_WIDTH = 100


class Summary(str):
    """Text that a prompt shows as it is printed, and a notebook as a table."""

    html: str

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.html


def summary_of(fitted: Fitted) -> Summary:
    settings = fitted.settings
    clock = fitted.recent.clock
    calibration = "none"
    if settings.calibration is not None:
        calibration = f"by the held-out errors of {len(fitted.past_periods)} periods"
    title = f"Forecaster of {fitted.name or 'y'}, with lead {settings.lead}"
    periods = (
        f"{duration(clock.period)}, in steps of {duration(clock.step)}, "
        f"on the clock of {clock.zone or 'the stamps'}"
    )
    rows = [
        ["Periods", periods],
        ["Fitted", f"{fitted.n_rows:,} periods, up to that from {clock.name(fitted.last)}"],
        ["Quantiles", ", ".join(f"{level:g}" for level in settings.levels)],
        ["Calibration", calibration],
        ["Terms", _listed(fitted.plan.terms)],
    ]
    if fitted.plan.left_out:
        rows.append(["Left out, as the series is short", _listed(fitted.plan.left_out)])
    lines = [title, *(f"{label}: {value}" for label, value in rows)]
    wrapped = [textwrap.fill(line, LINE_WIDTH, subsequent_indent="  ") for line in lines]
    summary = Summary("\n".join(wrapped))
    summary.html = as_html([Heading(title), TextTable(rows, n_left=2, headed=False)])
    return summary


def _listed(terms: list[Term]) -> str:
    return "; ".join(term.name for term in terms)
