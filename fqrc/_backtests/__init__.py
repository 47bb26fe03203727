"""Backtests: a loop over the estimators' own ``fit`` and ``predict``."""
