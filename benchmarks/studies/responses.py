"""Curves as responses: what smoothing along s gains, and whether the bands and tests hold."""

import warnings

import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtri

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
# The "ratio" that release 0.3 had in each of those settings, for the effect and for the surface, on
# the same 200 seeds. That release smoothed with no limit on how far a point moves.
RELEASE_RATIOS = [
    (0.59279, 0.6407),
    (0.73533, 0.67594),
    (0.53856, 0.58189),
    (0.61759, 0.71348),
    (0.71705, 0.70057),
    (0.7461, 0.7069),
]
# What smoothing along s finds hard: the truth, the rows, the points and the quantile.
HARD_SETTINGS = [
    ("step", 200, 48, 0.5),
    ("onset", 200, 48, 0.5),
    ("spike", 200, 48, 0.5),
    ("bump", 200, 48, 0.5),
    ("quiet night", 300, 48, 0.1),
    ("night of zeros", 300, 48, 0.1),
    ("smooth", 500, 48, 0.9),
    ("smooth", 100, 96, 0.95),
    ("smooth", 500, 96, 0.99),
    ("smooth", 40, 24, 0.5),
    ("smooth", 20, 24, 0.5),
]
# The night ends at this s. A quiet one has this share of the day's noise. In a night of zeros, only
# this share of y is not 0.
DAWN = 0.3
QUIET = 1e-3
AWAKE = 0.1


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


def hard_effect(truth, s):
    onset = s[len(s) * 3 // 10]
    shapes = {
        "step": 1.0 * (s >= onset),
        "onset": (s >= onset) * np.exp(-8 * np.abs(s - onset)),
        "spike": 1.0 * (s == onset),
        "bump": np.exp(-(((s - 0.47) / 0.085) ** 2)),
        "quiet night": 1.0 * (s >= DAWN),
        "night of zeros": 1.0 * (s >= DAWN),
        "smooth": np.sin(3 * s),
    }
    return shapes[truth]


def simulate_hard(truth, n, s, quantile, rng):
    """X, the curves and their true quantiles. Only the first of two covariates has an effect."""
    X = rng.normal(size=(n, 2)) * [0.5, 1]
    errors = lfilter([0.91**0.5], [1, -0.3], rng.normal(size=(n, 20 + len(s))), axis=1)[:, 20:]
    night = (s < DAWN) & ("night" in truth)
    centre = X[:, :1] * hard_effect(truth, s)
    if "night" in truth:
        centre += 8 * ~night
    scale = np.where(night, QUIET, 1)
    Y = centre + scale * errors
    quantiles = centre + scale * ndtri(quantile)
    if truth == "night of zeros":
        Y[:, night] = rng.random((n, night.sum())) < AWAKE
        quantiles[:, night] = 0
    return X, Y, quantiles


def holds(band, truth):
    """A band of no width may miss by rounding."""
    return (band[0] - 1e-9 <= truth) & (truth <= band[1] + 1e-9)


def losses_by_point(model, X, Y, quantile):
    residuals = Y - model.predict(X)
    return np.mean(residuals * (quantile - (residuals < 0)), axis=0)


def hard_repetition(truth, n, n_points, quantile, seed):
    rng = np.random.default_rng(seed)
    s = np.linspace(0, 1, n_points)
    X, Y, _ = simulate_hard(truth, n, s, quantile, rng)
    X_new, Y_new, quantiles = simulate_hard(truth, N_NEW, s, quantile, rng)
    model = fqrc.FunctionalResponseRegressor(quantile, terms=TERMS[:1])
    separate = fqrc.FunctionalResponseRegressor(quantile, terms=TERMS[:1], response_smoothing=0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fqrc.FitWarning)
        model.fit(X, Y)
        whole = model.effect_interval(s, term="x0", simultaneous=True)
        pointwise = model.effect_interval(s, term="x0")
        of_quantiles = model.quantile_interval(X_new)
    warned = bool(caught)
    simultaneous = holds(whole, hard_effect(truth, s)).all()
    interval = holds(of_quantiles, quantiles).mean()
    return {
        "simultaneous": simultaneous,
        "pointwise": holds(pointwise, hard_effect(truth, s)),
        "quantile_interval": interval,
        "warned": warned,
        "simultaneous or warned": max(simultaneous, warned),
        "quantile_interval or warned": max(interval, warned),
        "loss": losses_by_point(model, X_new, Y_new, quantile),
        "separate loss": losses_by_point(separate.fit(X, Y), X_new, Y_new, quantile),
    }


def hard_study(truth, n, n_points, quantile, repetitions):
    warnings.simplefilter("ignore", fqrc.FitWarning)
    each = [hard_repetition(truth, n, n_points, quantile, seed) for seed in range(repetitions)]
    means = {key: np.mean([found[key] for found in each], axis=0) for key in each[0]}
    ratios = means.pop("loss") / means.pop("separate loss")
    by_point = means.pop("pointwise")
    setting = {"truth": truth, "rows": n, "points": n_points, "quantile": quantile}
    pointwise = {"pointwise": by_point.mean(), "worst pointwise": by_point.min()}
    return setting | means | pointwise | {"worst loss": ratios.max()}


def against_release(rows):
    """The separate fits are the release's, so the ratio of two ratios is that of the errors."""
    setting = ("rows", "points", "quantile", "dependence", "of")
    return [
        {key: row[key] for key in setting} | {"release": row["ratio"] / ratio}
        for row, ratio in zip(rows, np.ravel(RELEASE_RATIOS), strict=True)
    ]


if __name__ == "__main__":
    options = parser(__doc__, repetitions=200).parse_args()
    count = options.repetitions
    hard = run_all(hard_study, [(*setting, count) for setting in HARD_SETTINGS])
    print(*hard, sep="\n")
    save("responses-hard", hard, options.publish, repetitions=count)

    found = run_all(study, [(*setting, count) for setting in SETTINGS])
    rows = [row for pair in found for row in pair]
    held = run_all(whole_curves, [(n, count // 4) for n in (100, 500)])
    errors = against_release(rows)
    print(*rows, *held, *errors, sep="\n")
    save("responses-release", errors, options.publish, repetitions=count)
    save("responses", rows, options.publish, repetitions=count, whole_curves=held)
