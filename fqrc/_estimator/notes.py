"""Lines that both summaries have: advice on the model, and slopes over a grid of times."""

import numpy as np

from fqrc._model.model import Model
from fqrc._model.profile import Profile

# A fit with d effective coefficients on n rows has intervals that hold about 1 − d/n times their
# level. From this share on, 80% intervals hold 72% or less.
CROWDED_SHARE = 0.1
# The level that the note takes as its example.
EXAMPLE_LEVEL = 0.8


def note_on_sums(model: Model) -> list[str]:
    if not model.prefers_sum:
        return []
    names = ", ".join(map(repr, model.prefers_sum))
    return [
        f"Note: a plain sum over the columns fits {names} clearly better than an integral, which "
        "gives the end columns half a step, and so inflates the slope at the ends. If the columns "
        "are lags or totals, pass discrete=True."
    ]


def note_on_few_rows(model: Model) -> list[str]:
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
