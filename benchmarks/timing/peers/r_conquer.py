import numpy as np

from benchmarks.timing.peers import r

r.require("conquer")


def methods(n):
    return ["smoothed"]


def fit(design, y, quantile, method, threads):
    # conquer adds the intercept itself, and puts it first.
    coef, seconds = r.call("conquer", "conquer(curves, y, tau)$coeff", design, y, quantile, threads)
    return np.roll(coef, -1), seconds
