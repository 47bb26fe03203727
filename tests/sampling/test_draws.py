import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2

from fqrc._kernels.operators import Operator
from fqrc._rows import source
from fqrc._rows.data import Data
from fqrc._rows.passes import run
from fqrc._rows.reading import Reading
from fqrc._sampling.draws import draw
from fqrc._sampling.probabilities import NormScores

# Sorted, so that the last blocks are owed more draws than they first offer.
SIZES = np.r_[np.zeros(30), np.geomspace(1, 12, 570)]
IDENTITY = Operator(np.eye(1))


@pytest.fixture(params=["one block", "many blocks", "dask"])
def rows(request, monkeypatch):
    X = SIZES[:, None]
    if request.param == "many blocks":
        monkeypatch.setattr(source, "MAX_BLOCK_ROWS", 29)
    if request.param == "dask":
        X = da.from_array(X, ((20, 0, 333, 7, 240), 1))
    return Data(X).rows(Reading(np.arange(1)), SIZES, 1.0 + np.arange(600) % 2)


CHANCE = SIZES * (1 + np.arange(600) % 2) / (SIZES @ (1 + np.arange(600) % 2))


def test_draws_follow_the_probabilities_from_every_source(rows):
    sample = run(draw(rows, IDENTITY, NormScores(IDENTITY), 200_000, np.random.default_rng(0)))
    expected = 200_000 * CHANCE[30:]
    assert sample.indices.tolist() == list(range(30, 600))
    counts = sample.weights / sample.own_weights * expected
    assert_allclose(counts, counts.round())
    assert counts.round().sum() == 200_000
    assert 0.005 < chi2.cdf(np.sum((counts - expected) ** 2 / expected), 569) < 0.995
    assert_allclose(sample.design[:, 0], sample.response)


@pytest.mark.parametrize("scheme", ["replacement", "poisson"])
def test_weights_are_unbiased_and_have_the_stated_variance(rows, scheme):
    rng = np.random.default_rng(1)
    samples = [
        run(draw(rows, IDENTITY, NormScores(IDENTITY), 300, rng, scheme)) for _ in range(150)
    ]
    own, signs = 1.0 + np.arange(600) % 2, rng.choice([-1.0, 1.0], (150, 600))
    assert np.mean([s.weights.sum() for s in samples]) == pytest.approx(own[30:].sum(), rel=0.02)
    # Given its rows and weights, a sum of independent signs has variance Σ weights².
    stated = np.mean([s.variances.sum() for s in samples])
    assert np.mean([s.weights @ s.weights for s in samples]) == pytest.approx(stated, rel=0.03)
    sums = [s.weights @ row[s.indices] for s, row in zip(samples, signs, strict=True)]
    assert np.var(sums) == pytest.approx(stated, rel=0.35)
    if scheme == "poisson":
        for s in samples:
            assert_allclose(s.weights, own[s.indices] / np.minimum(1, 300 * CHANCE[s.indices]))
