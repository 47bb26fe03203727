"""The paper's solver, penalised iteratively reweighted least squares, as a baseline."""

import numpy as np

CHUNK = 20_000


def pirls(design, y, quantile, weights, penalty, tolerance=1e-6, max_steps=200):
    """Stops when a step gains less than ``tolerance`` of the objective.

    The row weights are |ψ| / |r|. The paper halves them, which doubles λ.
    """
    working, last = weights, np.inf
    for _ in range(max_steps):
        gram, moment = penalty.copy(), np.zeros(design.shape[1])
        for start in range(0, len(y), CHUNK):
            rows = slice(start, start + CHUNK)
            roots = np.sqrt(working[rows])
            scaled = design[rows] * roots[:, None]
            gram += scaled.T @ scaled
            moment += (y[rows] * roots) @ scaled
        coef = np.linalg.solve(gram, moment)
        residuals = y - design @ coef
        pulls = weights * np.abs(quantile - (residuals < 0))
        value = pulls @ np.abs(residuals) + coef @ penalty @ coef / 2
        if last - value < tolerance * value:
            break
        working, last = pulls / np.maximum(np.abs(residuals), 1e-6), value
    return coef
