"""The exact fit from one reading of the rows: its proof, and the passes that it saves."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose

import fqrc
from fqrc import FunctionalQuantileRegressor as Regressor
from fqrc._all_rows import plan, search
from fqrc._all_rows.reserve import Reserve
from fqrc._fitting import methods, solve
from fqrc._rows.source import Rows
from fqrc.datasets import make_curves
from tests.all_rows.test_full import check

N = 150_000
OPTIONS = {"method": "full", "n_interior_knots": 4}


@pytest.fixture(scope="module")
def data():
    return make_curves(N, n_points=16, n_basis=10, curves="t3", errors="hetero", random_state=1)


@pytest.fixture(autouse=True)
def room_for_a_reserve(monkeypatch):
    """These curves are short, to save time. Their design is as large as they are."""
    monkeypatch.setattr(plan, "HELD_CELLS", 4)


@pytest.fixture
def readings(monkeypatch):
    """The purpose of each pass, and the share of the blocks that it read."""
    made = []
    map_some = Rows.map_some

    def noted(rows, purpose, tasks):
        made.append((purpose, len(tasks) / len(rows.sizes)))
        return map_some(rows, purpose, tasks)

    monkeypatch.setattr(Rows, "map_some", noted)
    return made


@pytest.fixture
def reserves(monkeypatch):
    """Each reserve, with the probe that filled it and the numbers of its rows."""
    made = []

    def noted(probe, near, *arguments):
        reserve = Reserve(probe, near, *arguments)
        made.append((reserve, probe, np.concatenate([rows.indices for rows in near.pieces])))
        return reserve

    monkeypatch.setattr(search, "Reserve", noted)
    return made


def whole_passes(readings):
    return sum(purpose.startswith(("finding", "checking every")) for purpose, _ in readings)


def regression(seed):
    rng = np.random.default_rng(seed)
    design = np.c_[np.ones(N), rng.standard_t(3, size=(N, 4))]
    return design, design.sum(axis=1) + rng.normal(size=N)


def test_with_smoothing_chosen_the_rows_are_read_once(data, readings):
    weights = 1.0 * (np.arange(N) % 4)
    model = Regressor(0.8, **OPTIONS).fit(data.X, data.y, weights)
    assert whole_passes(readings) == 1
    check(model, data.X, data.y, weights)


def test_several_quantiles_share_that_pass(data, readings, monkeypatch):
    model = Regressor([0.1, 0.5, 0.9], smoothing=0.01, **OPTIONS)
    objectives = model.fit(data.X, data.y).objective_
    assert whole_passes(readings) == 1
    monkeypatch.setattr(methods, "is_tall", lambda *_: False)
    assert_allclose(objectives, model.fit(data.X, data.y).objective_, rtol=1e-11)


@pytest.mark.parametrize(("in_order", "most"), [(False, 1.4), (True, 5.4)])
def test_stored_blocks_are_read_about_once_unless_they_are_sorted(data, readings, in_order, most):
    order = np.argsort(data.y) if in_order else slice(None)
    X, y = data.X[order], data.y[order]
    model = Regressor(**OPTIONS).fit(da.from_array(X, (N // 100, -1)), y)
    assert sum(share for _, share in readings) <= most
    check(model, X, y)


def test_a_fit_that_leaves_the_radius_is_checked_on_every_row(data, readings, monkeypatch):
    monkeypatch.setattr(search, "reach", lambda _: 1.0)
    model = Regressor(**OPTIONS).fit(data.X, data.y)
    assert "checking every row" in dict(readings)
    check(model, data.X, data.y)


def test_the_proof_refuses_every_fit_that_crosses_a_far_row(reserves):
    design, y = regression(0)
    fqrc.solve(design, y, 0.5)
    ((reserve, probe, held),) = reserves
    far = np.delete(np.arange(N), held)
    assert len(held) < N / 10
    sides = np.sign(y - design @ probe.centre)[far]

    proved = refused = 0
    directions = np.random.default_rng(0).normal(size=(8, 5))
    for step in np.concatenate([length * directions for length in np.geomspace(3e-3, 0.1, 10)]):
        coef = probe.centre + step
        residuals = y - design @ coef
        answer = reserve.answer(probe._replace(rate=0, candidate=coef))
        if (np.sign(residuals[far]) != sides).any():
            assert answer is None
            refused += 1
        elif answer is not None:
            assert answer.loss == pytest.approx(np.abs(residuals).sum() / 2, rel=1e-12)
            proved += 1
    assert min(proved, refused) > 10


def test_a_row_past_the_cap_on_leverage_is_held(reserves, monkeypatch):
    design, y = regression(1)
    # No pilot has seen so long a row, and its residual is far beyond the cap times the radius.
    design[777, 1] = 1e9
    y[777] = design[777].sum()
    found = fqrc.solve(design, y, 0.5)
    assert 777 in reserves[0][2]
    monkeypatch.setattr(solve, "is_tall", lambda *_: False)
    assert found.objective == pytest.approx(fqrc.solve(design, y, 0.5).objective, rel=1e-9)
