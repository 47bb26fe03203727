"""Open a saved model as the estimator that wrote it."""

import os
from typing import Any

from fqrc._estimator.regressor import FunctionalQuantileRegressor
from fqrc._estimator.response_regressor import FunctionalResponseRegressor
from fqrc._model.fitted import Fitted
from fqrc._model.profile import Profile
from fqrc._storage import documents


def _estimator(params: dict[str, Any], fitted: Fitted[Any]) -> Any:
    if isinstance(fitted.model, Profile):
        return FunctionalResponseRegressor(**params)._adopt(fitted)
    return FunctionalQuantileRegressor(**params)._adopt(fitted)


def load(path: str | os.PathLike[str]) -> Any:
    """Read a model written by either estimator's ``save``.

    No code in the file is run. A damaged, foreign or newer file raises ``ValueError``.

    Examples
    --------
    >>> import tempfile
    >>> from fqrc.datasets import make_curves
    >>> data = make_curves(500, random_state=0)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     FunctionalQuantileRegressor().fit(data.X, data.y).save(f"{folder}/model.fqrc")
    ...     load(f"{folder}/model.fqrc").method_
    'full'
    """
    return documents.read(path, _estimator)
