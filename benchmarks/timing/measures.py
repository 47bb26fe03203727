"""The settings of the timings, and the yardsticks that they are held against."""

import ctypes
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import fqrc

QUANTILE, SMOOTHING, THREADS = 0.75, 0.001, 2
_POOL = ThreadPoolExecutor(THREADS)


def fitter(X, y, method, knots=50, size=1000, quantile=QUANTILE, smoothing=SMOOTHING, **options):
    """A whole fit from raw curves, intervals included, with a new subsample each call."""
    model = fqrc.FunctionalQuantileRegressor(
        quantile,
        method=method,
        subsample_size=size,
        smoothing=smoothing,
        n_interior_knots=knots,
        random_state=np.random.default_rng(0),
        **options,
    )
    return lambda: model.fit(X, y)


def bare_read(X):
    """Each thread takes the maximum of its part, which NumPy does at the speed of memory."""
    parts = np.array_split(X.reshape(-1), THREADS)
    return lambda: list(_POOL.map(np.max, parts))


def objective(design, y, coef, weights=1.0, penalty=None):
    residuals = y - design @ coef
    roughness = 0 if penalty is None else coef @ penalty @ coef / 2
    return float(np.sum(weights * residuals * (QUANTILE - (residuals < 0))) + roughness)


def resident(field="VmHWM"):
    """Bytes in memory on Linux: the peak, or with "VmRSS" now."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * next(int(line.split()[1]) for line in lines if line.startswith(field))


def added_memory(function):
    """The rise in peak resident bytes, after freed memory is given back so none is reused."""
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before = resident("VmRSS")
    function()
    return resident() - before
