"""A model together with the table that it was fitted to."""

from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np

from fqrc._design.assembly import reading_for
from fqrc._model.columns import Columns
from fqrc._model.fingerprint import Fingerprint
from fqrc._model.model import ScalarModel
from fqrc._model.profile import Profile
from fqrc._rows.data import Data
from fqrc._rows.source import Rows

M = TypeVar("M", ScalarModel, Profile)


@dataclass(frozen=True)
class Fitted(Generic[M]):
    """``several``: the quantile was a sequence. ``named``: terms were given.

    ``params`` are the estimator's, as they stood when it was fitted or loaded. They are not saved.
    """

    model: M
    several: bool
    named: bool
    missing: str
    columns: Columns
    fingerprint: Fingerprint | None = None
    params: dict[str, Any] | None = None

    @property
    def estimator(self) -> str:
        curves = isinstance(self.model, Profile)
        return "FunctionalResponseRegressor" if curves else "FunctionalQuantileRegressor"

    def by_row(self, values: Any) -> Any:
        """Drop the last axis, that of the quantiles, unless several were asked for."""
        return values if self.several else values[..., 0]

    def by_quantile(self, values: Any) -> Any:
        """Stack one value a quantile, unless only one was asked for."""
        stacked = np.array(values)
        if self.several:
            return stacked
        return stacked[0] if stacked.ndim > 1 else stacked[0].item()

    def rows(
        self,
        X: Any,
        n_jobs: int | None,
        y: Any = None,
        weights: Any = None,
        y_name: str = "y",
        n_responses: int | None = None,
    ) -> Rows:
        """New data, once its columns are known to be those of the fit."""
        data = Data(X)
        terms = self.model.design.terms
        chosen = self.named or len(terms[0].columns) < self.columns.count
        placed = self.columns.find(terms, data.table, chosen, self.estimator)
        reading = reading_for(placed, self.missing, n_jobs)
        names = reading.names[0], y_name, reading.names[2]
        return data.rows(replace(reading, names=names, n_responses=n_responses), y, weights)
