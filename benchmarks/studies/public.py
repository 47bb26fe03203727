"""Held-out losses and times beside boosting, and standard errors beside the cluster bootstrap."""

import contextlib
import io
import itertools
import runpy
import sys
import tempfile
import time
import warnings

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.metrics import mean_pinball_loss
from sklearn.model_selection import KFold

import fqrc
from benchmarks.common import ROOT, data_folder, parser, run_all, save

# Each example's data, response, weights, and the columns beside its curve.
EXAMPLES = {
    "nhanes": ("nhanes", "bmi", "weight", ["age", "sex", "race"]),
    "households": ("households/households.npz", "peak", None, ["weekday"]),
    "pjm": ("pjm/PJME_hourly.csv", "peak", None, ["weekday", "season"]),
}


def example(name):
    """The variables that an example leaves."""
    sys.argv[1:], arguments = [str(data_folder().resolve() / EXAMPLES[name][0])], sys.argv[1:]
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        found = runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    sys.argv[1:] = arguments
    return found


def against_boosting(name):
    found, (_, y, weight, others) = example(name), EXAMPLES[name]
    fitted, held_out, losses = found["fitted"], found["held_out"], []
    began = time.perf_counter()
    clone(found["model"]).fit(fitted, fitted[y], fitted.get(weight))
    seconds = time.perf_counter() - began
    tables = []
    for own in (fitted, held_out):
        curve = own[[label for label in own.columns if isinstance(label, int)]].to_numpy()
        # With weights, binning 1,440 columns takes it many minutes, so it gets hourly means.
        curve = curve.reshape(len(own), 24, -1).mean(axis=2) if weight else curve
        tables.append(np.c_[curve, pd.get_dummies(own[others]).to_numpy(float)])
    began = time.perf_counter()
    for quantile in found["model"].quantile:
        trees = HistGradientBoostingRegressor(loss="quantile", quantile=quantile, random_state=0)
        predicted = trees.fit(tables[0], fitted[y], fitted.get(weight)).predict(tables[1])
        options = {"alpha": quantile, "sample_weight": held_out.get(weight)}
        losses.append(mean_pinball_loss(held_out[y], predicted, **options))
    theirs = {"boosting": np.mean(losses), "boosting_seconds": time.perf_counter() - began}
    return {"data": name, "loss": found["held"].check_loss.mean(), "seconds": seconds} | theirs


def soil():
    table = pd.read_csv(data_folder() / "soil" / "soil.csv.gz").dropna(subset="Ciso")
    X, y, found = table.filter(like="nm").to_numpy(), table["Ciso"].to_numpy(), np.zeros((2, 2))
    for fitted, held_out in KFold(5, shuffle=True, random_state=0).split(X):
        for k, options in enumerate([{}, {"n_interior_knots": "auto", "penalty_order": "auto"}]):
            began = time.perf_counter()
            model = fqrc.FunctionalQuantileRegressor([0.1, 0.5, 0.9], **options)
            model.fit(X[fitted], y[fitted])
            found[k, 1] += time.perf_counter() - began
            found[k, 0] += model.evaluate(X[held_out], y[held_out]).check_loss.mean()
    return dict(zip(("loss", "time"), found[1] / found[0], strict=True))


def _grouped(name):
    if name == "households":
        days = example(name)["fitted"]
        return days[list(range(96))].to_numpy(), days["peak"].to_numpy(), days["home"].to_numpy()
    days = np.load(data_folder() / "nhanes" / "days.npz")
    bmi = pd.read_csv(data_folder() / "nhanes" / "people.csv").set_index("seqn")["bmi"]
    return days["milli_log_count"] / 1000, bmi[days["seqn"]].to_numpy(), days["seqn"]


def bootstrap(name, quantile, repetitions):
    """Of the slope along its grid, with λ held at its chosen value."""
    warnings.simplefilter("ignore", fqrc.FitWarning)
    X, y, groups = _grouped(name)
    model, t = fqrc.FunctionalQuantileRegressor(quantile, method="full"), np.linspace(0, 1, 50)
    model.set_params(smoothing=model.fit(X, y, groups=groups).smoothing_)
    lower, upper = model.fit(X, y, groups=groups).slope_interval(t)
    codes, rng, slopes = np.unique(groups, return_inverse=True)[1], np.random.default_rng(0), []
    for _ in range(repetitions):
        counts = np.bincount(rng.integers(codes.max() + 1, size=codes.max() + 1), None, len(y))
        slopes.append(model.fit(X, y, counts[codes]).slope_(t))
    ratios = np.std(slopes, axis=0, ddof=1) / ((upper - lower) / 2 / 1.96)
    return {"data": name, "quantile": quantile, "ratio": np.median(ratios)}


def clustered_peer(quantile):
    """fqrc's clustered standard errors over pyfixest's, on scalars."""
    import pyfixest

    rng, groups = np.random.default_rng(0), np.arange(20_000) // 20
    values = rng.normal(size=(20_000, 4)) + rng.normal(size=(1000, 4))[groups]
    table = pd.DataFrame(values, columns=list("abcy")).assign(group=groups)
    theirs = pyfixest.quantreg("y ~ a + b + c", table, quantile=quantile, vcov={"CRV1": "group"})
    model = fqrc.FunctionalQuantileRegressor(
        quantile, method="full", terms=[fqrc.Scalars(list("abc"))]
    )
    ours = np.sqrt(np.diag(model.fit(table, table["y"], groups="group").covariance_))
    return ours / theirs.se()[["a", "b", "c", "Intercept"]].to_numpy()


if __name__ == "__main__":
    options = parser(__doc__, repetitions=150).parse_args()
    warnings.simplefilter("ignore")
    notes = {"repetitions": options.repetitions}
    save("boosting", list(map(against_boosting, EXAMPLES)), options.publish, soil=soil())
    with contextlib.suppress(ImportError):
        notes["pyfixest"] = np.concatenate([clustered_peer(own) for own in (0.1, 0.5, 0.9)])
    cases = itertools.product(("nhanes", "households"), (0.1, 0.5, 0.9), [options.repetitions])
    save("bootstrap", run_all(bootstrap, list(cases)), options.publish, **notes)
