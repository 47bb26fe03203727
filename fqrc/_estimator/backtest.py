"""Pickles of release 0.3 look for the class of a backtest's result in this module."""

from fqrc._backtests.result import Backtest

__all__ = ["Backtest"]
