"""What users stored with a released version opens whole. Never write these files again."""

import copy
import io
import pickle
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
import scipy
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import fqrc
from fqrc import FunctionalQuantileRegressor as Regressor

SAVED = Path(__file__).parent / "saved"
FIRST = ["default", "fourier", "terms"]
SECOND = [*FIRST, "kinds", "series"]
RELEASES = {"19a0101": FIRST, "4217ae9": SECOND, "9f4c388": [*SECOND, "bent", "profile"]}
MODELS = [(release, name) for release, names in RELEASES.items() for name in names]
pytestmark = pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")


def unpickle(release, name):
    for library, wrote in ((np, "2.4"), (scipy, "1.17"), (sklearn, "1.9")):
        if np.lib.NumpyVersion(library.__version__) < f"{wrote}.0":
            pytest.skip(f"written with {library.__name__} {wrote}, which is newer than this one")
    if release == "19a0101" and np.lib.NumpyVersion(scipy.__version__) >= "1.18.0.dev0":
        pytest.skip("holds a BSpline of SciPy 1.17, which this SciPy cannot read")
    return pickle.loads((SAVED / release / f"{name}.pickle").read_bytes())


def results_of_curves(model, X, t):
    term = next(iter(model.slopes_))
    return {
        "predict": model.predict(X),
        "quantile_interval": model.quantile_interval(X),
        "slope_interval": model.slope_interval(t, term=term),
        "simultaneous": model.slope_interval(t, simultaneous=True, term=term),
        "covariance": model.covariance_,
    }


def with_other_columns(X):
    row = np.arange(len(X))
    X = X.assign(open=row % 3 == 0, angle=(row * 0.37) % 6)
    return X.assign(town=np.array(["Aarhus", "Køge", "Odense"])[row % 7 % 3], shelf=row % 11)


def p_values(model):
    return [row["p_value"] for row in model.summary().table if row["p_value"] is not None]


def results_of_a_bounded_surface(model, X):
    at = np.array([[-1.0], [0.5]]), np.array([0.2, 0.7])
    return {
        "predict": model.predict(X),
        "predict_cdf": model.predict_cdf(X, [[0.0, 1.0, 3.0]]),
        "quantile_interval": model.quantile_interval(X),
        "surface": model.effects_["bent"](*at),
        "surface_interval": model.effect_interval(at, term="bent"),
        "smooth": model.effects_["c24[Køge]"]([-1.0, 1.0]),
        "p_values": p_values(model),
    }


def results_of_a_response_curve(model, X):
    s = np.array([0.0, 5.0, 18.0])
    return {
        "predict": model.predict(X),
        "predict_interval": model.predict_interval(X, 0.8, simultaneous=True),
        "predict_cdf": model.predict_cdf(X, 0.5),
        "quantile_interval": model.quantile_interval(X),
        "intercept": model.intercept_(s),
        "surface": model.slopes_["past"](s, 0.3),
        "concurrent": model.effect_interval(s, term="same", simultaneous=True),
        "factor": model.effect_interval(s, term="town[Odense]"),
        "p_values": p_values(model),
    }


def results_of_every_kind(model, X):
    return {
        "predict": model.predict(X),
        "predict_interval": model.predict_interval(X, 0.8),
        "predict_cdf": model.predict_cdf(X, 0.5),
        "quantile_interval": model.quantile_interval(X),
        "smooth": model.effect_interval([-1.0, 0.0, 2.0], term="c24"),
        "factor": model.effect_interval(["Aarhus", "Odense"], term="town"),
        "equal_slopes": model.test_equal_slopes("c24"),
        "p_values": p_values(model),
        "covariance": model.covariance_,
        "offsets": model.offsets_,
    }


RESULTS = {
    "kinds": results_of_every_kind,
    "series": results_of_every_kind,
    "bent": results_of_a_bounded_surface,
    "profile": results_of_a_response_curve,
}
ROWS = {"bent": "1,500", "profile": "1,200"}


def assert_as_released(model, release, name):
    expected = dict(np.load(SAVED / release / "expected.npz"))
    X, t = expected["X"], expected["t"]
    X = X if name in ("default", "fourier") else pd.DataFrame(X).add_prefix("c")
    if name in FIRST:
        found = results_of_curves(model, X, t)
    else:
        found = RESULTS[name](model, with_other_columns(X))
    assert {f"{name}.{key}" for key in found} == {k for k in expected if k.startswith(f"{name}.")}
    for key, value in found.items():
        assert_allclose(value, expected[f"{name}.{key}"], rtol=1e-9, atol=1e-9, err_msg=key)
    if release == "19a0101":
        cautious = model.slope_interval(t, term=next(iter(model.slopes_)), cautious=True)
        assert_allclose(cautious, found["slope_interval"])
    assert f"rows: {ROWS.get(name, '12,000')}" in model.summary()
    assert clone(model).get_params().keys() == type(model)().get_params().keys()


@pytest.mark.parametrize(("release", "name"), MODELS)
@pytest.mark.parametrize("kind", ["file", "pickle"])
def test_a_released_model_gives_its_numbers_also_when_stored_again(release, name, kind, tmp_path):
    path = SAVED / release / f"{name}.fqrc"
    model = fqrc.load(path) if kind == "file" else unpickle(release, name)
    assert_as_released(model, release, name)
    model.save(tmp_path / "again")
    assert_as_released(fqrc.load(tmp_path / "again"), release, name)
    assert_as_released(pickle.loads(pickle.dumps(model)), release, name)


@pytest.mark.parametrize("release", RELEASES)
def test_a_released_pipeline(release):
    expected = np.load(SAVED / release / "expected.npz")
    found = unpickle(release, "pipeline").predict(expected["X"])
    assert_allclose(found, expected["pipeline.predict"], rtol=1e-9)


@pytest.mark.parametrize(("release", "name"), MODELS)
def test_a_pickle_names_only_public_classes(release, name):
    named = set()

    class Spy(pickle.Unpickler):
        def find_class(self, module, name):
            if not module.startswith(("numpy", "builtins")):
                named.add(name)
            return super().find_class(module, name)

    model = fqrc.load(SAVED / release / f"{name}.fqrc")
    Spy(io.BytesIO(pickle.dumps(model))).load()
    assert type(model).__name__ in named
    assert named <= set(fqrc.__all__)


def test_copies_keep_the_fit_and_a_users_own_attributes(curves, tmp_path):
    model = Regressor().fit(curves.X, curves.y)
    model.note = "mine"
    joblib.dump(model, tmp_path / "model")
    for other in (copy.deepcopy(model), joblib.load(tmp_path / "model", mmap_mode="r")):
        assert vars(other).keys() == vars(model).keys()
        assert_array_equal(other.quantile_interval(curves.X), model.quantile_interval(curves.X))


def test_a_pickle_from_a_later_release_is_refused(curves):
    state = Regressor().fit(curves.X, curves.y).__getstate__()
    state["_document"]["version"] += 1
    with pytest.raises(ValueError, match="Upgrade fqrc"):
        Regressor().__setstate__(state)
