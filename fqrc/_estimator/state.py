"""The estimator's hold on its fit."""

from typing import Any, Self

from sklearn.utils.validation import check_is_fitted

from fqrc._estimator.arguments import check_jobs
from fqrc._estimator.attributes import attributes_of
from fqrc._model.fitted import Fitted
from fqrc._rows.source import Rows


class HoldsFit:
    n_jobs: int | None

    def _adopt(self, fitted: Fitted) -> Self:
        for name in ("feature_names_in_", "coef_"):
            self.__dict__.pop(name, None)
        self.__dict__.update(attributes_of(fitted), _fitted=fitted)
        return self

    def _result(self) -> Fitted:
        check_is_fitted(self, "_fitted")
        return self.__dict__["_fitted"]

    def _rows(self, X: Any, y: Any = None, weights: Any = None, **options: Any) -> Rows:
        return self._result().rows(X, check_jobs(self.n_jobs), y, weights, **options)
