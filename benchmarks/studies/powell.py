"""Bounded fits against the best of quantreg's Powell fit, from its own start and 20 random ones.

Needs R with quantreg. The first problems' best objectives are kept for the tests.
"""

import json
import subprocess
import tempfile
import warnings

import numpy as np

import fqrc
from benchmarks.common import ROOT, parser, run_all, save
from tests.problems import censored_problem

TESTED = 24
SCRIPT = """
suppressMessages(library(quantreg)); given <- commandArgs(TRUE); tau <- as.numeric(given[2])
data <- as.matrix(read.table(given[1])); y <- data[, 1]; X <- cbind(1, data[, -1]); set.seed(1)
loss <- function(b) { r <- y - pmax(0, X %*% b); sum(r * (tau - (r < 0))) }
from <- function(...) tryCatch(
  loss(suppressWarnings(crq.fit.pow(X, y, 0 * y, tau, ...))$coefficients), error = function(e) Inf)
starts <- replicate(20, { h <- sample(which(y > 0), ncol(X)); solve(X[h, ], y[h]) })
cat(sprintf("%.12g", min(from(), apply(starts, 2, function(b) from(start = b)), na.rm = TRUE)))
"""


def compare(seed):
    warnings.simplefilter("ignore", fqrc.FitWarning)
    X, y, quantile = censored_problem(seed)
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(data := f"{folder}/data", np.c_[y, X])
        with open(script := f"{folder}/powell.R", "w") as file:
            file.write(SCRIPT)
        best = float(subprocess.check_output(["Rscript", script, data, str(quantile)]))
    terms = [fqrc.Scalars(slice(None))]
    model = fqrc.FunctionalQuantileRegressor(quantile, terms=terms, bounds=(0, None)).fit(X, y)
    return best, model.objective_ / best


if __name__ == "__main__":
    options = parser(__doc__, repetitions=100).parse_args()
    best, ratios = zip(*run_all(compare, [(k,) for k in range(options.repetitions)]), strict=True)
    print(np.sort(ratios)[[0, -3, -2, -1]], np.argsort(ratios)[-3:])
    save("powell", [{"seed": k, "ratio": r} for k, r in enumerate(ratios)], options.publish)
    if options.publish:
        (ROOT / "tests" / "fitting" / "powell.json").write_text(json.dumps(best[:TESTED]) + "\n")
