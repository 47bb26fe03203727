import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chisquare

import fqrc
from fqrc import AliasSampler, sampling_probabilities
from fqrc._fitting import subsample
from tests import reference


def naive(design):
    norms = np.array([np.sqrt(row @ row) for row in design])
    return norms / norms.sum()


@pytest.mark.parametrize("scale", [1, 1e-200, 1e200])
def test_formulas_3_3_and_3_4(level, scale):
    rng = np.random.default_rng(0)
    design = rng.standard_t(2, size=(501, 13))
    hessian = np.cov(rng.normal(size=(13, 30)))
    assert_allclose(sampling_probabilities(design * scale), naive(design), rtol=1e-12)
    found = sampling_probabilities(design * scale, "faopt", hessian)
    assert_allclose(found, naive(np.linalg.solve(hessian, design.T).T), rtol=1e-11)
    assert_allclose(sampling_probabilities(design, "uniform"), 1 / 501)
    assert_allclose(sampling_probabilities(0 * design), 1 / 501)


@pytest.mark.parametrize("method", ["uniform", "flopt", "faopt"])
def test_the_estimator_draws_by_the_papers_formulas(curves, method, monkeypatch):
    pilots, make = [], subsample.Pilot
    monkeypatch.setattr(subsample, "Pilot", lambda *args: pilots.append(make(*args)) or pilots[0])
    model = fqrc.FunctionalQuantileRegressor(
        method=method, subsample_size=600, smoothing=0.01, fit_intercept=False, random_state=0
    ).fit(curves.X, curves.y)
    design = curves.X @ reference.projection(model.slope_.t, 3, curves.grid)
    if pilots:
        sample, root = pilots[0].sample, reference.penalty_root(model.slope_.t, 3, 2)
        density = np.average(pilots[0].densities, weights=sample.weights)
        assert density == pytest.approx(0.4, rel=0.25)
        hessian = (
            density * (sample.design.T * sample.weights) @ sample.design + 0.01 * root.T @ root
        )
        design = np.linalg.solve(hessian, design.T).T
    chance = np.full(1500, 1 / 1500) if method == "uniform" else naive(design)
    repeats = model.subsample_weights_ * 600 * chance[model.subsample_indices_]
    assert_allclose(repeats, repeats.round(), rtol=1e-7)
    assert repeats.round().sum() == 600


@pytest.mark.parametrize("scale", [1, 1e-310, 1e307])
def test_alias_draws_pass_a_chi_square_test(scale):
    weights = np.random.default_rng(1).exponential(size=200) * (np.arange(200) % 5 > 0)
    counts = np.bincount(AliasSampler(weights * scale).draw(400_000, 0), minlength=200)
    assert not counts[weights == 0].any()
    assert (
        chisquare(counts[weights > 0], 400_000 * weights[weights > 0] / weights.sum()).pvalue > 0.01
    )


def test_an_alias_table_holds_the_exact_probabilities():
    weights = np.exp(6 * np.random.default_rng(2).normal(size=1000))
    accept, other = AliasSampler(weights)._table
    assert_allclose((accept + np.bincount(other, 1 - accept, 1000)) / 1000, weights / weights.sum())


@pytest.mark.parametrize(
    "seed", [lambda: 3, lambda: np.random.default_rng(3), lambda: np.random.RandomState(3)]
)
def test_a_seed_repeats(seed):
    sampler = AliasSampler([1, 2, 3])
    assert_array_equal(sampler.draw(50, seed()), sampler.draw(50, seed()))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: AliasSampler([1, -2]), r"weights\[1\] is -2"),
        (lambda: AliasSampler([0, 0]), "weights is zero"),
        (lambda: AliasSampler([]), "weights is zero"),
        (lambda: AliasSampler([np.nan]), r"weights\[0\] is NaN"),
        (lambda: AliasSampler([1]).draw(-1), "size"),
        (lambda: AliasSampler([1]).draw(1, "seed"), "random_state"),
        (lambda: sampling_probabilities([[1]], "faopt"), "without a hessian"),
        (lambda: sampling_probabilities([[1]], hessian=[[1]]), "with a hessian"),
        (lambda: sampling_probabilities([[1]], "faopt", [[0]]), "positive definite"),
        (lambda: sampling_probabilities([[1]], "full"), "method must be"),
        (lambda: sampling_probabilities([[np.inf]]), "design has inf"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
