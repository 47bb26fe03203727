"""Open a saved model as the estimator or forecaster that wrote it."""

import os
from typing import Any

from fqrc._estimator.regressor import FunctionalQuantileRegressor
from fqrc._estimator.response_regressor import FunctionalResponseRegressor
from fqrc._forecaster.forecaster import forecaster_from
from fqrc._model.profile import Profile
from fqrc._storage import archive, documents


def _build(saved: dict[str, Any]) -> Any:
    if "forecaster" in saved:
        return forecaster_from(saved)
    params = saved["params"]
    fitted = documents.from_document(saved)
    if isinstance(fitted.model, Profile):
        return FunctionalResponseRegressor(**params)._adopt(fitted)
    return FunctionalQuantileRegressor(**params)._adopt(fitted)


def load(path: str | os.PathLike[str]) -> Any:
    """Read a model written by the ``save`` of either estimator, or of a ``Forecaster``.

    No code in the file is run.

    Parameters
    ----------
    path : str or path
        The file.

    Returns
    -------
    FunctionalQuantileRegressor, FunctionalResponseRegressor or Forecaster
        The fitted model.

    Raises
    ------
    ValueError
        If the file is damaged, is not one of fqrc's, or has a newer format.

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
    return archive.read(path, _build)
