"""A fitted profile as a table, and as text."""

from typing import Any

import numpy as np

from fqrc._estimator.summary import (
    Text,
    abridged,
    aligned,
    doubts,
    head_lines,
    note_on,
    number_text,
    p_value_text,
)
from fqrc._model.effects_along import interval_obstacle
from fqrc._model.profile import Profile, tests_of

HEADINGS = ["term", "form", "df along s", "smoothing along s", "p (no effect at any s)"]


def _rows(profile: Profile, number: int, tested: bool) -> list[tuple[str, dict[str, Any]]]:
    """Each with a few words on its term's form."""
    design = profile.point_design
    lines: list[tuple[str, str, int | None, float]] = []
    for test, p_value in zip(tests_of(design), profile.p_values[number], strict=True):
        whole = test.name == (term := design.terms[test.term]).name
        form = ", ".join(filter(None, [term.kind, term.details()]))
        form = form if whole else "its part that is not linear"
        lines.append((test.name, form, test.term if whole else None, p_value))
    lines += [("intercept", "at the mean row", -1, np.nan)] * design.fit_intercept
    return [
        (
            form,
            {
                "quantile": float(profile.quantiles[number]),
                "term": name,
                "df": None if k is None else float(profile.response_df[number, k]),
                "response_smoothing": None
                if k is None
                else float(profile.response_smoothing[number, k]),
                "p_value": float(p_value) if tested and p_value >= 0 else None,
            },
        )
        for name, form, k, p_value in lines
    ]


def _describe(profile: Profile, number: int, rows: list[tuple[str, dict[str, Any]]]) -> list[str]:
    fits = profile.fits
    head = (
        f"quantile {profile.quantiles[number]:g}: objective {fits.objective[:, number].sum():.8g}, "
        f"duality gaps up to {fits.duality_gap[:, number].max():.1e}, "
        f"df {fits.df[:, number].mean():.1f} a point"
    )
    cells = [
        [
            row["term"],
            form,
            number_text(row["df"], ".1f"),
            number_text(row["response_smoothing"], ".3g"),
            p_value_text(row["p_value"]),
        ]
        for form, row in rows
    ]
    lines = ["", head, *aligned([HEADINGS, *cells], 2)]
    doubtful = np.flatnonzero(doubts(fits)[:, number])
    if len(doubtful):
        note = note_on(fits, doubtful[0], number)
        lines.append(f"  Note, for {len(doubtful)} of the points: {note}")
    pinned = np.count_nonzero(fits.at_bound[:, number])
    if pinned:
        lines.append(f"  At {pinned} of the points it lies at a bound, and has no effects.")
    return lines


def summarise_profile(profile: Profile) -> Text:
    drawn = np.nanmax(profile.fits.n_fitted, initial=0)
    fitted = "all rows" if profile.method in ("full", "one-pass") else f"{drawn:,.0f} draws"
    lines = head_lines(profile, "Quantile regression of curves", fitted)
    kinds = [f"{profile.n_points:,}", *["periodic"] * bool(profile.grid.period)]
    kinds += [f"of which {count} are constant" for count in [profile.constant.sum()] if count]
    lines.insert(2, f"points: {', '.join(kinds)}")
    shown, notes = abridged(profile.fits)
    table, tested = [], not interval_obstacle(profile)
    lines += notes
    for number in range(len(profile.quantiles)):
        rows = _rows(profile, number, tested)
        lines += _describe(profile, number, rows) if number in shown else []
        table += [row for _, row in rows]
    text = Text("\n".join(lines))
    text.table = table
    return text
