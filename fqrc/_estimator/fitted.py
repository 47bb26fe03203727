"""A model together with the table that it was fitted to, in the shapes users see."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import BSpline

from fqrc._checks import show
from fqrc._design.design import reading_for
from fqrc._estimator.arguments import as_response, check_jobs
from fqrc._estimator.columns import Columns
from fqrc._fitting.model import Model
from fqrc._rows.data import Data
from fqrc._rows.grids import in_unit
from fqrc._rows.source import Rows


class _OverDurations(BSpline):
    """A spline over seconds that takes times too, which SciPy would read as raw counts."""

    unit = "duration"

    def __call__(self, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
        return super().__call__(in_unit("t", x, self.unit), nu, extrapolate)


class _OverDatetimes(_OverDurations):
    unit = "datetime"


TIMED = {"duration": _OverDurations, "datetime": _OverDatetimes}


@dataclass(frozen=True)
class Fitted:
    """``several``: the quantile was a sequence. ``named``: terms were given."""

    model: Model
    several: bool
    named: bool
    missing: str
    columns: Columns

    def by_row(self, values: Any) -> Any:
        """Drop the last axis, that of the quantiles, unless several were asked for."""
        return values if self.several else values[..., 0]

    def _by_quantile(self, values: Any) -> Any:
        stacked = np.array(values)
        if self.several:
            return stacked
        return stacked[0] if stacked.ndim > 1 else stacked[0].item()

    def attributes(self) -> dict[str, Any]:
        model, design, fits = self.model, self.model.design, self.model.fits
        coefs = model.coefs
        coef = np.zeros((self.columns.count, len(fits)))
        columns = np.concatenate([term.columns for term in design.terms])
        np.add.at(coef, columns, design.operator.matrix @ coefs)
        slopes, smoothing = {}, {}
        for k, (term, own) in enumerate(zip(design.terms, design.slices, strict=True)):
            if term.basis is not None:
                spline = self.by_row(coefs[own]).copy()
                slopes[term.name] = (TIMED[term.unit] if term.unit else BSpline)(
                    term.basis.knots, spline, term.basis.degree, extrapolate=False
                )
                smoothing[term.name] = self._by_quantile([fit.smoothing[k] for fit in fits])
        each = {
            "coef_": coef.T,
            "intercept_": design.operator.bias @ coefs,
            "spline_coef_": coefs[: design.slices[-1].stop].T,
            "covariance_": [fit.covariance() for fit in fits],
            "df_": [fit.inference.df for fit in fits],
            "objective_": [fit.objective for fit in fits],
            "duality_gap_": [fit.duality_gap for fit in fits],
            "n_iter_": [fit.n_iter for fit in fits],
        }
        attributes = {name: self._by_quantile(values) for name, values in each.items()} | {
            "slopes_": slopes,
            "smoothing_": smoothing if self.named else smoothing["curve"],
            "method_": model.method,
            "subsample_indices_": model.indices,
            "subsample_weights_": model.weights,
            "n_rows_": model.n_rows,
            "n_dropped_": model.n_dropped,
            "n_features_in_": self.columns.count,
        }
        if self.columns.are_names:
            attributes["feature_names_in_"] = np.array(self.columns.labels, dtype=object)
        return attributes

    def curve(self, name: str | None, among: list[int] | None = None) -> int:
        """The number of the curve with this name; with no name, of the only one."""
        design = self.model.design
        numbers = {design.terms[k].name: k for k in (design.curves if among is None else among)}
        if not numbers:
            raise ValueError("The model has only Scalars, and so no slope. See summary().")
        if name is None and len(numbers) == 1:
            return next(iter(numbers.values()))
        if not isinstance(name, str) or name not in numbers:
            raise ValueError(f"term must name one of the curves {list(numbers)}; got {show(name)}.")
        return numbers[name]

    def rows(
        self, X: Any, n_jobs: Any, y: Any = None, weights: Any = None, needs_y: bool = False
    ) -> Rows:
        """New data, once its columns are known to be those of the fit."""
        data = Data(X)
        terms = self.columns.find(self.model.design.terms, data.table, self.named)
        reading = reading_for(terms, self.missing, check_jobs(n_jobs))
        return data.rows(reading, as_response(y) if needs_y else None, weights)
