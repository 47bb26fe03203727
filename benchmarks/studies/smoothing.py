"""IMSE with smoothing="auto" and "gacv", over that of the best fixed λ."""

import warnings
from dataclasses import replace

import numpy as np

import fqrc
from benchmarks.common import POINTS, distance, mean_and_error, parser, run_all, save
from benchmarks.studies.settings import Trial, describe, grid
from fqrc._solvers.dense import solve_dense
from fqrc._solvers.problem import Problem

# Every half decade of λ a row, from no smoothing to a straight line.
EXPONENTS = np.arange(-11, -0.9, 0.5)
SCOUTS = 8


def errors_of_fixed(trial, model, exponents):
    """On the rows that ``model`` fitted, without drawing and projecting them again."""
    design, data = model._fitted.model.design, trial.data
    rows, weights = model.subsample_indices_, model.subsample_weights_
    if rows is None:
        rows, weights = (
            slice(None),
            np.ones(trial.n_rows) if trial.weights is None else trial.weights,
        )
    projected = data.X[rows] @ design.operator.matrix + design.operator.bias
    problem = Problem(projected, data.y[rows], weights, trial.quantile, None)
    splines, coef, errors = design.terms[0].basis(POINTS), None, []
    for exponent in exponents:
        penalty = design.penalty(np.array([trial.n_rows * 10**exponent]))
        coef = solve_dense(replace(problem, penalty=penalty), start=coef).coef
        errors.append(distance(splines @ coef[:-1], data.slope(POINTS)))
    return errors


def study(setting, repetitions, gacv_repetitions=0):
    warnings.simplefilter("ignore", fqrc.FitWarning)
    exponents, fixed, auto, gacv = EXPONENTS, [], [], []
    for repetition in range(repetitions):
        trial = Trial(setting, repetition)
        model, truth = trial.fit("auto"), trial.data.slope(POINTS)
        auto.append(distance(model.slope_(POINTS), truth))
        fixed.append(errors_of_fixed(trial, model, exponents))
        if repetition < gacv_repetitions:
            gacv.append(distance(trial.fit("gacv").slope_(POINTS), truth))
        if len(fixed) in (SCOUTS, 4 * SCOUTS):
            # Drop the λ that are clearly not the best, judged on paired differences.
            excess, error = mean_and_error(
                fixed - np.array(fixed)[:, [np.mean(fixed, axis=0).argmin()]]
            )
            keep = excess <= 4 * error + 0.02 * np.mean(auto)
            keep[:-1] &= np.abs(np.diff(np.mean(fixed, axis=0))) > 1e-3 * np.mean(auto)
            keep[np.mean(fixed, axis=0).argmin()] = True
            exponents, fixed = exponents[keep], np.array(fixed)[:, keep].tolist()
    best = np.array(fixed)[:, np.mean(fixed, axis=0).argmin()]
    ratio = np.mean(auto) / best.mean()
    return describe(setting) | {
        "best": best.mean(),
        "auto": ratio,
        "auto_error": mean_and_error(auto - ratio * best)[1] / best.mean(),
        "gacv": np.mean(gacv) / best[: len(gacv)].mean() if gacv else None,
    }


if __name__ == "__main__":
    options = parser(__doc__, repetitions=120).parse_args()
    settings = grid(("quadratic", "oscillating", "bump"), ("subsample", "full"))
    counts = options.repetitions, options.repetitions // 4
    rows = run_all(study, [(setting, *counts) for setting in settings])
    save("smoothing", rows, options.publish, repetitions=counts[0], gacv_repetitions=counts[1])
