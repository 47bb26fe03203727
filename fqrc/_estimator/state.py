"""What both estimators do to read their arguments, hold a fit, and store it."""

import functools
import inspect
import os
from dataclasses import replace
from typing import Any, ClassVar, Generic, Self

from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from fqrc._design.options import PREFIX, with_options
from fqrc._estimator.arguments import check_jobs, settings_from
from fqrc._estimator.fitted_rows import fingerprint_of
from fqrc._fitting.quantiles import is_sequence
from fqrc._fitting.settings import Settings
from fqrc._fitting.sums import prefer_sums
from fqrc._model.columns import Columns
from fqrc._model.fitted import Fitted, M
from fqrc._model.point import PointModel
from fqrc._model.response import Response
from fqrc._rows.data import Data
from fqrc._rows.source import Rows
from fqrc._storage import documents, old_pickles
from fqrc._types import Array


@functools.cache
def _defaults(estimator: type) -> dict[str, Any]:
    return {name: p.default for name, p in inspect.signature(estimator).parameters.items()}


class HoldsFit(RegressorMixin, BaseEstimator, Generic[M]):
    # The estimator of fqrc's that this is, or is a subclass of.
    _kind: ClassVar[type]
    # Backtests and folds set this on their copies, which skip what only intervals and tests need.
    _only_predicts = False
    # They also give each the coefficients of a fit to nearly the same rows, from which it goes on.
    _earlier: Array | None = None

    n_jobs: int | None
    missing: str

    def __init_subclass__(cls, root: bool = False, **options: Any) -> None:
        super().__init_subclass__(**options)
        if root:
            cls._kind = cls

    def _keep(self, arguments: dict[str, Any]) -> None:
        """As attributes, unchecked, which is how scikit-learn wants them."""
        for name in _defaults(self._kind):
            setattr(self, name, arguments[name])

    def _own_params(self) -> dict[str, Any]:
        """Not ``get_params``, which lists a subclass's."""
        return {name: getattr(self, name) for name in _defaults(self._kind)}

    def set_params(self, **params: Any) -> Self:
        """Set parameters, and terms' options as ``terms__name__option``.

        A term that changes is replaced by a copy, so the list and the terms that were passed stay
        as they are. If ``terms`` is set in the same call, the options apply to the new terms.

        ``get_params`` does not list the options, so that its result can be passed to the class.
        """
        options = {key: params.pop(key) for key in list(params) if key.startswith(PREFIX)}
        if options:
            terms = params.get("terms", self._own_params()["terms"])
            params["terms"] = with_options(terms, options)
        return super().set_params(**params)

    def _begin(self) -> tuple[dict[str, Any], Settings]:
        params = self._own_params()
        settings = settings_from(params, intervals=not self._only_predicts)
        if self._earlier is not None:
            settings = replace(settings, earlier=self._earlier)
        return params, settings

    @staticmethod
    def _attributes(fitted: Fitted[M]) -> dict[str, Any]:
        raise NotImplementedError

    def _adopt(self, fitted: Fitted[M]) -> Self:
        if fitted.params is None:
            fitted = replace(fitted, params=self._own_params())
        for name in ("feature_names_in_", "coef_"):
            self.__dict__.pop(name, None)
        self.__dict__.update(self._attributes(fitted), _fitted=fitted)
        return self

    def _adopt_fit(
        self, model: M, params: dict[str, Any], data: Data, rows: Rows, tags: dict[str, Any]
    ) -> Self:
        fingerprint = None
        if not self._only_predicts:
            fingerprint = fingerprint_of(rows, tags)
            names = prefer_sums(rows, model)
            if names:
                model = replace(model, prefers_sum=names)
        fitted = Fitted(
            model,
            several=is_sequence(params["quantile"]),
            named=params["terms"] is not None,
            missing=self.missing,
            columns=Columns.of(data.table),
            fingerprint=fingerprint,
        )
        return self._adopt(fitted)

    def _result(self) -> Fitted[M]:
        if "_fitted" not in self.__dict__:
            check_is_fitted(self, "_fitted")
        return self.__dict__["_fitted"]

    def _response(self) -> Response:
        return self._result().model.response

    def _quantiles(self) -> Array:
        return self._result().model.quantiles

    def _point_models(self) -> list[PointModel]:
        return self._result().model.points

    def _shift(self, offsets: Array) -> None:
        """Set the offsets of calibration, from a row for each point and a column a quantile."""
        fitted = self._result()
        self._adopt(replace(fitted, model=replace(fitted.model, offsets=offsets)))

    def _rows(self, X: Any, y: Any = None, weights: Any = None, **options: Any) -> Rows:
        return self._result().rows(X, check_jobs(self.n_jobs), y, weights, **options)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing != "raise"
        return tags

    def __getstate__(self) -> dict[str, Any]:
        """A fit is pickled as the document that ``save`` writes, which names no class."""
        state = dict(super().__getstate__())
        fitted = state.pop("_fitted", None)
        if fitted is not None:
            derived = self._attributes(fitted)
            state = {name: value for name, value in state.items() if name not in derived}
            state["_document"] = documents.to_document(fitted)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        document = state.pop("_document", None)
        if "_fitted" in state:
            document = old_pickles.document_of(state.pop("_fitted"))
        super().__setstate__(_defaults(self._kind) | state)
        if document is not None:
            self._adopt(documents.from_document(document))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to ``path`` atomically, in a versioned format with no pickle.

        A subclass is saved, and loads, as the estimator of fqrc's that it extends.

        Parameters
        ----------
        path : str or path
            The file to write.
        """
        documents.write(path, self._own_params(), self._result())


old_pickles.install_stand_ins()
