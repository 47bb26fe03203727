"""A fitted forecaster in words."""

import textwrap

from fqrc._forecaster.clock import duration
from fqrc._forecaster.fitted import Fitted
from fqrc._forecaster.recipe import Term

LINE_WIDTH = 100


class Summary(str):
    """Text that a notebook shows as it is printed."""

    def __repr__(self) -> str:
        return str(self)


def summary_of(fitted: Fitted) -> Summary:
    settings = fitted.settings
    clock = fitted.recent.clock
    calibration = "none"
    if settings.calibration is not None:
        calibration = f"by the held-out errors of {len(fitted.past_periods)} periods"
    lines = [
        f"Forecaster of {fitted.name or 'y'}, with lead {settings.lead}",
        f"Periods: {duration(clock.period)}, in steps of {duration(clock.step)}, "
        f"on the clock of {clock.zone or 'the stamps'}",
        f"Fitted: {fitted.n_rows:,} periods, up to that from {clock.name(fitted.last)}",
        f"Quantiles: {', '.join(f'{level:g}' for level in settings.levels)}",
        f"Calibration: {calibration}",
        f"Terms: {_listed(fitted.plan.terms)}",
    ]
    if fitted.plan.left_out:
        lines.append(f"Left out, as the series is short: {_listed(fitted.plan.left_out)}")
    wrapped = [textwrap.fill(line, LINE_WIDTH, subsequent_indent="  ") for line in lines]
    return Summary("\n".join(wrapped))


def _listed(terms: list[Term]) -> str:
    return "; ".join(term.name for term in terms)
