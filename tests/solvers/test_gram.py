"""Roots of Gram matrices against NumPy's QR."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fqrc._solvers.gram import Gram


@pytest.mark.parametrize("decades", [1, 7, 12, 40])
def test_every_singular_value_above_rounding_survives(level, decades):
    rng = np.random.default_rng(0)
    mixing = np.logspace(0, -decades, 12)[:, None] * np.linalg.qr(rng.normal(size=(12, 12)))[0]
    first, design = rng.normal(size=(2, 3000, 12)) @ mixing
    weights = rng.exponential(size=3000)
    expected = np.linalg.svdvals(design * np.sqrt(weights)[:, None])
    for like in (None, Gram(first, np.ones(3000))):
        root = Gram(design, np.ones(3000), like).root(weights)
        assert_allclose(np.linalg.svdvals(root), expected, rtol=1e-6, atol=1e-13 * expected[0])
        assert not np.tril(root, -1).any()


def test_axes_of_other_rows_are_not_used_if_they_miss_a_direction():
    rng = np.random.default_rng(0)
    flat = rng.normal(size=(500, 3)) @ rng.normal(size=(3, 6))
    design = np.vstack([flat, rng.normal(size=6)])
    root = Gram(design, np.ones(501), Gram(flat, np.ones(500))).root(np.ones(501))
    assert_allclose(root.T @ root, design.T @ design, atol=1e-9)
