"""The paper's Tables 1 and 2, with no intercept as there."""

import functools

import numpy as np
import pytest
from scipy.stats import norm

import fqrc
from benchmarks.timing.measures import QUANTILE, SMOOTHING, fitter, objective
from benchmarks.timing.pirls import pirls

SUBSAMPLES = ("flopt", "faopt", "uniform")
CELLS = [
    *[
        ("table 1", 10**5, 18, size, method)
        for size in range(600, 1601, 200)
        for method in SUBSAMPLES
    ],
    ("table 1", 10**5, 18, 1000, "full"),
    *[
        ("table 2", n, 50, 1000, method)
        for n in (10**4, 10**5, 10**6, 5 * 10**6)
        for method in (*SUBSAMPLES, "full")
    ],
]


@pytest.fixture(scope="module")
def project():
    return functools.lru_cache(maxsize=1)(lambda data, basis: basis.project(data.X))


def rows_to_fit(design, y, penalty, method, size):
    if method == "full":
        return design, y, np.ones(len(y))
    if method == "uniform":
        drawn, chances = np.random.default_rng(0).integers(len(y), size=size), None
    else:
        density = norm.pdf(norm.ppf(QUANTILE))
        hessian = density * (design.T @ design) + penalty if method == "faopt" else None
        chances = fqrc.sampling_probabilities(design, method, hessian)
        drawn = fqrc.AliasSampler(chances).draw(size, 0)
    rows, repeats = np.unique(drawn, return_counts=True)
    return (
        design[rows],
        y[rows],
        repeats / size / (1 / len(y) if chances is None else chances[rows]),
    )


@pytest.mark.parametrize("route", ["raw", "projected", "pirls"])
@pytest.mark.parametrize(("group", "n", "knots", "size", "method"), CELLS)
def test_cell(timed, curves, project, group, n, knots, size, method, route):
    data, basis = curves(n, knots), fqrc.SplineBasis(knots)
    labels = {"n": n, "size": size, "method": method, "route": route}
    rounds = 9 if n < 10**6 else 3
    if route == "raw":
        timed(
            group,
            fitter(data.X, data.y, method, knots, size, fit_intercept=False),
            rounds,
            **labels,
        )
        return
    design, penalty = project(data, basis), SMOOTHING * basis.penalty()

    def fit(baseline):
        rows, y, weights = rows_to_fit(design, data.y, penalty, method, size)
        if baseline:
            return pirls(rows, y, QUANTILE, weights, penalty)
        return fqrc.solve(rows, y, QUANTILE, weights=weights, penalty=penalty).coef

    slow = route == "pirls" and method == "full"
    record, coef = timed(
        group, lambda: fit(route == "pirls"), 1 if slow else rounds, warm=not slow, **labels
    )
    if route == "pirls":
        rows, y, weights = rows_to_fit(design, data.y, penalty, method, size)
        theirs, ours = (objective(rows, y, each, weights, penalty) for each in (coef, fit(False)))
        record["excess"] = theirs / ours - 1
        assert record["excess"] > -1e-9
