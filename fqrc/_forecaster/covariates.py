"""The lags and the calendar, as named tables with a row for each period."""

import numpy as np

from fqrc._forecaster.clock import DAY
from fqrc._forecaster.history import History, seasonal_lag
from fqrc._forecaster.scales import lagged, last_week
from fqrc._types import Array

# A spike says little about the next period, and a linear term would pass it on. So the models see
# lags no farther than so many spreads from the recent level. The scaled one has asinh to help it.
PLAIN_REACH = 4
SCALED_REACH = 10
# A peak that comes every day or week is no spike, however sharp. So a point's reach is at least
# this many times its usual distance from the recent level.
USUAL_REACH = 2
# y's usual value at this place in the calendar is the median over so many cycles.
CYCLES = 4
DAYS_A_YEAR = 365.25
# Monday is 0. The days around the weekend differ most from their eves, and Wednesday is the base.
WEEKEND = (5, 6, 0)
MIDWEEK = (1, 3, 4)


def known_name(column: str, label: str | None = None) -> str:
    if label is None:
        return f"known {column}"
    return f"known {column} = {label}"


def known_tables(history: History) -> dict[str, Array]:
    """Each numeric column, and an indicator for each label."""
    tables = {}
    for column, table in history.known.items():
        labels = history.levels[column]
        if labels is None:
            tables[known_name(column)] = table
        for code, label in enumerate(labels or []):
            tables[known_name(column, label)] = np.where(np.isnan(table), np.nan, table == code)
    return tables


def of_y(history: History, scaled: bool) -> dict[str, Array]:
    lead = history.lead
    cycle = history.clock.cycle
    seasonal = seasonal_lag(history.clock, lead)
    lags = {f"y, lag {lag}": lagged(history.y, lag) for lag in (lead, lead + 1, lead + 2, seasonal)}
    lags["y, last 7"] = lagged(np.median(last_week(history.y), axis=2), lead)
    # Early in the series, the nearest cycle stands in for those that have not been seen.
    nearest = lags[f"y, lag {seasonal}"]
    cycles = np.array([lagged(history.y, seasonal + back * cycle) for back in range(CYCLES)])
    lags["y, last cycles"] = np.median(np.where(np.isnan(cycles), nearest, cycles), axis=0)

    centre, spread = history.scale
    reach = spread * (SCALED_REACH if scaled else PLAIN_REACH)
    for usual in ("y, last 7", "y, last cycles"):
        reach = np.maximum(reach, USUAL_REACH * np.abs(lags[usual] - centre))
    for name, table in lags.items():
        lags[name] = np.clip(table, centre - reach, centre + reach)
        if scaled:
            lags[name] = history.scale.forward(lags[name])

    latest = lags[f"y, lag {lead}"]
    scalars = {
        "y, last reading": latest[:, -1:],
        "y, readings before the last": latest[:, -3:-1],
        "y, last reading a period before": lags[f"y, lag {lead + 1}"][:, -1:],
        "y, least and most": np.column_stack([latest.min(axis=1), latest.max(axis=1)]),
    }
    return lags | scalars


def of_known(history: History, knots: dict[str, Array]) -> dict[str, Array]:
    """``knots`` has, for each column that bends, a row for each hinge and a column a point."""
    cycle = history.clock.cycle
    tables = {}
    for name, table in known_tables(history).items():
        tables[name] = table
        tables[f"{name}, lag 1"] = lagged(table, 1)
        tables[f"{name}, lag {cycle}"] = lagged(table, cycle)
        tables[f"{name}, last 7"] = lagged(last_week(table).mean(axis=2), 1)
        for number, knot in enumerate(knots.get(name, []), 1):
            hinge = np.maximum(table - knot, 0)
            tables[f"{name}, hinge {number}"] = hinge
            tables[f"{name}, hinge {number}, lag 1"] = lagged(hinge, 1)
            tables[f"{name}, hinge {number}, last 7"] = lagged(last_week(hinge).mean(axis=2), 1)
    return tables


def of_calendar(history: History) -> dict[str, Array]:
    days = history.clock.days(history.periods)[:, None]
    angles = 2 * np.pi * days / DAYS_A_YEAR
    scalars = {"season": np.hstack([np.sin(angles), np.cos(angles)])}
    if history.clock.period <= DAY:
        scalars["Saturday, Sunday, Monday"] = 1.0 * (days % 7 == np.array(WEEKEND))
        scalars["Tuesday, Thursday, Friday"] = 1.0 * (days % 7 == np.array(MIDWEEK))
    return scalars


def covariates(history: History, knots: dict[str, Array], scaled: bool) -> dict[str, Array]:
    return of_y(history, scaled) | of_known(history, knots) | of_calendar(history)
