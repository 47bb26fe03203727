import io
import json
import os
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from sklearn.base import clone

import fqrc
from fqrc import Curve, Scalars
from fqrc import FunctionalQuantileRegressor as Regressor
from fqrc._storage import archive as container
from tests.storage import version_3, version_4
from tests.storage.labelled import labelled_table
from tests.tables import mixed_table

FIXTURES = Path(__file__).parent / "saved"
TERMS = [
    Curve(slice("t0", "t19"), "a", range(20), n_fourier=9),
    Scalars(pd.Index(["t20"])),
    Curve(np.arange(21, 30), smoothing=0.5),
]


@pytest.fixture
def saved(curves, tmp_path):
    Regressor(n_interior_knots=2).fit(curves.X, curves.y).save(tmp_path / "model.fqrc")
    return tmp_path / "model.fqrc"


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"quantile": np.array([0.7, 0.2]), "subsample_size": 700, "random_state": np.int64(3)},
        {"quantile": (0.5,), "terms": TERMS, "missing": "interpolate", "n_interior_knots": 3},
        {"smoothing": "gacv", "grid": np.arange(30) ** 2, "fit_intercept": False},
    ],
)
@pytest.mark.filterwarnings("ignore:.*rough edge")
def test_everything_comes_back_bit_for_bit(curves, tmp_path, options):
    X = pd.DataFrame(curves.X).add_prefix("t")
    model = Regressor(**options).fit(X, curves.y)
    model.save(tmp_path / "model")
    loaded = fqrc.load(tmp_path / "model")
    name = next(iter(model.slopes_))
    assert_array_equal(loaded.predict(X), model.predict(X))
    assert_array_equal(loaded.quantile_interval(X), model.quantile_interval(X))
    for whole in (False, True):
        assert_array_equal(*(m.slope_interval([0, 0.4], 0.9, whole, name) for m in (loaded, model)))
    assert loaded.summary() == model.summary()
    assert vars(loaded).keys() == vars(model).keys()
    for key in vars(model).keys() - {"_fitted", "slope_", "slopes_", "terms"}:
        assert_equal(getattr(loaded, key), getattr(model, key), key)
    assert_array_equal(loaded.fit(X, curves.y).coef_, model.coef_)


def test_a_version_1_file_still_opens():
    """Never write this fixture again: it stands for the files that users hold."""
    model = fqrc.load(FIXTURES / "version-1.fqrc")
    expected = json.loads((FIXTURES / "version-1.json").read_text())
    X = pd.DataFrame(np.array(expected["X"], dtype=float), columns=model.feature_names_in_)
    assert_allclose(model.predict(X), expected["predict"], rtol=1e-12)
    assert_allclose(model.quantile_interval(X), expected["quantile_interval"], rtol=1e-12)
    assert_allclose(model.slope_interval([0, 3, 7]), expected["slope_interval"], rtol=1e-12)
    assert_allclose(
        model.slope_interval([0, 3, 7], simultaneous=True), expected["simultaneous"], rtol=0.03
    )
    assert_allclose(model.smoothing_["load"], expected["smoothing"])
    assert model.subsample_indices_.sum() == expected["index_sum"]
    assert model.terms[0].name == "load"


@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
@pytest.mark.parametrize("suffix", ["fqrc", "pickle"])
def test_version_2_still_opens(suffix):
    """Never write these fixtures again either."""
    path, X = FIXTURES / f"version-2.{suffix}", mixed_table(5)
    model = fqrc.load(path) if suffix == "fqrc" else pickle.loads(path.read_bytes())
    expected = json.loads(path.with_suffix(".json").read_text())
    assert_allclose(model.predict(X), expected["predict"], rtol=1e-12)
    assert_allclose(model.quantile_interval(X), expected["quantile_interval"], rtol=1e-10)
    assert_allclose(model.effect_interval([30, 60], term="age"), expected["age"], rtol=1e-10)
    assert model.test_equal_slopes("load") == expected["p_value"]
    assert model.max_lag_.tolist() == expected["max_lag"]


@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
@pytest.mark.parametrize("suffix", ["fqrc", "pickle"])
@pytest.mark.parametrize("name", ["version-3", "version-3-response"])
def test_version_3_still_opens(name, suffix):
    """Nor these."""
    path, X = FIXTURES / f"{name}.{suffix}", version_3.new_rows(name)
    model = fqrc.load(path) if suffix == "fqrc" else pickle.loads(path.read_bytes())
    expected = json.loads(path.with_suffix(".json").read_text())
    for key, ask in version_3.questions(name).items():
        assert_allclose(ask(model, X), expected[key], rtol=1e-9, atol=1e-12, err_msg=key)
    assert clone(model).get_params().keys() == type(model)().get_params().keys()


@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
@pytest.mark.parametrize("suffix", ["fqrc", "pickle"])
@pytest.mark.parametrize("name", version_4.NAMES)
def test_version_4_still_opens(name, suffix):
    """Nor these."""
    path = FIXTURES / f"{name}.{suffix}"
    model = fqrc.load(path) if suffix == "fqrc" else pickle.loads(path.read_bytes())
    expected = json.loads(path.with_suffix(".json").read_text())
    for key, ask in version_4.questions(name).items():
        found = ask(model, version_4.new_rows(name))
        assert_allclose(found, expected[key], rtol=1e-9, atol=1e-12, err_msg=key)
    assert clone(model).get_params().keys() == type(model)().get_params().keys()


