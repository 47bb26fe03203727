"""Spectra against tuned partial least squares, and adaptive penalties on peaks and rare heat."""

import warnings

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d
from scipy.signal import savgol_filter

import fqrc
from benchmarks.common import data_folder, distance, parser, save
from fqrc import Curve, Factor, Smooth, Spectrum
from fqrc import FunctionalQuantileRegressor as Regressor

QUANTILES = np.array([0.1, 0.5, 0.9])
MOST_COMPONENTS = 25
GRID = np.linspace(0, 1, 200)
NEW_ROWS = 2000


def check_loss(errors):
    """For each row, the mean over the quantiles."""
    return np.mean(errors * (QUANTILES - (errors < 0)), axis=1)


def dealt(n_rows, n_folds, seed):
    """For each fold, the rows that are held out."""
    fold = np.random.default_rng(seed).permutation(np.arange(n_rows) * n_folds // n_rows)
    return [fold == number for number in range(n_folds)]


def tasks():
    """Each one's name, spectra and responses, and the held-out rows of each of its splits."""
    folder = data_folder()
    meat = pd.read_csv(folder / "tecator" / "tecator.csv")
    for name in ("Fat", "Protein"):
        spectra = meat.filter(like="nm_").to_numpy()
        yield f"meat, {name.lower()}", spectra, meat[name].to_numpy(), [np.arange(215) >= 172]
    soil = pd.read_csv(folder / "soil" / "soil.csv.gz")
    for name, column in {"carbon": "Ciso", "nitrogen": "Nt", "cation exchange": "CEC"}.items():
        measured = soil.dropna(subset=column)
        spectra = measured.filter(like="nm").to_numpy()
        held_out = measured["train"].to_numpy() == 0
        yield f"soil, {name}", spectra, measured[column].to_numpy(), [held_out]
    dough = np.load(folder / "biscuit" / "biscuit.npz")
    for name, y in zip(("fat", "sucrose", "flour", "water"), dough["Y"].T, strict=True):
        yield f"dough, {name}", dough["X"], y, [~dough["train"]]
    wheat = np.load(folder / "moisture" / "moisture.npz")
    yield "wheat, moisture", wheat["X"], wheat["y"], dealt(len(wheat["y"]), 5, seed=0)


def preprocessings(X):
    def snv(values):
        centred = values - values.mean(axis=1, keepdims=True)
        return centred / centred.std(axis=1, keepdims=True)

    def derivative(values, order):
        return savgol_filter(values, 11, 2, deriv=order)

    first = derivative(X, 1)
    second = derivative(X, 2)
    return [X, snv(X), first, second, derivative(snv(X), 1), snv(first), snv(second)]


def pls_predictions(X, y, new):
    """By NIPALS, with a column for each number of components."""
    new = new - X.mean(axis=0)
    X = X - X.mean(axis=0)
    predicted = np.full(len(new), y.mean())
    y = y - y.mean()
    columns = []
    for _ in range(MOST_COMPONENTS):
        weights = X.T @ y
        scores = X @ weights
        new_scores = new @ weights
        loadings = X.T @ scores / (scores @ scores)
        coefficient = y @ scores / (scores @ scores)
        X -= np.outer(scores, loadings)
        new -= np.outer(new_scores, loadings)
        y = y - coefficient * scores
        predicted = predicted + coefficient * new_scores
        columns.append(predicted)
    return np.column_stack(columns)


def tuned_pls(X, y, held_out):
    """Ten folds choose the preprocessing and the components. Their errors give the quantiles."""
    fitted_y = y[~held_out]
    results = []
    for spectra in preprocessings(X):
        fitted = spectra[~held_out]
        errors = np.vstack(
            [
                fitted_y[fold, None] - pls_predictions(fitted[~fold], fitted_y[~fold], fitted[fold])
                for fold in dealt(len(fitted), 10, seed=1)
            ]
        )
        squares = np.mean(errors**2, axis=0)
        best = squares.argmin()
        centre = pls_predictions(fitted, fitted_y, spectra[held_out])[:, [best]]
        results.append((squares[best], centre + np.quantile(errors[:, best], QUANTILES)))
    return min(results, key=lambda result: result[0])[1]


def against_pls(name, X, y, splits):
    errors = {"pls": [], "curve": [], "spectrum": []}
    for held_out in splits:
        fitted = (X[~held_out], y[~held_out])
        model = Regressor(QUANTILES, terms=[Spectrum(slice(None), "nir")]).fit(*fitted)
        model.calibrate(*fitted, cv=10)
        predictions = {
            "pls": tuned_pls(X, y, held_out),
            "curve": Regressor(QUANTILES).fit(*fitted).predict(X[held_out]),
            "spectrum": model.predict(X[held_out]),
        }
        for key, predicted in predictions.items():
            errors[key].append(y[held_out, None] - predicted)
    losses = {key: check_loss(np.vstack(parts)).mean() for key, parts in errors.items()}
    own = np.vstack(errors["spectrum"])
    return {
        "task": name,
        "rows": len(fitted[1]),
        "steps": ", ".join(model.preprocess_["nir"]) or "none",
        "loss": losses["spectrum"],
        "curve": losses["curve"] / losses["pls"],
        "ratio": losses["spectrum"] / losses["pls"],
        "held": np.mean((own[:, 0] >= 0) & (own[:, -1] <= 0)),
    }


def real_spectra():
    records = [against_pls(*task) for task in tasks()]
    table = pd.DataFrame(records)
    means = {"task": "all ten", "rows": "", "steps": "", "held": table["held"].mean()}
    means |= np.exp(np.log(table[["loss", "curve", "ratio"]]).mean()).to_dict()
    return [*records, means]


def peak(centre, width):
    return np.exp(-0.5 * ((GRID - centre) / width) ** 2)


SLOPES = {
    "sine": np.sin(2 * np.pi * GRID),
    "quadratic": 4 * (GRID - 0.4) ** 2,
    "two peaks": 5 * peak(0.3, 0.015) - 4 * peak(0.7, 0.02),
    "peak on a sine": np.sin(2 * np.pi * GRID) + 6 * peak(0.62, 0.012),
}


def simulated_curves(rng, n_rows):
    """With detail of three widths."""
    curves = np.zeros((n_rows, len(GRID)))
    for size, width in ((1, 20), (0.7, 5), (0.5, 1.5)):
        detail = gaussian_filter1d(rng.normal(size=curves.shape), width, mode="wrap")
        curves += size * detail / detail.std()
    return curves


def simulated(name, n_rows, repetitions):
    slope = SLOPES[name]
    figures = []
    for seed in range(repetitions):
        rng = np.random.default_rng([seed, n_rows])
        X = simulated_curves(rng, n_rows + NEW_ROWS)
        signal = np.trapezoid(X * slope, GRID)
        y = signal + 0.3 * signal.std() * rng.standard_t(5, len(X))
        terms = (Curve(slice(None)), Curve(slice(None), adaptive=True), Spectrum(slice(None)))
        models = [Regressor(terms=[term]).fit(X[:n_rows], y[:n_rows]) for term in terms]
        losses = [np.abs(y[n_rows:] - model.predict(X[n_rows:])).mean() for model in models]
        errors = [distance(model.slope_(GRID), slope) for model in models[:2]]
        bands = [model.slope_interval(GRID) for model in models[:2]]
        covered = [np.mean((lower <= slope) & (slope <= upper)) for lower, upper in bands]
        figures.append([*losses, *errors, *covered])
    means = np.mean(figures, axis=0)
    return {
        "slope": name,
        "rows": n_rows,
        "spectrum loss": means[2] / means[0],
        "error": means[4] / means[3],
        "default coverage": means[5],
        "coverage": means[6],
    }


def chicago(adaptive):
    """Weeks are dealt into five folds in turn. A hot day ends three that average 28 °C or more."""
    days = pd.read_csv(data_folder() / "chicago" / "chicago.csv.gz")
    lags = {f"lag{lag}": days["temp"].shift(lag) for lag in range(22)}
    days = days.assign(**lags)[21:]
    terms = [
        Curve(list(lags), discrete=True, nonlinear=True, adaptive=adaptive),
        Smooth("time", n_interior_knots=110),
        Factor("dow"),
    ]
    model = Regressor(QUANTILES, terms=terms, response_transform="log")
    deaths = days["death"].to_numpy()
    folds = np.arange(len(days)) // 7 % 5
    losses = np.zeros(len(days))
    for number in range(5):
        held_out = folds == number
        model.fit(days[~held_out], deaths[~held_out])
        losses[held_out] = check_loss(deaths[held_out, None] - model.predict(days[held_out]))
    hot = days[["lag0", "lag1", "lag2"]].mean(axis=1).to_numpy() >= 28
    heat, mild = (days[:1].assign(**dict.fromkeys(lags, value)) for value in (31.0, 20.0))
    ratio, lower, upper = np.exp(model.fit(days, deaths).contrast(heat, mild))[:, 0, 1]
    return {
        "penalty": "adaptive" if adaptive else "even",
        "all days": losses.mean(),
        "hot days": losses[hot].mean(),
        "risk": ratio,
        "lower": lower,
        "upper": upper,
    }


if __name__ == "__main__":
    options = parser(__doc__, repetitions=10).parse_args()
    warnings.simplefilter("ignore", fqrc.FitWarning)

    def keep(name, records, **notes):
        print(pd.DataFrame(records).round(4).to_string())
        save(name, records, options.publish, **notes)

    keep("spectra", real_spectra())
    count = options.repetitions
    records = [simulated(name, n_rows, count) for name in SLOPES for n_rows in (200, 1000)]
    keep("adaptive", records, repetitions=count)
    keep("heat", [chicago(adaptive) for adaptive in (False, True)])
