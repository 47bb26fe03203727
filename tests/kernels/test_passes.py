"""Every vector level against plain NumPy, on sizes that leave remainders."""

import os

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fqrc
from fqrc._kernels import dispatch
from fqrc._kernels.gram import weighted_gram
from fqrc._kernels.operators import Operator
from fqrc._kernels.passes import PROBE, BadCell, Matrix


def unaligned(X):
    out = np.empty(X.nbytes + 1, np.uint8)[1:].view(np.float64).reshape(X.shape)
    out[:] = X
    return out


LAYOUTS = {
    "c": np.ascontiguousarray,
    "fortran": np.asfortranarray,
    "c32": lambda X: X.astype(np.float32),
    "fortran32": lambda X: np.asfortranarray(X, np.float32),
    "strided": lambda X: np.repeat(np.repeat(X, 2, 0), 3, 1)[::2, ::3],
    "wide": lambda X: np.pad(X, ((0, 0), (0, 40)))[:, : X.shape[1]],
    "reversed": lambda X: X[::-1, ::-1].copy()[::-1, ::-1],
    "unaligned": unaligned,
    **{
        code: lambda X, code=code: X.astype(code)
        for code in (">f8", ">f4", "i8", ">i4", "i2", "i1")
    },
    **{code: lambda X, code=code: np.abs(X).astype(code) for code in ("u8", "u4", "u2", "u1", "?")},
}


def banded(rng, m, d):
    near = np.abs(np.arange(m)[:, None] / m - np.arange(d) / d) < 0.2
    return Operator(rng.normal(size=(m, d)) * near, rng.normal(size=d))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_scan_matches_numpy(level, layout):
    rng = np.random.default_rng(0)
    for n, m, d in [(1, 1, 1), (5, 3, 2), (23, 4, 3), (25, 7, 5), (49, 13, 6), (1031, 101, 55)]:
        X = LAYOUTS[layout](10 * rng.normal(size=(n, m)))
        project, linear = banded(rng, m, d), banded(rng, m, 3)
        metric = Operator(np.tril(rng.normal(size=(d, d))))
        for index in (None, rng.integers(n, size=37)):
            rows = (X if index is None else X[index]).astype(float)
            design, norms, weighted, values, _ = Matrix([X], n).scan(
                project=project,
                metric=metric,
                linear=linear,
                design=True,
                norms=True,
                index=index,
                threads=2,
            )
            expected = rows @ project.matrix + project.bias
            assert_allclose(design, expected, atol=1e-11)
            assert_allclose(norms, np.linalg.norm(expected, axis=1), atol=1e-11)
            assert_allclose(weighted, np.linalg.norm(expected @ metric.matrix, axis=1), atol=1e-10)
            assert_allclose(values, rows @ linear.matrix + linear.bias, atol=1e-11)


def test_segments_of_mixed_types_lie_side_by_side(level):
    X = np.random.default_rng(1).integers(-9, 9, (77, 12)).astype(float)
    pieces = [X[:, :5], np.asfortranarray(X[:, 5:7], "f4"), X[:, 7:8].astype("i2"), X[:, 8:]]
    assert_array_equal(Matrix(pieces, 77).scan(project=Operator(np.eye(12)), design=True)[0], X)


@pytest.mark.parametrize("layout", ["c", "fortran", "c32", "fortran32", "strided"])
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_the_first_bad_value_is_found_wherever_it_is(level, layout, value):
    for row, column in [(0, 0), (23, 8), (24, 10), (700, 4), (1000, 10)]:
        X = np.ones((1001, 11))
        X[row, column] = X[-1, -1] = value
        with pytest.raises(BadCell) as found:
            Matrix([LAYOUTS[layout](X)], 1001).scan(threads=2)
        assert found.value.args == (row, column)


def test_huge_finite_values_are_not_taken_for_infinity(level):
    X = np.full((30, 9), 1e308)
    assert_array_equal(Matrix([X], 30).scan(project=Operator(np.eye(9)), design=True)[0], X)


