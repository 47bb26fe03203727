"""Whatever is done to a file, loading it gives a ValueError or a model that works."""

import contextlib
import io
import json
import os
import tracemalloc
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fqrc
from tests.storage import version_3, version_4
from tests.tables import mixed_table

FOLDER = Path(__file__).parent / "saved"
COUNT = 3 * int(os.environ.get("FQRC_EXAMPLES", 40))
# A forecaster's file holds two models, and is slow to load.
FORECASTER_COUNT = COUNT // 4
VALUES = [
    *(None, True, 0, 1, -1, 3, 10**9, 10**30, 0.5, -2.5, 1e300, "", "text", [], {}, [1], [[]]),
    *({"$float": "nan"}, {"$float": "inf"}, {"$range": [0, 10**12, 1]}, {"$tuple": [1, 2]}),
    {"$array": "arrays/0.npy"},
]
CHANGES = [
    lambda a: a[1:],
    lambda a: a[..., :-1],
    lambda a: a[:0],
    lambda a: a.T,
    lambda a: a[None],
    lambda a: a.ravel()[:1].reshape(()),
    lambda a: a[::-1],
    lambda a: -a,
    lambda a: a * 0,
    lambda a: a * 10**9,
    lambda a: a * np.nan,
    lambda a: a > 0,
    lambda a: a.astype(np.float16),
    lambda a: a.astype(np.int8),
    lambda a: np.empty((10**9, 0)),
]


def places(node):
    keys = node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ()
    for key in list(keys)[:25]:
        yield node, key
        yield from places(node[key])


def altered(members, rng):
    members, name = dict(members), "model.json"
    if rng.random() < 0.3:
        name = rng.choice([own for own in members if own != name])
        array, stream = np.load(io.BytesIO(members[name])), io.BytesIO()
        with contextlib.suppress(IndexError, OverflowError, ValueError):
            array = CHANGES[rng.integers(len(CHANGES))](array)
        np.save(stream, array)
        return members | {name: stream.getvalue()}
    found = list(places(document := json.loads(members[name])))
    node, key = found[rng.integers(len(found))]
    if rng.random() < 0.15:
        del node[key]
    else:
        node[key] = VALUES[rng.integers(len(VALUES))]
    return members | {name: json.dumps(document)}


OLDER_QUESTIONS = [
    lambda model, X: model.predict(X),
    lambda model, X: model.quantile_interval(X),
    lambda model, X: model.predict_cdf(X, 0.0),
    lambda model, X: model.slope_interval([3.0], term="load", cautious=True),
    lambda model, X: model.effect_interval([40.0], term="age"),
    lambda model, X: model.test_equal_slopes("load"),
]


def use(model, X, questions):
    assert "quantile" in model.summary().lower()
    for ask in questions:
        # Its columns, names, levels or grid may have been altered into others that are as good.
        with contextlib.suppress(ValueError):
            ask(model, X)


@pytest.mark.parametrize(
    "stem", ["version-1", "version-2", "version-3", "version-3-response", *version_4.NAMES]
)
def test_altered_files(tmp_path, stem):
    source = FOLDER / f"{stem}.fqrc"
    X, questions = mixed_table(5), OLDER_QUESTIONS
    if stem == "version-1":
        rows = np.array(json.loads(source.with_suffix(".json").read_text())["X"], dtype=float)
        X = pd.DataFrame(rows, columns=fqrc.load(source).feature_names_in_)
    elif stem.startswith("version-3"):
        X, questions = version_3.new_rows(stem), version_3.questions(stem).values()
    elif stem.startswith("version-4"):
        X = version_4.new_rows(stem)
        questions = version_4.questions(stem).values()
    count = FORECASTER_COUNT if stem.endswith("forecaster") else COUNT
    check_altered(source, tmp_path / "model", X, questions, count)


def test_altered_files_of_a_forecaster_with_a_zone_and_known_columns(tmp_path):
    y = version_4.series(110).tz_localize("Europe/Berlin")
    rng = np.random.default_rng(0)
    known = pd.DataFrame({"wind": rng.uniform(size=len(y))}, y.index)
    known["sky"] = rng.choice(["clear", "dull"], len(y))
    warnings.simplefilter("ignore")
    model = fqrc.Forecaster(nonlinear=["wind"]).fit(y[:-12], known)
    model.save(tmp_path / "source")
    questions = [lambda model, y: model.sample(2, y[:-4], known)]
    check_altered(tmp_path / "source", tmp_path / "model", y, questions, FORECASTER_COUNT)


def check_altered(source, path, X, questions, count):
    with zipfile.ZipFile(source) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    warnings.simplefilter("ignore")
    loaded = 0
    tracemalloc.start()
    try:
        for seed in range(count):
            with zipfile.ZipFile(path, "w") as archive:
                for name, content in altered(members, np.random.default_rng(seed)).items():
                    archive.writestr(name, content)
            try:
                model = fqrc.load(path)
            except ValueError:
                continue
            loaded += 1
            use(model, X, questions)
        assert tracemalloc.get_traced_memory()[1] < 10**8
    finally:
        tracemalloc.stop()
    assert 0 < loaded < count
