"""Time fits whose responses are tied, against the same fit of the untied responses."""

import itertools
import time
import warnings

import numpy as np
from tqdm import tqdm

import fqrc
from benchmarks.common import parser, save

N, LEVELS = 250_000, 80
# Each kind's quantile lies among its ties.
TIES = {
    "a floor": (0.3, lambda y, rng: y.clip(np.quantile(y, 0.33))),
    "a ceiling": (0.7, lambda y, rng: y.clip(None, np.quantile(y, 0.67))),
    "counts": (0.3, lambda y, rng: rng.poisson(np.exp(y / y.std() / 2))),
    "rounded": (0.3, lambda y, rng: y.round()),
}


def measure(seed, cases):
    rng = np.random.default_rng(seed)
    data = fqrc.datasets.make_curves(N, slope=lambda t: np.cos(7 * t), random_state=seed)
    X, weights = np.c_[data.X, rng.integers(0, LEVELS, N)], rng.lognormal(0, 1, N)
    terms = [fqrc.Curve(slice(0, 100)), fqrc.Factor(100)]

    def timed(quantile, y, weighted):
        model = fqrc.FunctionalQuantileRegressor(quantile, method="full", terms=terms)
        began = time.perf_counter()
        model.fit(X, y, weights if weighted else None)
        return time.perf_counter() - began, model.duality_gap_

    untied = {weighted: timed(0.3, data.y, weighted)[0] for weighted in {w for _, w in cases}}
    for kind, weighted in cases:
        quantile, tie = TIES[kind]
        seconds, gap = timed(quantile, tie(data.y, rng), weighted)
        ratio = seconds / untied[weighted]
        yield {"seed": seed, "ties": kind, "weighted": weighted, "ratio": ratio, "gap": gap}


if __name__ == "__main__":
    options = parser(__doc__, repetitions=40).parse_args()
    warnings.simplefilter("ignore", fqrc.FitWarning)
    every, records = list(itertools.product(TIES, (True, False))), []
    for seed in tqdm(range(options.repetitions)):
        records += measure(seed, every)
    print(*sorted(records, key=lambda record: -record["ratio"])[:8], sep="\n")
    print("largest gap:", max(record["gap"] for record in records))
    save("ties", records, options.publish, repetitions=options.repetitions)
