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

FOLDER = Path(__file__).parent / "saved" / "19a0101"
EXPECTED = dict(np.load(FOLDER / "expected.npz"))
NAMES = ["default", "fourier", "terms"]
pytestmark = pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")


def unpickle(name):
    for library, wrote in ((np, "2.4"), (scipy, "1.17"), (sklearn, "1.9")):
        if np.lib.NumpyVersion(library.__version__) < f"{wrote}.0":
            pytest.skip(f"written with {library.__name__} {wrote}, which is newer than this one")
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


def assert_as_released(model, name):
    X, t, term = EXPECTED["X"], EXPECTED["t"], next(iter(model.slopes_))
    X = pd.DataFrame(X).add_prefix("c") if name == "terms" else X
    found = {
        "predict": model.predict(X),
        "quantile_interval": model.quantile_interval(X),
        "slope_interval": model.slope_interval(t, term=term),
        "simultaneous": model.slope_interval(t, simultaneous=True, term=term),
        "covariance": model.covariance_,
    }
    for key, value in found.items():
        assert_allclose(value, EXPECTED[f"{name}.{key}"], rtol=1e-9, atol=1e-9, err_msg=key)
    assert_allclose(model.slope_interval(t, term=term, cautious=True), found["slope_interval"])
    assert "rows: 12,000" in model.summary()
    assert clone(model).get_params().keys() == Regressor().get_params().keys()


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("kind", ["file", "pickle"])
def test_a_released_model_gives_its_numbers_also_when_stored_again(name, kind, tmp_path):
    model = fqrc.load(FOLDER / f"{name}.fqrc") if kind == "file" else unpickle(name)
    assert_as_released(model, name)
    model.save(tmp_path / "again")
    assert_as_released(fqrc.load(tmp_path / "again"), name)
    assert_as_released(pickle.loads(pickle.dumps(model)), name)


def test_a_released_pipeline():
    found = unpickle("pipeline").predict(EXPECTED["X"])
    assert_allclose(found, EXPECTED["pipeline.predict"], rtol=1e-9)


@pytest.mark.parametrize("name", NAMES)
def test_a_pickle_names_only_public_classes(name):
    named = set()

    class Spy(pickle.Unpickler):
        def find_class(self, module, name):
            if not module.startswith(("numpy", "builtins")):
                named.add(name)
            return super().find_class(module, name)

    Spy(io.BytesIO(pickle.dumps(fqrc.load(FOLDER / f"{name}.fqrc")))).load()
    assert "FunctionalQuantileRegressor" in named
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
