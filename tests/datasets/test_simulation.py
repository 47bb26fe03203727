import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import simpson

import fqrc
from fqrc.datasets import make_curves


@pytest.mark.parametrize(
    ("curves", "law"), [("normal", stats.norm), ("t3", stats.t(3)), ("t2", stats.t(2))]
)
@pytest.mark.parametrize("errors", ["normal", "cauchy", "hetero"])
def test_the_laws(curves, law, errors):
    data = make_curves(20_000, curves=curves, errors=errors, quantile=0.75, random_state=0)
    coefs = np.linalg.lstsq(fqrc.SplineBasis(18)(data.grid), data.X.T, rcond=None)[0]
    assert stats.kstest(coefs[7], law.cdf).pvalue > 1e-3
    assert np.sin(np.pi / 2 * stats.kendalltau(coefs[7], coefs[9])[0]) == pytest.approx(
        0.25, abs=0.03
    )
    noise, error_law = data.y - data.signal, stats.cauchy if errors == "cauchy" else stats.norm
    if errors == "hetero":
        noise /= simpson(np.abs(data.X) * (data.grid + 1), x=data.grid)
    assert stats.kstest(noise + error_law.ppf(0.75), error_law.cdf).pvalue > 1e-3


def test_the_signal_is_the_integral():
    data = make_curves(5, n_points=2001, random_state=0)
    t = data.grid
    assert_allclose(data.signal, simpson(data.X * (2 * t**2 + 0.25 * t + 1), x=t), atol=1e-8)


def test_little_memory_beyond_the_result():
    tracemalloc.start()
    data = make_curves(200_000, curves="t2", errors="hetero", random_state=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.08 * data.X.nbytes


@pytest.mark.parametrize(
    "bad", [{"n_samples": 0}, {"curves": "t1"}, {"errors": "t"}, {"quantile": 1}, {"slope": 2}]
)
def test_bad_arguments(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        make_curves(**bad)
