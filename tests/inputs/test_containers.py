"""Every container in every role gives what NumPy gives, or an error that names the cause."""

from functools import cache

import dask
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fqrc import Curve, Factor, FunctionalQuantileRegressor, Scalars, curves_from_long
from tests.inputs.containers import CATEGORIES, CONTAINERS, table, vector

pytestmark = [
    pytest.mark.filterwarnings("ignore:X does not have valid feature names"),
    pytest.mark.filterwarnings("ignore::zarr.errors.UnstableSpecificationWarning"),
    pytest.mark.filterwarnings("ignore:.*converting a masked element"),
    pytest.mark.filterwarnings("ignore:.*degrees of freedom"),
]

N = 60
ROW = np.arange(N)
GAPS = ROW % 13 == 3
RNG = np.random.default_rng(0)
CURVES, NOISE = RNG.normal(size=(N, 3)), RNG.normal(size=N)
LEVEL, GROUP, STEP = ROW % 3, ROW // 2, RNG.permutation(N) + ROW // 50 * 70
Y = CURVES.sum(axis=1) * (1 + LEVEL) + 3 * LEVEL + NOISE
COUNTS = RNG.integers(1, 9, N)
# Each keeps the order of the integers that it is made from.
KINDS = {
    "integer": lambda k: k + 100,
    "float": lambda k: k + 0.5,
    "float32": lambda k: (k + 0.5).astype("f4"),
    "text": lambda k: np.char.add("s", (k + 100).astype("U3")),
    "bytes": lambda k: np.char.add("s", (k + 100).astype("U3")).astype("S"),
    "date": lambda k: np.datetime64("2024-02-20") + k.astype("m8[D]"),
    "datetime": lambda k: KINDS["date"](k).astype("M8[us]"),
    "duration": lambda k: (7 * k).astype("m8[h]").astype("m8[us]"),
    "boolean": lambda k: k > 0,
    "compact": lambda k: np.char.replace(KINDS["date"](k).astype("U10"), "-", ""),
}
NUMBERS, TIMES = ["integer", "float", "float32"], ["date", "datetime", "duration"]
LABELS = [*NUMBERS, "text", "bytes", *TIMES]
each_container = pytest.mark.parametrize("container", CONTAINERS)


@pytest.fixture(autouse=True)
def one_thread_and_objects_as_they_are():
    with dask.config.set({"scheduler": "synchronous", "dataframe.convert-string": False}):
        yield


def regressor(*terms, **options):
    fixed = {"smoothing": 1.0, "degree": 1, "n_interior_knots": 0, "solver": "interior-point"}
    options = fixed | {"penalty_order": 1} | options
    return FunctionalQuantileRegressor(0.41, terms=list(terms) or None, **options)


def held(make, container, kinds, integers, gaps=None, **options):
    """Each kind of value that this container can hold, and the values in it."""
    for kind in kinds:
        if (given := make(container, KINDS[kind](integers), gaps, **options)) is not None:
            yield kind, given


def assert_same_fit(found, expected, kind):
    assert found.n_dropped_ == expected.n_dropped_, kind
    assert_allclose(found.spline_coef_, expected.spline_coef_, atol=1e-6, err_msg=kind)
    assert_allclose(found.covariance_, expected.covariance_, rtol=1e-4, atol=1e-8, err_msg=kind)


def with_nan(values, gaps):
    return values if gaps is None else np.where(gaps, np.nan, values)


@each_container
@pytest.mark.parametrize("terms", [[], [Curve([0, 1, 2]), Scalars(3)]], ids=["curve", "scalar"])
def test_columns_of_numbers(container, terms):
    for gaps in (None, GAPS):
        for kind, X in held(table, container, ["integer", "float"], COUNTS, gaps, before=CURVES.T):
            model = regressor(*terms, missing="drop")
            if container in CATEGORIES:
                with pytest.raises(ValueError, match=r"'c3'.*needs numbers.*Factor"):
                    model.fit(X, Y)
                continue
            numbers = np.c_[CURVES, with_nan(KINDS[kind](COUNTS), gaps)]
            assert_same_fit(
                model.fit(X, Y), regressor(*terms, missing="drop").fit(numbers, Y), kind
            )
    for _, X in held(table, container, ["text", "datetime"], COUNTS):
        with pytest.raises((ValueError, TypeError), match="numbers"):
            regressor(Scalars(0)).fit(X, Y)


