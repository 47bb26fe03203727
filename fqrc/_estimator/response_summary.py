"""A fitted profile as a table, and as text."""

import numpy as np

from fqrc._display import Heading, Piece, TextTable
from fqrc._estimator.notes import abridged, head_lines, slopes_over_time
from fqrc._estimator.summary import (
    BEND_FORM,
    Row,
    Text,
    doubts,
    note_on,
    number_text,
    p_value_text,
    text_of,
)
from fqrc._model.effects_along import interval_obstacle
from fqrc._model.profile import Profile, tests_of

HEADINGS = ["term", "form", "df along s", "smoothing along s", "p (no effect at any s)"]


def _row(profile: Profile, number: int, name: str, term: int | None) -> Row:
    """Only a whole term has a smoothing along s. The intercept counts as the last term."""
    row: Row = {
        "quantile": float(profile.quantiles[number]),
        "term": name,
        "df": None,
        "response_smoothing": None,
        "p_value": None,
    }
    if term is not None:
        row["df"] = float(profile.response_df[number, term])
        row["response_smoothing"] = float(profile.response_smoothing[number, term])
    return row


def _rows(profile: Profile, number: int, tested: bool) -> list[tuple[str, Row]]:
    """Each with a few words on its term's form."""
    design = profile.point_design
    rows = []
    for test, p_value in zip(tests_of(design), profile.p_values[number], strict=True):
        term = design.terms[test.term]
        if test.name == term.name:
            form = ", ".join(filter(None, [term.kind, term.details()]))
            row = _row(profile, number, test.name, test.term)
        else:
            form = BEND_FORM
            row = _row(profile, number, test.name, None)
        if tested and p_value >= 0:
            row["p_value"] = float(p_value)
        rows.append((form, row))
    if design.fit_intercept:
        rows.append(("at the mean row", _row(profile, number, "intercept", -1)))
    return rows


def _describe(profile: Profile, number: int, rows: list[tuple[str, Row]]) -> list[Piece]:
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
    lines: list[Piece] = ["", Heading(head), TextTable([HEADINGS, *cells], n_left=2)]
    lines += slopes_over_time(profile, number)
    doubtful = np.flatnonzero(doubts(fits)[:, number])
    if len(doubtful):
        note = note_on(profile, doubtful[0], number)
        lines.append(f"  Note, for {len(doubtful)} of the points: {note}")
    pinned = np.count_nonzero(fits.at_bound[:, number])
    if pinned:
        lines.append(f"  At {pinned} of the points it lies at a bound, and has no effects.")
    return lines


def summarise_profile(profile: Profile) -> Text:
    drawn = np.nanmax(profile.fits.n_fitted, initial=0)
    fitted = "all rows" if profile.method in ("full", "one-pass") else f"{drawn:,.0f} draws"
    lines = head_lines(profile, "Quantile regression of curves", fitted)
    points = f"points: {profile.n_points:,}"
    if profile.grid.period:
        points += ", periodic"
    if profile.constant.any():
        points += f", of which {profile.constant.sum()} are constant"
    lines.insert(2, points)
    shown, notes = abridged(profile.fits)
    table = []
    tested = not interval_obstacle(profile)
    lines += notes
    for number in range(len(profile.quantiles)):
        rows = _rows(profile, number, tested)
        if number in shown:
            lines += _describe(profile, number, rows)
        table += [row for _, row in rows]
    return text_of(lines, table)