def test_gaps_are_filled_along_each_curve_or_dropped(level):
    rng = np.random.default_rng(2)
    grid, spans = np.r_[np.sort(rng.random(9)), 0:5], (slice(0, 9), slice(9, 14))
    X = np.where(rng.random((203, 14)) < 0.15, np.nan, rng.normal(size=(203, 14)))
    X[:, [4, 11]] = 1.0
    filled = X.copy()
    for row in filled:
        for span in spans:
            known = ~np.isnan(row[span])
            row[span] = np.interp(grid[span], grid[span][known], row[span][known])
    identity = Operator(np.eye(14))
    for data in (X, np.ma.array(np.nan_to_num(X, nan=7), mask=np.isnan(X))):
        matrix = Matrix([data], 203, "interpolate", grid, np.array([9, 14]))
        assert_allclose(matrix.scan(project=identity, design=True)[0], filled, atol=1e-14)
        _, norms, _, _, complete = Matrix([data], 203, "drop").scan(project=identity, norms=True)
        assert_array_equal(complete, ~np.isnan(X).any(axis=1))
        assert_allclose(norms, np.nan_to_num(np.linalg.norm(X, axis=1)))


@pytest.mark.parametrize("n", [1, 47, 3001])
@pytest.mark.parametrize("layout", ["c", "fortran32"])
def test_sweep_matches_numpy_on_any_number_of_threads(level, n, layout):
    rng = np.random.default_rng(3)
    X, y, w = LAYOUTS[layout](rng.normal(size=(n, 9))), rng.normal(size=n), rng.random(n)
    fits, reach = Operator(rng.normal(size=(9, 2)) / 9, [0.1, 0.2]), banded(rng, 9, 5)
    probes = np.array(
        [(0.3, 0, 0.05, 0.1, 0.2, 0.5, 0.01, 0, -1, -1, 0), (0.8, 0, 0, 0, 1, 0, 0, 0, 1, -1, 0)],
        PROBE,
    )
    sums, records = Matrix([X], n).sweep(y, w, probes, fits, None, reach, 0, 7, 1)
    again = Matrix([X], n).sweep(y, w, probes, fits, None, reach, 0, 7, 3)
    assert_array_equal(sums, again[0])
    assert_array_equal(records, again[1])
    of_last = probes.copy()
    of_last["column"] = 2
    in_table = Matrix([X], n).sweep(np.c_[-y, w, y], w, of_last, fits, None, reach, 0, 7, 2)
    assert_array_equal(sums, in_table[0])
    assert_array_equal(records, in_table[1])

    first, second = (y[:, None] - X @ fits.matrix - fits.bias).T
    pull = w * (0.3 - (first < 0))
    assert_allclose(sums[0, :-1], [*(pull @ X), pull.sum(), pull @ first], atol=1e-10)
    size = np.linalg.norm(X @ reach.matrix + reach.bias, axis=1)
    distance = np.abs(first) / size
    odds = (
        0.5
        * w
        * size
        * (np.where(first < 0, 0.01 * 0.5 / 0.3, 0.01) + 1 / (1 + (distance / 0.2) ** 2) ** 2)
    )
    chance = np.where(distance < np.where(first < 0, 0.1, 0.05), 1, odds.clip(max=1))
    kept = records[records["probe"] == 0]
    assert_allclose(kept["value"], chance[kept["row"]])
    assert set(np.flatnonzero(chance == 1)) <= set(kept["row"])
    assert abs(len(kept) - chance.sum()) <= 4 * np.sqrt(chance.sum()) + 1

    crossed = first * second < 0
    assert_array_equal(records["row"][records["probe"] == 1], np.flatnonzero(crossed))
    assert_allclose(
        sums[1, -2:], [w @ (second * (0.8 - (second < 0))), w @ np.abs(second * crossed)]
    )


