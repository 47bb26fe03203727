"""The terms of the models, in their order of worth, and as many as the fitted rows can bear."""

from typing import Any, NamedTuple

import numpy as np

from fqrc import Concurrent, Curve, Scalars
from fqrc._forecaster.clock import pandas
from fqrc._forecaster.covariates import DAYS_A_YEAR, known_name, known_tables
from fqrc._forecaster.history import History, seasonal_lag
from fqrc._types import Array

# With fewer rows for each coefficient, the outer quantiles follow the noise.
ROWS_A_COEFFICIENT = 5
# A curve has so many interior knots, and needs more points than its eight basis functions.
CURVE_KNOTS = 4
FEWEST_CURVE_POINTS = 12
# About the effective coefficients of a curve, and of one that bends.
CURVE_SIZE = 5
BENT_CURVE_SIZE = 15
# An effect bends as a curve if there are so many rows, and points enough for one. Otherwise it has
# hinges at these quantiles of each point's values, which cost far fewer coefficients.
FEWEST_BENT_ROWS = 364
HINGE_LEVELS = (0.15, 0.5, 0.85)
# A column or a label needs to leave its usual value in so many periods, or it has no term.
FEWEST_CHANGES = 3
# The season is told from a trend only once it has partly come round again.
FEWEST_YEARS = 1.5
KINDS = ("concurrent", "scalars", "mean", "curve", "bent curve")


class Term(NamedTuple):
    """``kind`` is one of ``KINDS``. A "mean" is over the period."""

    covariate: str
    kind: str

    @property
    def name(self) -> str:
        if self.kind.endswith("curve"):
            return f"{self.covariate}, as a {self.kind}"
        return self.covariate


def hinge_knots(history: History, rows: Array, nonlinear: tuple[str, ...]) -> dict[str, Array]:
    return {
        known_name(column): np.quantile(history.known[column][rows], HINGE_LEVELS, axis=0)
        for column in nonlinear
    }


def choose_terms(
    history: History, found: dict[str, Array], rows: Array, bent: list[str]
) -> tuple[list[Term], list[Term]]:
    """The terms that these rows can bear, and those that are left out for want of rows."""
    n_rows = np.isfinite(history.observed[rows]).sum(axis=0).min()
    first, *others = dict.fromkeys(_by_worth(history, found, rows, bent))
    kept = [first]
    left_out = []
    # The intercept, and the latest lag.
    size = 2
    for term in others:
        if not _varies(found[term.covariate][rows]):
            continue
        own_size = _size(term, found[term.covariate])
        if (size + own_size) * ROWS_A_COEFFICIENT <= n_rows:
            kept.append(term)
            size += own_size
        else:
            left_out.append(term)
    return kept, left_out


def _by_worth(
    history: History, found: dict[str, Array], rows: Array, bent: list[str]
) -> list[Term]:
    lead = history.lead
    clock = history.clock
    tables = known_tables(history)
    unfitted = _unfitted_labels(history, rows)
    known = [name for name in tables if name not in unfitted]
    steady = [name for name in known if not np.ptp(tables[name][rows], axis=1).any()]
    has_curves = clock.points >= FEWEST_CURVE_POINTS
    hinged = bent
    if has_curves and len(rows) >= FEWEST_BENT_ROWS:
        hinged = [name for name in bent if name in steady or _has_few_values(tables[name][rows])]

    def of_y(*names: str) -> list[Term]:
        return [Term(f"y, {name}", "concurrent") for name in names]

    def of_known(names: list[str], ending: str = "") -> list[Term]:
        return [Term(name + ending, "mean" if name in steady else "concurrent") for name in names]

    def hinges(ending: str = "") -> list[Term]:
        numbers = range(1, len(HINGE_LEVELS) + 1)
        return [term for k in numbers for term in of_known(hinged, f", hinge {k}{ending}")]

    def scalars(*names: str) -> list[Term]:
        # In a period of one point, these would repeat the lags.
        if clock.points == 1:
            names = tuple(name for name in names if not name.startswith("y, "))
        return [Term(name, "scalars") for name in names if name in found]

    terms = of_y(f"lag {lead}")
    terms += of_known(known)
    terms += of_y(f"lag {seasonal_lag(clock, lead)}")
    terms += scalars("Saturday, Sunday, Monday", "y, last reading")
    terms += hinges()
    terms += of_known(known, ", lag 1")
    terms += of_y("last 7", "last cycles", f"lag {lead + 1}")
    terms += hinges(", lag 1")
    terms += scalars("Tuesday, Thursday, Friday", "y, least and most")
    terms += of_known(known, ", last 7")
    terms += of_known(known, f", lag {clock.cycle}")
    terms += of_y(f"lag {lead + 2}")
    terms += hinges(", last 7")
    terms += scalars("y, readings before the last", "y, last reading a period before")
    if np.ptp(clock.days(history.periods[rows])) >= FEWEST_YEARS * DAYS_A_YEAR:
        terms += scalars("season")
    if has_curves:
        terms.append(Term(f"y, lag {lead}", "curve"))
        numeric = [known_name(column) for column, own in history.levels.items() if own is None]
        for ending in ("", ", lag 1"):
            for name in numeric:
                if name not in steady:
                    bends = name in bent and name not in hinged
                    terms.append(Term(name + ending, "bent curve" if bends else "curve"))
    return terms


def _unfitted_labels(history: History, rows: Array) -> list[str]:
    """Each column's commonest label, which is the base, and those that are too rare."""
    names = []
    for column, labels in history.levels.items():
        codes = history.known[column][rows]
        for code, label in enumerate(labels or []):
            is_base = code == np.bincount(codes.astype(int).ravel()).argmax()
            if is_base or (codes == code).any(axis=1).sum() < FEWEST_CHANGES:
                names.append(known_name(column, label))
    return names


def _has_few_values(table: Array) -> bool:
    return len(np.unique(table)) < BENT_CURVE_SIZE


def _varies(values: Array) -> bool:
    changes = (values != np.median(values, axis=0)).any(axis=1)
    return bool(changes.sum() >= min(FEWEST_CHANGES, len(values) // ROWS_A_COEFFICIENT))


def _size(term: Term, values: Array) -> int:
    sizes = {"scalars": values.shape[1], "curve": CURVE_SIZE}
    sizes["bent curve"] = BENT_CURVE_SIZE
    return sizes.get(term.kind, 1)


def design(terms: list[Term], found: dict[str, Array], hours: Array) -> tuple[Any, list[Any]]:
    """The estimator's X, and its ``terms``, which go by position so as to suit X's array too."""
    columns: dict[str, Array] = {}
    described: list[Any] = []
    for term in terms:
        values = found[term.covariate]
        if term.kind == "mean":
            values = values.mean(axis=1, keepdims=True)
        names = [f"{term.covariate} ({place})" for place in range(values.shape[1])]
        columns.update(zip(names, values.T, strict=True))
        positions = {name: place for place, name in enumerate(columns)}
        own = [positions[name] for name in names]
        if term.kind in ("mean", "scalars"):
            described.append(Scalars(own))
        elif term.kind == "concurrent":
            described.append(Concurrent(own, term.name))
        else:
            bends = term.kind == "bent curve"
            curve = Curve(own, term.name, hours, n_interior_knots=CURVE_KNOTS, nonlinear=bends)
            described.append(curve)
    return pandas().DataFrame(columns), described
