"""Lines that both summaries have: how the model was fitted, and advice on it."""

import numpy as np

from fqrc._display import Heading, Piece
from fqrc._model.fits import Fits
from fqrc._model.model import Model
from fqrc._model.profile import Profile
from fqrc._plots.drawing import MANY_QUANTILES
from fqrc._types import Array

# A fit with d effective coefficients on n rows has intervals that hold about 1 − d/n times their
# level. From this share on, 80% intervals hold 72% or less.
CROWDED_SHARE = 0.1
# The level that the note takes as its example.
EXAMPLE_LEVEL = 0.8
# Of many quantiles, those nearest to these shares of the way through them are described.
DESCRIBED_SHARES = (0.1, 0.5, 0.9)


def _note_on_sums(model: Model) -> list[str]:
    if not model.prefers_sum:
        return []
    names = ", ".join(map(repr, model.prefers_sum))
    return [
        f"Note: a plain sum over the columns fits {names} clearly better than an integral, which "
        "gives the end columns half a step, and so inflates the slope at the ends. If the columns "
        "are lags or totals, pass discrete=True."
    ]


def _note_on_few_rows(model: Model) -> list[str]:
    """The median alone is not pulled inwards, and calibration has made up for the others."""
    fits = model.fits
    outer = (fits.n_fitted > 0) & (model.quantiles != 0.5)
    if model.offsets is not None or not outer.any():
        return []
    df = float(np.median(fits.df[outer]))
    if isinstance(model, Profile):
        # Smoothing along s shares each coefficient among several points.
        df *= min(float(np.mean(model.response_df)) / model.n_points, 1)
    n_rows = float(np.median(fits.n_fitted[outer]))
    if not df >= CROWDED_SHARE * n_rows:
        return []
    held = EXAMPLE_LEVEL * max(1 - df / n_rows, 0)
    return [
        f"Note: with {df:.0f} effective coefficients on {n_rows:,.0f} rows, the predicted "
        f"quantiles lie too near the middle: an {EXAMPLE_LEVEL:.0%} interval may hold only about "
        f"{held:.0%} of new responses. calibrate(cv=) mends that from the fitted rows: call "
        "calibrate(X, y, cv=10)."
    ]


def slopes_over_time(model: Model, number: int) -> list[str]:
    """The range of each slope that is an effect a second, in a handier unit, at one quantile."""
    design = model.point_design
    lines = []
    for k in design.shown_in("slopes_"):
        term = design.terms[k]
        if term.drawn_per is None:
            continue
        picture = term.picture()
        assert picture is not None and picture.contrasts is not None
        slopes = model.fits.coefs[:, number, design.slices[k]] @ picture.contrasts.T
        lines.append(
            f"  The slope of {term.name!r} runs from {slopes.min():.3g} to {slopes.max():.3g} "
            f"per {term.drawn_per.name}; slopes_ gives it per second."
        )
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
    return [*lines, *_note_on_sums(model), *_note_on_few_rows(model)]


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


def abridged(fits: Fits) -> tuple[set[int], list[str]]:
    """The quantiles to describe, and what must still be said of the others."""
    levels = fits.quantiles
    if len(levels) <= MANY_QUANTILES:
        return set(range(len(levels))), []
    wanted = np.quantile(levels, DESCRIBED_SHARES)
    shown = {int(np.argmin(np.abs(levels - level))) for level in wanted}
    lines = [
        f"{len(levels)} quantiles from {levels.min():g} to {levels.max():g}, with duality gaps up "
        f"to {fits.duality_gap.max():.1e}. {len(shown)} are shown, and .table has them all."
    ]
    doubtful = np.argwhere(fits.tied | fits.crowded)
    if len(doubtful):
        lines.append(f"Note, for {len(doubtful)} of the fits: {fits.caveat(*doubtful[0])}")
    return shown, lines