@each_container
def test_responses_and_weights(container):
    for gaps in (None, GAPS):
        for kind, y in held(vector, container, NUMBERS, COUNTS, gaps):
            numbers = with_nan(KINDS[kind](COUNTS).astype(float), gaps)
            expected = regressor(missing="drop").fit(CURVES, numbers)
            assert_same_fit(regressor(missing="drop").fit(CURVES, y), expected, kind)
            if gaps is None:
                expected = regressor().fit(CURVES, Y, numbers)
                assert_same_fit(regressor().fit(CURVES, Y, y), expected, kind)
            else:
                with pytest.raises(ValueError, match=r"sample_weight\[3\] is NaN"):
                    regressor().fit(CURVES, Y, y)
    for _, y in held(vector, container, ["text", *TIMES], COUNTS):
        with pytest.raises(ValueError, match="y must hold real numbers"):
            regressor().fit(CURVES, y)


@cache
def first_rows(kind):
    tables = {container: table(container, KINDS[kind](LEVEL[:3])) for container in CONTAINERS}
    return {container: X for container, X in tables.items() if X is not None}


@each_container
@pytest.mark.parametrize("gaps", [None, GAPS], ids=["whole", "gaps"])
def test_a_factor_has_the_same_levels_in_any_other_container(container, gaps):
    codes = with_nan(LEVEL, gaps)[:, None]
    expected = regressor(Factor(0), missing="drop").fit(codes, Y).predict(codes)
    for kind, X in held(table, container, LABELS, LEVEL, gaps):
        model = regressor(Factor(0), missing="drop").fit(X, Y)
        assert len(next(iter(model.effects_.values()))) == 3, kind
        assert_allclose(np.asarray(model.predict(X)), expected, atol=1e-5, err_msg=kind)
        for other, new in first_rows(kind).items() if gaps is None else ():
            found = np.asarray(model.predict(new))
            assert_allclose(found, expected[:3], atol=1e-5, err_msg=f"{kind} in {other}")
        for _, asked in held(vector, container, [kind], LEVEL[:6]):
            assert_array_equal(*(model.effect_interval(v) for v in (asked, KINDS[kind](LEVEL[:6]))))


@each_container
def test_a_curve_by_levels(container):
    def fit(X):
        return regressor(Curve([0, 1, 2], by=3), missing="drop").fit(X, Y)

    for gaps in (None, GAPS):
        expected = fit(table("numpy", KINDS["text"](ROW % 2), gaps, CURVES.T))
        kinds = ["text", "boolean", "datetime"]
        for kind, X in held(table, container, kinds, ROW % 2, gaps, before=CURVES.T):
            if kind == "boolean" and container == "list" and gaps is None:
                # Beside numbers, NumPy reads a list's booleans as 0 and 1.
                assert len(fit(X).slopes_) == 1
            else:
                assert_same_fit(fit(X), expected, kind)


@each_container
@pytest.mark.parametrize(
    ("role", "integers", "kinds"),
    [
        ("groups", GROUP, LABELS),
        ("strata", LEVEL, ["integer", "text", "date"]),
        ("time", STEP, [*NUMBERS, *TIMES, "compact"]),
    ],
)
def test_groups_strata_and_time(container, role, integers, kinds):
    model = regressor(max_lag=2 if role == "time" else None)
    expected = regressor(max_lag=model.max_lag).fit(CURVES, Y, **{role: integers})
    for kind, given in held(vector, container, kinds, integers):
        assert_same_fit(model.fit(CURVES, Y, **{role: given}), expected, kind)
    for _, given in held(vector, container, kinds, integers, GAPS):
        with pytest.raises(ValueError, match=f"{role} has no label for row 3"):
            model.fit(CURVES, Y, **{role: given})


@each_container
def test_a_grid(container):
    points, X = np.array([0, 1, 2, 4, 5, 9]), np.c_[CURVES, CURVES**2]
    for kind, grid in held(vector, container, [*NUMBERS, *TIMES], points):
        expected, found = (regressor(grid=g).fit(X, Y) for g in (KINDS[kind](points), grid))
        assert_array_equal(found.predict(X), expected.predict(X), kind)
        assert_array_equal(expected.slope_interval(grid), found.slope_interval(KINDS[kind](points)))
    for _, grid in held(vector, container, [*NUMBERS, *TIMES], points, GAPS[:6]):
        with pytest.raises(ValueError, match=r"grid\[3\] is NaN"):
            regressor(grid=grid).fit(X, Y)


@each_container
def test_ids_and_times_of_readings(container):
    ids, t = LEVEL[::-1], ROW // 3
    expected = curves_from_long(ids, t, Y)[0]
    for kind, given in held(vector, container, LABELS, ids):
        X, _, names = curves_from_long(given, vector(container, t), vector(container, Y))
        assert_array_equal(X, expected, kind)
        assert len(names) == 3
    for kind, given in held(vector, container, TIMES, t):
        grid = curves_from_long(ids, KINDS[kind](t), Y)[1]
        assert_array_equal(curves_from_long(ids, given, Y)[1], grid, kind)
    for _, given in held(vector, container, LABELS, ids, GAPS):
        with pytest.raises(ValueError, match=r"ids\[3\] is missing"):
            curves_from_long(given, t, Y)