@pytest.mark.parametrize(("n", "d"), [(1, 1), (31, 7), (33, 8), (100, 17), (65, 55)])
def test_weighted_gram(level, n, d):
    rng = np.random.default_rng(4)
    design, weights = rng.normal(size=(n, d)), rng.normal(size=n)
    assert_allclose(weighted_gram(design, weights), (design.T * weights) @ design, atol=1e-12)


def test_an_unknown_level_is_refused():
    with pytest.raises(ValueError, match=r"FQRC_SIMD.*'avx9'"):
        dispatch.set_level("avx9")


@pytest.mark.skipif(not os.environ.get("FQRC_TEST_HUGE"), reason="needs FQRC_TEST_HUGE=1 and 9 GB")
@pytest.mark.parametrize("order", ["C", "F"])
def test_more_than_two_to_the_31_elements(order):
    n, m = 2**31 // 100 + 100_000, 100
    rng = np.random.default_rng(5)
    X, amplitude = np.empty((n, m), np.float32, order), rng.random(n, np.float32)
    X[:] = amplitude[:, None]
    norms = Matrix([X], n).scan(project=Operator(np.ones((m, 1))), norms=True, threads=2)[1]
    assert_allclose(norms[-1000:], m * amplitude[-1000:].astype(float))
    model = fqrc.FunctionalQuantileRegressor(
        method="full", smoothing=1.0, penalty_order=1, n_interior_knots=2
    )
    model.fit(X, 2 * amplitude + rng.normal(size=n))
    assert_allclose(model.predict(X)[-1000:], 2 * amplitude[-1000:], atol=0.01)
    X[-1, -1] = np.nan
    with pytest.raises(ValueError, match=f"row {n - 1}, column 99"):
        model.predict(X)


@pytest.mark.parametrize("kind", ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "?"])
@pytest.mark.parametrize("m", [4, 23, 128, 130, 300])
@pytest.mark.parametrize("order", ["C", "F"])
def test_integers_are_read_exactly(level, kind, m, order):
    cells = np.random.default_rng(0).integers(256, size=(53, m * np.dtype(kind).itemsize))
    X = cells < 99 if kind == "?" else cells.astype("u1").view(kind)
    X = np.asarray(X, order=order)
    assert_array_equal(Matrix([X], 53).scan(design=True)[0], X.astype(float))


@pytest.mark.parametrize("share", [0.01, 0.1, 0.5])
def test_lone_gaps_and_runs_are_filled_alike(level, share):
    rng = np.random.default_rng(0)
    X, grid = rng.normal(size=(500, 40)), np.tile(np.sort(rng.random(20)), 2)
    X[rng.random(X.shape) < share] = np.nan
    expected = [
        [np.interp(grid[:20], grid[:20][own == own], own[own == own]) for own in np.split(row, 2)]
        for row in X
    ]
    filled = Matrix([X], 500, "interpolate", grid, np.array([20, 40])).scan(design=True)[0]
    assert_allclose(filled, np.reshape(expected, X.shape), atol=1e-12)


def test_many_probes_give_the_sums_of_each_alone(level):
    rng = np.random.default_rng(0)
    X, y, w = rng.normal(size=(999, 5)), rng.normal(size=999), rng.random(999)
    fits = Operator(rng.normal(size=(5, 9)) / 9, np.linspace(-1, 1, 9))
    rows = [((k + 1) / 10, 0, 0.1, 0, 1, 0, 0, k, 0 if k == 4 else -1, -1, 0) for k in range(9)]
    probes, index = np.array(rows, PROBE), np.arange(0, 999, 3)
    joint = Matrix([X], 999).sweep(y[index], w[index], probes, fits, None, None, 0, 7, index=index)
    for k in range(9):
        alone = Matrix([X[index]], 333).sweep(
            y[index], w[index], probes[[k]], fits, None, None, 0, 7
        )
        assert_allclose(joint[0][k], alone[0][0], atol=1e-11)
