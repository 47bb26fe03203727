"""With 99 quantiles, the intervals and tests of those that borrow their statistics from an anchor.

Each figure is set beside that of the same quantiles when every one has statistics of its own.
"""

import warnings

import numpy as np
from scipy import stats

import fqrc
from benchmarks.common import parser, run_all, save
from fqrc._fitting import groups
from fqrc._statistics.anchors import nearest_anchors

QUANTILES = np.arange(1, 100) / 100
GRID = np.linspace(0, 1, 24)
LAWS = {"normal": stats.norm, "t3": stats.t(3), "skewed": stats.lognorm(0.6)}
TERMS = [fqrc.Curve(slice(0, 24), "curve"), fqrc.Curve(slice(24, 48), "idle"), fqrc.Scalars([48])]
# Rows, the errors' law, and how much their scale grows with the scalar.
SETTINGS = [(500, "normal", 0), (2000, "t3", 0), (2000, "skewed", 0), (2000, "normal", 2)]
N_JUDGED = 100


def draw(n, law, fan, seed):
    """X, y, and the true quantiles of the first rows."""
    rng = np.random.default_rng(seed)
    curves = rng.normal(size=(n, 2, 24)).cumsum(axis=2) / 3
    scalar = rng.uniform(size=n)
    signal = np.trapezoid(curves[:, 0] * np.sin(4 * GRID), GRID) + scalar
    scale = 1 + fan * scalar
    y = signal + scale * LAWS[law].rvs(size=n, random_state=rng)
    truth = signal[:N_JUDGED, None] + np.outer(scale[:N_JUDGED], LAWS[law].ppf(QUANTILES))
    return np.c_[curves.reshape(n, -1), scalar], y, truth


def judged(X, y, truth):
    """For each quantile: its intervals' coverage and width, and whether "idle" was rejected.

    Also whether every quantile had errors of its own.
    """
    model = fqrc.FunctionalQuantileRegressor(QUANTILES, terms=TERMS).fit(X, y)
    lower, upper = model.quantile_interval(X[:N_JUDGED])
    covered = (lower <= truth) & (truth <= upper)
    rejected = [terms.p_values[1] < 0.05 for terms in model._fitted.model.terms]
    figures = [covered.mean(axis=0), (upper - lower).mean(axis=0), rejected]
    return np.array(figures), len(model._fitted.model.fits.anchors) == len(QUANTILES)


def study(n, law, fan, repetitions):
    warnings.simplefilter("ignore", fqrc.FitWarning)
    few = groups.FEW_QUANTILES
    borrowing = []
    own = []
    n_disagreed = 0
    for seed in range(repetitions):
        data = draw(n, law, fan, seed)
        groups.FEW_QUANTILES = len(QUANTILES)
        own.append(judged(*data)[0])
        groups.FEW_QUANTILES = few
        figures, disagreed = judged(*data)
        borrowing.append(figures)
        n_disagreed += disagreed
    anchors = np.unique(nearest_anchors(QUANTILES, len(QUANTILES) // 2))
    coverage, width, rejected = np.delete(np.mean(borrowing, axis=0), anchors, axis=1)
    own_coverage, own_width, own_rejected = np.delete(np.mean(own, axis=0), anchors, axis=1)
    return {
        "rows": n,
        "errors": f"{law}, of growing scale" if fan else law,
        "disagreed": n_disagreed / repetitions,
        "coverage": coverage.mean(),
        "own coverage": own_coverage.mean(),
        "worst": coverage.min(),
        "own worst": own_coverage.min(),
        "width": np.mean(width / own_width),
        "rejected": rejected.mean(),
        "own rejected": own_rejected.mean(),
    }


if __name__ == "__main__":
    options = parser(__doc__, repetitions=100).parse_args()
    rows = run_all(study, [(*setting, options.repetitions) for setting in SETTINGS])
    print(*rows, sep="\n")
    save("anchors", rows, options.publish, repetitions=options.repetitions)
