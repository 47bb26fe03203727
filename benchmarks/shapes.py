"""Time fits of many seeded shapes against a simple model of cost, to find any that run away."""

import time
import warnings

import numpy as np
from scipy.optimize import nnls
from tqdm import tqdm

import fqrc
from benchmarks.common import parser, save


def shape(seed):
    rng = np.random.default_rng(seed)

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    return {
        "seed": seed,
        "n": int(10 ** rng.uniform(3.5, 5.6)),
        "method": one_of("full", "full", "one-pass", "flopt"),
        "points": one_of(24, 48, 100),
        "knots": one_of(6, 18, 18, 60),
        "levels": one_of(0, 0, 0, 7, 30, 100),
        "sizes": one_of("equal", "unequal"),
        "quantile": one_of(0.5, 0.5, 0.25, 0.9, 0.99),
        "curves": one_of("normal", "normal", "t2"),
        "errors": one_of("normal", "cauchy", "hetero"),
        "ties": one_of("none", "none", "rounded", "censored", "floor", "counts"),
        "weights": one_of("none", "none", "survey", "wild"),
        "order": one_of("shuffled", "by y", "by level"),
        "smoothing": one_of("auto", "auto", 1e-3),
    }


def problem(own):
    """The estimator, and the arguments of its fit."""
    n, points, rng = own["n"], own["points"], np.random.default_rng(own["seed"])
    laws = {key: own[key] for key in ("curves", "errors")}
    data = fqrc.datasets.make_curves(n, n_points=points, random_state=rng, **laws)
    terms = [fqrc.Curve(slice(points), n_interior_knots=min(own["knots"], points - 4))]
    chances = 1 / np.arange(1, max(own["levels"], 1) + 1) ** (1.5 * (own["sizes"] == "unequal"))
    level = rng.choice(len(chances), n, p=chances / chances.sum())
    terms += [fqrc.Factor(points)] * bool(own["levels"])
    y = data.y + rng.normal(size=len(chances))[level]
    tied = {"rounded": y.round(), "censored": y.clip(0), "floor": y.clip(np.quantile(y, 0.33))}
    y = (tied | {"none": y, "counts": np.floor(np.abs(y).clip(max=50))})[own["ties"]]
    spread = {"none": 0, "survey": 0.7, "wild": 2.5}[own["weights"]]
    weights = np.exp(spread * rng.normal(size=n))
    order = np.argsort({"shuffled": rng.random(n), "by y": y, "by level": level}[own["order"]])
    model = fqrc.FunctionalQuantileRegressor(
        own["quantile"],
        method=own["method"],
        smoothing=own["smoothing"],
        terms=terms,
        random_state=0,
    )
    return model, (np.c_[data.X, level][order], y[order], weights[order] if spread else None)


def measure(seed):
    model, arguments = problem(own := shape(seed))
    began = time.perf_counter()
    model.fit(*arguments)
    found = {"seconds": time.perf_counter() - began, "gap": model.duality_gap_}
    return own | found | {"d": len(model.covariance_)}


def add_ratios(records):
    """The cost is a constant, the passes, the samples' Gram matrices and the solves' steps."""
    for method in {own["method"] for own in records}:
        chosen = [own for own in records if own["method"] == method]
        n, m, d, seconds = np.array(
            [[own[key] for key in ("n", "points", "d", "seconds")] for own in chosen]
        ).T
        rows = np.minimum(n, 10_000 if method == "flopt" else 420 * d)
        costs = np.column_stack([n**0, n * (m + d), rows * d, rows * d**2, d**3]) / seconds[:, None]
        shares = costs @ nnls(costs, np.ones(len(n)))[0]
        for own, share in zip(chosen, shares / np.median(shares), strict=True):
            own["ratio"] = 1 / share
    return sorted(records, key=lambda own: -own["ratio"])


if __name__ == "__main__":
    options = parser(__doc__, repetitions=300).parse_args()
    warnings.simplefilter("ignore", fqrc.FitWarning)
    measure(0)
    found = add_ratios([measure(seed) for seed in tqdm(range(options.repetitions))])
    print(*found[:12], sep="\n")
    save("shapes", found, options.publish)
