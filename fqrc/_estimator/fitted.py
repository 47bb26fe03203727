"""A model together with the table that it was fitted to, in the shapes users see."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import BSpline

from fqrc._checks import show
from fqrc._design.design import reading_for
from fqrc._estimator.arguments import as_response, check_jobs
from fqrc._fitting.model import Model
from fqrc._rows.data import Data
from fqrc._rows.source import Rows
from fqrc._rows.table import Table
from fqrc._types import Array
from fqrc._warnings import warn


@dataclass(frozen=True)
class Fitted:
    """``several``: the quantile was a sequence. ``named``: terms were given."""

    model: Model
    several: bool
    named: bool
    missing: str
    n_features: int
    feature_names: Array | None
    own_grid: Array | None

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
        coef = np.zeros((self.n_features, len(fits)))
        columns = np.concatenate([term.columns for term in design.terms])
        np.add.at(coef, columns, design.operator.matrix @ coefs)
        slopes, smoothing = {}, {}
        for k, (term, own) in enumerate(zip(design.terms, design.slices, strict=True)):
            if term.basis is not None:
                spline = self.by_row(coefs[own]).copy()
                slopes[term.name] = BSpline(term.basis.knots, spline, term.basis.degree)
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
            "n_features_in_": self.n_features,
        }
        if len(slopes) == 1:
            (attributes["slope_"],) = slopes.values()
        if self.feature_names is not None:
            attributes["feature_names_in_"] = self.feature_names
        return attributes

    def curve(self, name: str | None, among: list[int] | None = None) -> int:
        """The number of the curve with this name; with no name, of the only one."""
        design = self.model.design
        numbers = {design.terms[k].name: k for k in (design.curves if among is None else among)}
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
        self._check_columns(data.table)
        reading = reading_for(self.model.design.terms, self.missing, check_jobs(n_jobs))
        return data.rows(reading, as_response(y) if needs_y else None, weights)

    def _check_columns(self, table: Table) -> None:
        if self.feature_names is not None and table.names is not None:
            _check_names(self.feature_names.tolist(), table.names)
        if table.n_columns != self.n_features:
            raise ValueError(
                f"X has {table.n_columns} features, but FunctionalQuantileRegressor is expecting "
                f"{self.n_features} features as input. Pass the columns that were fitted."
            )
        if self.feature_names is not None and table.names is None:
            warn(
                "X does not have valid feature names, but the model was fitted with them, so the "
                "order of its columns cannot be checked. Pass a data frame."
            )
        fitted_grid = self.own_grid
        if fitted_grid is None and not self.named:
            fitted_grid = self.model.design.terms[0].grid
        if table.grid is not None and fitted_grid is not None:
            apart = np.abs(table.grid - fitted_grid).max()
            if apart > 1e-9 * np.ptp(fitted_grid):
                raise ValueError(
                    f"X's grid differs from the fitted one by up to {apart:g}. Evaluate the curves "
                    "on the fitted grid first."
                )


def _check_names(fitted: list[str], given: list[Any]) -> None:
    if given == fitted:
        return
    # The wording is the one that scikit-learn's checks, and so its users, look for.
    message = "The feature names should match those that were passed during fit.\n"
    unseen, absent = set(given) - set(fitted), set(fitted) - set(given)
    for heading, names in (
        ("unseen at fit time", unseen),
        ("seen at fit time, yet now missing", absent),
    ):
        if names:
            listed = sorted(map(str, names))
            listed = listed if len(listed) <= 5 else [*listed[:5], "..."]
            message += f"Feature names {heading}:\n" + "".join(f"- {name}\n" for name in listed)
    if not unseen and not absent:
        message += "Feature names must be in the same order as they were in fit.\n"
    raise ValueError(message + "Pass X[list(model.feature_names_in_)].")
