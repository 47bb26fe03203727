"""Curves as responses: what smoothing along s gains, and whether the bands and tests hold."""

import warnings

import numpy as np
from scipy.signal import lfilter

import fqrc
from benchmarks.common import parser, run_all, save

GRID, N_NEW = np.linspace(0, 1, 30), 2000
TERMS = [
    fqrc.Scalars([0, 1]),
    fqrc.Curve(slice(2, 32), "curve", n_interior_knots=8),
    fqrc.Curve(slice(32, 62), "null curve", n_interior_knots=8),
]
# Rows, points, the quantile, and how the rows depend on one another.
SETTINGS = [
    (300, 48, 0.5, None),
    (1000, 24, 0.5, None),
    (1000, 48, 0.9, None),
    (600, 48, 0.5, "groups"),
    (1000, 24, 0.9, "groups"),
    (1000, 24, 0.5, "time"),
]
GROUP_ROWS = 10


def effect(s):
    return np.sin(2 * np.pi * s) + s


def surface(s, t):
    return 3 * np.cos(np.pi * (s - t)) * np.sin(np.pi * t)


def simulate(n, n_points, dependence, seed):
    """A third of the errors' variance is common to a curve, and the rest is rough along it."""
    rng, s = np.random.default_rng(seed), np.linspace(0, 1, n_points)

    def normals(width):
        values = rng.normal(size=(n, width))
        if dependence == "groups":
            shared = rng.normal(size=(n // GROUP_ROWS, width)).repeat(GROUP_ROWS, axis=0)
            return (values + shared) / 2**0.5
        return lfilter([0.8], [1, -0.6], values, axis=0) if dependence else values

    splines = fqrc.SplineBasis(8)(GRID).T
    X = np.hstack([normals(2), 2 * normals(12) @ splines, 2 * normals(12) @ splines])
    rough = lfilter([0.95], [1, -0.3], normals(n_points), axis=1)
    signal = np.trapezoid(X[:, None, 2:32] * surface(s[:, None], GRID), GRID)
    tags = {"groups": np.arange(n) // GROUP_ROWS, "time": np.arange(n)}
    Y = X[:, :1] * effect(s) + signal + 0.7 * normals(1) + rough
    return X, Y, {dependence: tags[dependence]} if dependence else {}


def repetition(n, n_points, quantile, dependence, seed):
    (X, Y, tags), s = simulate(n, n_points, dependence, seed), np.linspace(0, 1, n_points)
    model = fqrc.FunctionalResponseRegressor(quantile, terms=TERMS).fit(X, Y, **tags)
    separate = fqrc.FunctionalResponseRegressor(
        quantile, terms=TERMS, smoothing=model.smoothing_, response_smoothing=0
    ).fit(X, Y)
    found = {}
    for name, term, at, truth in [
        ("effect", "x0", (s,), effect(s)),
        ("surface", "curve", (s[:, None], GRID), surface(s[:, None], GRID)),
    ]:
        for key, fitted in (("error", model), ("separate error", separate)):
            values = (fitted.effects_ | fitted.slopes_)[term](*at)
            found[f"{name} {key}"] = np.sqrt(np.mean((values - truth) ** 2))
        for key, summarise in (("pointwise", np.mean), ("simultaneous", np.all)):
            where = at if len(at) > 1 else at[0]
            lower, upper = model.effect_interval(where, 0.95, term, key == "simultaneous")
            found[f"{name} {key}"] = summarise((lower <= truth) & (truth <= upper))
    p_values = {row["term"]: row["p_value"] for row in model.summary().table}
    return found | {
        "effect size": p_values["x1"] < 0.05,
        "surface size": p_values["null curve"] < 0.05,
    }


def study(n, n_points, quantile, dependence, repetitions):
    warnings.simplefilter("ignore", fqrc.FitWarning)
    each = [repetition(n, n_points, quantile, dependence, seed) for seed in range(repetitions)]
    means = {key: np.mean([found[key] for found in each]) for key in each[0]}
    setting = {"rows": n, "points": n_points, "quantile": quantile, "dependence": dependence}
    return [
        setting
        | {"of": name, "ratio": means[f"{name} error"] / means[f"{name} separate error"]}
        | {key: means[f"{name} {key}"] for key in ("pointwise", "simultaneous", "size")}
        for name in ("effect", "surface")
    ]


def whole_curves(n_held_out, repetitions):
    """The share of new curves that the calibrated interval at 0.9 holds."""
    shares = []
    for seed in range(repetitions):
        X, Y, _ = simulate(500 + n_held_out + N_NEW, 24, None, seed)
        model = fqrc.FunctionalResponseRegressor([0.05, 0.95], terms=TERMS[:2]).fit(
            X[:500], Y[:500]
        )
        model.calibrate(X[500:-N_NEW], Y[500:-N_NEW])
        lower, upper = model.predict_interval(X[-N_NEW:], 0.9, simultaneous=True)
        shares.append(((lower <= Y[-N_NEW:]) & (Y[-N_NEW:] <= upper)).all(axis=1).mean())
    return {"held_out": n_held_out, "share": np.mean(shares)}


if __name__ == "__main__":
    options = parser(__doc__, repetitions=200).parse_args()
    found = run_all(study, [(*setting, options.repetitions) for setting in SETTINGS])
    rows = [row for pair in found for row in pair]
    held = run_all(whole_curves, [(n, options.repetitions // 4) for n in (100, 500)])
    print(*rows, *held, sep="\n")
    save("responses", rows, options.publish, repetitions=options.repetitions, whole_curves=held)
