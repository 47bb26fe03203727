"""What ``backtest`` returns."""

from dataclasses import dataclass
from typing import Any

from fqrc._display import Heading, Piece, as_html, as_text
from fqrc._estimator.evaluation import Evaluation
from fqrc._types import Array


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """The ``rows`` held out, by position; their ``predictions``; and the ``evaluation``.

    ``scored`` says which of the rows the evaluation counts. ``losses`` is each row's mean check
    loss, or NaN if it is not scored, and ``split`` numbers the split that predicted it. All three
    are None in a pickle of 0.3.

    A ``Forecaster``'s rows are periods, named by their first stamps, and its predictions a frame.
    """

    rows: Any
    predictions: Any
    evaluation: Evaluation
    scored: Array | None = None
    losses: Array | None = None
    split: Array | None = None

    def __repr__(self) -> str:
        return as_text(self._pieces())

    def _repr_html_(self) -> str:
        return as_html(self._pieces())

    def _pieces(self) -> list[Piece]:
        heading = f"Backtest of {len(self.rows):,} rows"
        if self.scored is not None and not self.scored.all():
            heading += (
                f", of which {self.scored.sum():,} are scored; the others have no prediction, no "
                "response or no weight"
            )
        return [Heading(heading), *self.evaluation._pieces()]
