"""Quantile regression on curves, by optimal subsampling or on all rows exactly."""

import importlib
from typing import TYPE_CHECKING, Any

from fqrc import datasets
from fqrc._config import show_config
from fqrc._design.basis import SplineBasis
from fqrc._design.concurrent import Concurrent
from fqrc._design.curve import Curve
from fqrc._design.factor import Factor
from fqrc._design.scalars import Scalars
from fqrc._design.smooth import Smooth
from fqrc._design.spectrum import Spectrum
from fqrc._fitting.solve import Solution, solve
from fqrc._inputs.long_format import curves_from_long
from fqrc._sampling.alias import AliasSampler
from fqrc._sampling.probabilities import sampling_probabilities
from fqrc._warnings import ConvergenceWarning, FitWarning

if TYPE_CHECKING:
    from fqrc._backtests.comparison import compare
    from fqrc._backtests.loop import backtest
    from fqrc._estimator.regressor import FunctionalQuantileRegressor
    from fqrc._estimator.response_regressor import FunctionalResponseRegressor
    from fqrc._forecaster.forecaster import Forecaster
    from fqrc._loading import load

__version__ = "0.4.0"
__all__ = [
    "AliasSampler",
    "Concurrent",
    "ConvergenceWarning",
    "Curve",
    "Factor",
    "FitWarning",
    "Forecaster",
    "FunctionalQuantileRegressor",
    "FunctionalResponseRegressor",
    "Scalars",
    "Smooth",
    "Solution",
    "Spectrum",
    "SplineBasis",
    "backtest",
    "compare",
    "curves_from_long",
    "datasets",
    "load",
    "sampling_probabilities",
    "show_config",
    "solve",
]
# These bring scikit-learn, which the other names do not need.
_LAZY = {
    "Forecaster": "_forecaster.forecaster",
    "FunctionalQuantileRegressor": "_estimator.regressor",
    "FunctionalResponseRegressor": "_estimator.response_regressor",
    "backtest": "_backtests.loop",
    "compare": "_backtests.comparison",
    "load": "_loading",
}

# Hidden from type checkers, which would otherwise accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _LAZY:
            return getattr(importlib.import_module(f"fqrc.{_LAZY[name]}"), name)
        raise AttributeError(f"module 'fqrc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
