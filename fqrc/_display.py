"""Lines and tables, written as text for a terminal and as HTML for a notebook."""

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

# Notebooks would otherwise typeset whatever lies between two dollar signs in the names.
NO_FORMULAS = "tex2jax_ignore mathjax_ignore"


class Heading(str):
    """A line that is bold in HTML."""


class TextTable(NamedTuple):
    """The first ``n_left`` columns are set left, and the others right.

    If it is ``headed``, its first row holds the headings. Otherwise each row begins with its own.
    """

    rows: list[list[str]]
    n_left: int
    headed: bool = True


# A line, which may be empty, or a table.
Piece = str | TextTable


def as_text(pieces: Sequence[Piece]) -> str:
    lines = []
    for piece in pieces:
        if isinstance(piece, TextTable):
            lines += _aligned(piece)
        else:
            lines.append(piece)
    return "\n".join(lines)


def as_html(pieces: Sequence[Piece]) -> str:
    """All text is escaped here, so no caller needs to know which of it is the user's."""
    elements = []
    for piece in pieces:
        if isinstance(piece, TextTable):
            elements.append(_html_table(piece))
        elif isinstance(piece, Heading):
            elements.append(f'<div style="margin-top: 1em"><b>{escape(piece)}</b></div>')
        elif piece:
            elements.append(f"<div>{escape(piece.strip())}</div>")
    return "\n".join([f'<div class="{NO_FORMULAS}">', *elements, "</div>"])


def _aligned(table: TextTable) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table.rows, strict=True)]
    lines = []
    for row in table.rows:
        left = [row[k].ljust(widths[k]) for k in range(table.n_left)]
        right = [row[k].rjust(widths[k]) for k in range(table.n_left, len(row))]
        lines.append("  " + "   ".join(left + right))
    return lines


def _html_table(table: TextTable) -> str:
    n_columns = len(table.rows[0])
    if table.headed:
        head = _html_row(table.rows[0], n_columns, table.n_left)
        lines = [f"<thead>{head}</thead>"]
        body = [_html_row(row, 0, table.n_left) for row in table.rows[1:]]
    else:
        lines = []
        body = [_html_row(row, 1, table.n_left) for row in table.rows]
    lines += ["<tbody>", *body, "</tbody>"]
    return "\n".join(['<table style="margin: 0.5em 0">', *lines, "</table>"])


def _html_row(row: list[str], n_headings: int, n_left: int) -> str:
    cells = []
    for column, text in enumerate(row):
        tag = "th" if column < n_headings else "td"
        side = "left" if column < n_left else "right"
        style = f"text-align: {side}; padding: 0.2em 0.6em"
        cells.append(f'<{tag} style="{style}">{escape(text)}</{tag}>')
    return f"<tr>{''.join(cells)}</tr>"
