"""The coverage of intervals for contrasts, on independent and on grouped rows."""

import itertools
import warnings
import zlib
from functools import cache

import numpy as np
from scipy.integrate import trapezoid
from scipy.special import ndtri

import fqrc
from benchmarks.common import parser, run_all, save

N_POINTS = 24
GRID = np.linspace(0, 1, N_POINTS)
AGE = N_POINTS
TREATED = N_POINTS + 1
# The number of groups and the rows in each. A group's rows share half of every variance.
ROWS = {"1,000 independent": (1000, 1), "100 groups of 10": (100, 10), "30 groups of 40": (30, 40)}
CASES = [*((rows, "full") for rows in ROWS), ("100 groups of 10", "flopt")]
QUANTILES = (0.5, 0.9)
# A subsample is drawn from a table with this many times the rows in each group.
LARGER = 4
# Each repetition compares so many pairs of new rows.
N_PAIRS = 20


def normals(rng, groups, width):
    shared = rng.normal(size=(groups.max() + 1, width))[groups]
    return (shared + rng.normal(size=shared.shape)) / np.sqrt(2)


def table(rng, groups):
    """A rough curve, a skewed age, and a treatment that is given to whole groups."""
    steps = normals(rng, groups, N_POINTS) / np.sqrt(N_POINTS)
    curves = normals(rng, groups, 1) + 2 * steps.cumsum(axis=1)
    age = np.exp(0.4 * normals(rng, groups, 1))
    return np.column_stack([curves, age, groups % 2])


@cache
def curve_weights():
    """Straight lines join a curve's readings, and a fine grid integrates them against the slope."""
    fine = np.linspace(0, 1, 2001)
    hats = np.array([np.interp(fine, GRID, unit) for unit in np.eye(N_POINTS)])
    return trapezoid(hats * 2 * np.sin(2 * np.pi * fine), fine)


def location(X):
    return X[:, :N_POINTS] @ curve_weights() + np.sin(2 * X[:, AGE]) + 0.5 * X[:, TREATED]


def spread(X):
    return 1 + 0.5 * X[:, TREATED]


def true_quantiles(X):
    return location(X)[:, None] + np.outer(spread(X), ndtri(QUANTILES))


def comparisons(rng):
    """For each kind of contrast, some new rows and their references."""
    X = table(rng, np.arange(N_PAIRS))
    others = rng.permutation(table(rng, np.arange(N_PAIRS)))
    raised = X[[0, 0, 0]]
    for row, third in zip(raised, np.split(np.arange(N_POINTS), 3), strict=True):
        row[third] += 1
    return {
        "two rows": (X, others),
        "a third of a curve": (raised, X[:1]),
        "treatment": (np.append(X[0, :TREATED], 1)[None], X[:1]),
    }


def study(rows, method, repetitions):
    warnings.simplefilter("ignore", fqrc.FitWarning)
    n_groups, size = ROWS[rows]
    n_fitted = n_groups * size
    if method != "full":
        size *= LARGER
    groups = np.repeat(np.arange(n_groups), size)
    terms = [fqrc.Curve(slice(N_POINTS)), fqrc.Smooth(AGE), fqrc.Factor(TREATED)]
    held = {}
    for repetition in range(repetitions):
        rng = np.random.default_rng([zlib.crc32(f"{rows} {method}".encode()), repetition])
        X = table(rng, groups)
        y = location(X) + spread(X) * normals(rng, groups, 1)[:, 0]
        model = fqrc.FunctionalQuantileRegressor(
            QUANTILES,
            terms=terms,
            method=method,
            subsample_size=n_fitted,
            solver="interior-point",
            random_state=repetition,
            n_jobs=1,
        )
        model.fit(X, y, groups=groups if size > 1 else None)
        for kind, (new, reference) in comparisons(rng).items():
            truth = true_quantiles(new) - true_quantiles(reference)
            _, lower, upper = model.contrast(new, reference)
            covered = (lower <= truth) & (truth <= upper)
            held.setdefault(kind, []).append(covered.mean(axis=0))
    return [
        {"rows": rows, "method": method, "quantile": quantile}
        | {kind: np.mean(shares, axis=0)[number] for kind, shares in held.items()}
        for number, quantile in enumerate(QUANTILES)
    ]


if __name__ == "__main__":
    options = parser(__doc__, repetitions=450).parse_args()
    cases = [(rows, method, options.repetitions) for rows, method in CASES]
    records = list(itertools.chain.from_iterable(run_all(study, cases)))
    print(*records, sep="\n")
    save("contrasts", records, options.publish, repetitions=options.repetitions)
