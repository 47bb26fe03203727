"""Tests keep their size when a few large rows carry a term, and for trends under serial errors."""

import numpy as np
import pytest
from scipy.linalg import toeplitz

from benchmarks.studies import nulls
from benchmarks.studies.dependence import persistent
from fqrc import Curve, Factor, Smooth
from fqrc import FunctionalQuantileRegressor as Regressor
from fqrc._statistics import local

pytestmark = pytest.mark.filterwarnings("ignore::fqrc.FitWarning")


@pytest.mark.parametrize(
    ("design", "quantile", "effect", "repetitions"),
    [(nulls.concurrent, 0.9, 0.15, 50), (nulls.linearity, 0.5, 2, 60), (nulls.trend, 0.5, 1, 150)],
)
def test_true_nulls_are_kept_and_effects_are_found(design, quantile, effect, repetitions):
    assert nulls.rejected(design, quantile, 0, repetitions) <= 0.09
    assert nulls.rejected(design, quantile, effect, 10) >= 0.8


def test_other_terms_do_not_pass_for_the_effect_of_a_skewed_one():
    rejected = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        curves = np.exp(rng.normal(size=(200, 1)) + 0.3 * rng.normal(size=(200, 10)))
        age, site = rng.normal(size=200), rng.integers(20, size=200)
        y = 3 * np.sin(2 * age) + np.sin(site) + rng.normal(size=200)
        terms = [Curve(slice(10)), Smooth(10), Factor(11, shrink=True)]
        model = Regressor(0.8, terms=terms).fit(np.c_[curves, age, site], y)
        rejected.append(model.summary().table[0]["p_value"] < 0.05)
    assert np.mean(rejected) <= 0.1


@pytest.mark.parametrize("max_lag", [None, 45])
def test_the_variance_of_a_trend_is_not_lost_with_the_fit(max_lag, monkeypatch):
    """At the median of normal errors, signs have the correlation 2 arcsin(ρ) / π."""
    days = np.arange(730)
    covariance = toeplitz(np.arcsin(0.8**days) / (2 * np.pi))
    waves = np.cos(np.outer(days, np.arange(6)) * np.pi / len(days))
    models = []
    make = local.working_model

    def recorded(*arguments, **options):
        models.append(make(*arguments, **options))
        return models[-1]

    monkeypatch.setattr(local, "working_model", recorded)
    estimates = []
    for seed in range(40):
        y = persistent(np.random.default_rng(seed), len(days), 0.8)
        Regressor(terms=[Smooth(0)], max_lag=max_lag).fit(days[:, None], y, time=days)
        workspace = models[-1].workspace
        root = models[-1].variance_roots[0] @ workspace.white.back
        estimates.append(np.square(root @ np.linalg.lstsq(workspace.rows.design, waves)[0]).sum())
    assert 0.8 < np.mean(estimates) / np.trace(waves.T @ covariance @ waves) < 1.2
