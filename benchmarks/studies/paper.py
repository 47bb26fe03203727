"""The paper's studies: Figures 1 to 3 on simulated curves, and 4 to 6 on the Beijing data.

As in the paper there is no intercept, and all methods share one data set, basis and λ,
so only the draws are repeated. The probabilities are computed once, as they do not
change between repetitions.
"""

import itertools

import numpy as np
from scipy.stats import cauchy, norm

import fqrc
from benchmarks.common import POINTS, data_folder, distance, mean_and_error, parser, run_all, save
from fqrc._solvers.dense import solve_dense
from fqrc._solvers.penalty import Penalty
from fqrc._solvers.problem import Problem

SIZES = (600, 800, 1000, 1200, 1400, 1600)
BEIJING_SIZES = (500, 1000, 1500, 2000, 2500, 3000)
# The paper gives λ only for its Table 2. The same value is used throughout.
SMOOTHING = 0.001


def repeated_fits(design, y, quantile, penalty, start, chances, size, repetitions):
    """The coefficients of (3.1), one row a repetition."""
    sampler, penalty = fqrc.AliasSampler(chances), Penalty.from_matrix(penalty, len(start))
    rng, coefs = np.random.default_rng(size), []
    for _ in range(repetitions):
        rows, repeats = np.unique(sampler.draw(size, rng), return_counts=True)
        problem = Problem(
            design[rows], y[rows], repeats / (size * chances[rows]), quantile, penalty
        )
        coefs.append(solve_dense(problem, start=start).coef)
    return np.array(coefs)


def _summary(**values):
    pairs = {name: mean_and_error(each) for name, each in values.items()}
    return {
        name + end: pair[k] for name, pair in pairs.items() for k, end in enumerate(("", "_error"))
    }


def simulation(curves, errors, quantile, repetitions, sizes=SIZES, n=100_000):
    data = fqrc.datasets.make_curves(
        n + 1000, curves=curves, errors=errors, quantile=quantile, random_state=0
    )
    basis = fqrc.SplineBasis(18)
    design, test = np.split(basis.project(data.X), [n])
    y, penalty = data.y[:n], SMOOTHING * basis.penalty()
    full = fqrc.solve(design, y, quantile, penalty=penalty).coef
    full_error = np.sum((test @ full - data.signal[n:]) ** 2)

    law = cauchy if errors == "cauchy" else norm
    density = np.full(n, law.pdf(law.ppf(quantile)))
    if errors == "hetero":
        density /= np.mean(np.abs(data.X[:n]) * (data.grid + 1), axis=1)
    hessians = {"uniform": None, "flopt": None, "faopt": (design.T * density) @ design + penalty}

    rows = []
    for (method, hessian), size in itertools.product(hessians.items(), sizes):
        chances = fqrc.sampling_probabilities(design, method, hessian)
        coefs = repeated_fits(design, y, quantile, penalty, full, chances, size, repetitions)
        found = _summary(
            imse=distance(coefs @ basis(POINTS).T, data.slope(POINTS)),
            efficiency=np.sum((coefs @ test.T - data.signal[n:]) ** 2, axis=1) / full_error,
        )
        rows.append(
            {
                "curves": curves,
                "errors": errors,
                "quantile": quantile,
                "method": method,
                "size": size,
            }
            | found
        )
    return rows


def beijing(quantile, method, repetitions):
    data = fqrc.datasets.load_beijing(data_folder() / "beijing")
    order = np.random.default_rng(0).permutation(len(data.y))
    n = round(0.8 * len(order))
    basis = fqrc.SplineBasis(int(np.ceil(n**0.25)))
    design, test = np.split(basis.project(data.X[order], n_fourier=15), [n])
    y, penalty = data.y[order[:n]], SMOOTHING * basis.penalty()
    full = fqrc.solve(design, y, quantile, penalty=penalty).coef
    chances, rows = fqrc.sampling_probabilities(design, method), []
    for size in BEIJING_SIZES:
        errors = (
            repeated_fits(design, y, quantile, penalty, full, chances, size, repetitions) - full
        )
        found = _summary(
            imse=distance(errors @ basis(POINTS).T, 0),
            efficiency=np.sum((errors @ test.T) ** 2, axis=1) / np.sum((test @ full) ** 2),
        )
        rows.append({"quantile": quantile, "method": method, "size": size} | found)
    return rows


if __name__ == "__main__":
    options = parser(__doc__, repetitions=1000).parse_args()
    data_folder()
    laws = (("normal", "t3", "t2"), ("normal", "cauchy", "hetero"))
    for name, study, factors in [
        ("paper-beijing", beijing, ((0.5, 0.75), ("uniform", "flopt"))),
        ("paper-simulation", simulation, (*laws, (0.5, 0.75))),
    ]:
        rows = run_all(study, list(itertools.product(*factors, [options.repetitions])))
        save(name, itertools.chain(*rows), options.publish, repetitions=options.repetitions)
