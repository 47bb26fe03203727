"""The estimators' method that compares rows."""

from functools import partial
from typing import Any

import numpy as np

from fqrc._checks import check_fraction
from fqrc._estimator.arguments import check_jobs
from fqrc._estimator.state import HoldsFit
from fqrc._inputs.libraries import belongs_to, is_lazy
from fqrc._inputs.streams import collected
from fqrc._model.contrasts import Contrasts, design_rows
from fqrc._model.fitted import M
from fqrc._model.profile import Profile
from fqrc._rows.data import Data


def _as_table(reference: Any) -> Any:
    """A vector, such as ``X[0]`` or ``X.mean()``, is one row."""
    if isinstance(reference, list | tuple) and reference and np.isscalar(reference[0]):
        return [reference]
    if getattr(reference, "ndim", None) != 1:
        return reference
    if belongs_to(reference, "xarray"):
        return reference.expand_dims("reference row")
    if is_lazy(reference):
        reference = reference.compute()
    if hasattr(reference, "infer_objects"):
        return reference.to_frame().T.infer_objects()
    return np.asanyarray(reference)[None]


class Comparisons(HoldsFit[M]):
    def _design_of(self, reference: Any) -> Any:
        """Its rows of the design, which are lazy if it is."""
        design = self._result().model.design
        try:
            rows = self._rows(reference)
            # Dask may have to count its rows, after which the result has a known length.
            _ = rows.n_rows
            return rows.transform(partial(design_rows, design.operator), (design.size,))
        except (TypeError, ValueError) as error:
            message = f"reference must be a table like X. Read in the place of X, it gave: {error}"
            raise type(error)(message) from None

    def contrast(self, X: Any, reference: Any, level: float = 0.95) -> tuple[Any, Any, Any]:
        """Return ``(estimate, lower, upper)`` for each row's quantile less that of ``reference``.

        It is on the scale that was fitted, before any bounds. So under a log transform, its
        exponential is a ratio of quantiles. It is taken from each quantile's own coefficients, and
        differs from a difference of predictions where those were sorted so as not to cross.

        Parameters
        ----------
        X : table
            As for ``predict``.
        reference : table
            With the columns of ``X``: one row for all, or one for each row of ``X``.
        level : float, default=0.95
            The confidence level of each interval.

        Returns
        -------
        estimate, lower, upper : arrays shaped like ``predict(X)``
            The ends are infinite where the data does not determine the difference. All three are
            NaN where either row is dropped for a gap, and lazy if ``X`` is a Dask collection.

        Examples
        --------
        >>> from fqrc import FunctionalQuantileRegressor, datasets
        >>> data = datasets.make_curves(500, random_state=0)
        >>> model = FunctionalQuantileRegressor().fit(data.X, data.y)
        >>> estimate, lower, upper = model.contrast(data.X[:2] + 1, data.X[:2])
        >>> bool((lower > 0).all())
        True
        """
        fitted = self._result()
        model = fitted.model
        level = check_fraction("level", level)
        X = collected("X", X)
        rows = self._rows(X)
        reference = _as_table(collected("reference", reference))
        design = self._design_of(reference)
        if len(design) == 1:
            task = Contrasts.of(model, level, np.asarray(design))
        elif len(design) == rows.n_rows:
            if not is_lazy(X):
                Data(X).check_order("reference", reference)
                design = np.asarray(design)
            task = Contrasts.of(model, level, None)
            n_jobs = check_jobs(self.n_jobs)
            rows = fitted.rows(X, n_jobs, design, y_name="reference", n_responses=design.shape[1])
        else:
            raise ValueError(
                f"reference must have one row, or one for each of the {rows.n_rows} rows of X; got "
                f"{len(design)}. To compare every row with one, pass that row alone, such as "
                "reference[:1]."
            )
        found = fitted.by_row(rows.transform(task, (3, model.n_points, len(model.quantiles))))
        if not isinstance(model, Profile):
            found = found[:, :, 0]
        return found[:, 0], found[:, 1], found[:, 2]
