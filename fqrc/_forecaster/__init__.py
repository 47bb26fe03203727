"""Forecasts from a time series, built on the public names of the estimators."""
