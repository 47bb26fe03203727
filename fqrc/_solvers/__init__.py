"""Weighted, penalised quantile regression on rows held in memory."""