def test_a_failed_write_leaves_the_old_file_and_no_other(saved, monkeypatch):
    model, before = fqrc.load(saved), saved.read_bytes()

    def full_disk(_):
        raise OSError("no space left")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        model.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_a_truncated_or_altered_file_never_gives_another_model(saved):
    content, expected = saved.read_bytes(), fqrc.load(saved).coef_
    for end in range(0, len(content), 97):
        saved.write_bytes(content[:end])
        with pytest.raises(ValueError, match=r"truncated or damaged|not an fqrc model"):
            fqrc.load(saved)
        saved.write_bytes(content[:end] + bytes([content[end] ^ 0x55]) + content[end + 1 :])
        try:
            coef = fqrc.load(saved).coef_
        except ValueError:
            continue
        assert_array_equal(coef, expected)


def rewrite(path, name, change):
    with zipfile.ZipFile(path) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for member, content in members.items():
            archive.writestr(member, change(content) if member == name else content)


def pickled_array(_):
    stream = io.BytesIO()
    np.save(stream, np.array([{}]), allow_pickle=True)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        (
            "model.json",
            lambda text: text.replace(b'"version": 4', b'"version": 5'),
            "version 5.*Upgrade",
        ),
        ("model.json", lambda _: b"[]", "not an fqrc model"),
        (
            "model.json",
            lambda text: text.replace(b'"n_features": 30', b'"n_features": 99999999999'),
            "limit",
        ),
        ("arrays/0.npy", pickled_array, "type object"),
        ("arrays/0.npy", lambda content: content[:-8], "damaged"),
    ],
)
def test_files_that_are_refused(saved, name, change, message):
    rewrite(saved, name, change)
    with pytest.raises(ValueError, match=message):
        fqrc.load(saved)


def test_foreign_and_oversized_files(saved, monkeypatch):
    monkeypatch.setattr(container, "MAX_FILE_BYTES", 1000)
    with pytest.raises(ValueError, match=r"unpacks to .* over the limit"):
        fqrc.load(saved)
    saved.write_bytes(pickle.dumps(Regressor()))
    with pytest.raises(ValueError, match="not an fqrc model"):
        fqrc.load(saved)


def test_a_subclass_is_saved_as_the_base_class(curves, tmp_path):
    class Fixed(Regressor):
        def __init__(self, extra=1):
            super().__init__(0.7, smoothing=2.0, missing="drop")
            self.extra = extra

    model = Fixed().fit(curves.X, curves.y)
    model.save(tmp_path / "model")
    loaded = fqrc.load(tmp_path / "model")
    assert (type(loaded), loaded.quantile, loaded.missing) == (Regressor, 0.7, "drop")
    assert_array_equal(loaded.predict(curves.X), model.predict(curves.X))


def test_a_path_must_be_a_name(saved):
    for call in (fqrc.load, fqrc.load(saved).save):
        with pytest.raises(ValueError, match="path must be a str or a Path"):
            call(io.BytesIO())


@pytest.mark.skipif(os.name != "posix", reason="needs owners and modes")
def test_saving_over_a_file_keeps_it_as_private_as_it_was(saved, monkeypatch):
    model, modes = fqrc.load(saved), []
    saved.chmod(0o640)
    if os.geteuid() == 0:
        os.chown(saved, 1234, 4321)
    before = saved.stat()
    monkeypatch.setattr(os, "fsync", lambda file: modes.append(os.fstat(file).st_mode & 0o777))
    model.save(saved)
    assert modes == [0o600]
    for field in ("st_mode", "st_uid", "st_gid"):
        assert getattr(saved.stat(), field) == getattr(before, field)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_only_a_regular_file_is_saved_to(saved):
    model, pipe = fqrc.load(saved), saved.with_name("pipe")
    os.mkfifo(pipe)
    with pytest.raises(ValueError, match="regular file"):
        model.save(pipe)
    for path in (f"{saved.parent}/new/", f"{saved}/"):
        with pytest.raises(IsADirectoryError, match="must name a file"):
            model.save(path)
    assert pipe.is_fifo()
    assert sorted(saved.parent.iterdir()) == [saved, pipe]


@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
@pytest.mark.parametrize("suffix", ["fqrc", "pickle"])
def test_the_text_levels_of_version_2_match_their_values(suffix, tmp_path):
    """Release 0.2 wrote these fixtures. Never write them again."""
    path, X = FIXTURES / f"version-2-labels.{suffix}", labelled_table()[:30]
    model = fqrc.load(path) if suffix == "fqrc" else pickle.loads(path.read_bytes())
    model.save(tmp_path / "again")
    expected = json.loads(path.with_suffix(".json").read_text())
    in_arrow = pa.table(X.astype({"by": "m8[us]"}))
    for each in (model, fqrc.load(tmp_path / "again")):
        for new in (X, in_arrow, pl.from_arrow(in_arrow)):
            assert_allclose(each.predict(new), expected["predict"], rtol=1e-12)
    refitted = clone(model).fit(labelled_table(), expected["y"])
    assert list(refitted.slopes_) == list(model.slopes_) == expected["slopes"]
    for name, effects in expected["effects"].items():
        assert list(model.effects_[name]) == [level for level, _ in effects]
        for level, effect in effects:
            assert refitted.effects_[name][level] == pytest.approx(effect, abs=1e-4)
