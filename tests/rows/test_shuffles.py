"""Dask frames out of joins, sorts and shuffles, whose rows move between computations."""

import itertools
from collections import Counter

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import fqrc
from fqrc import Curve
from fqrc import FunctionalQuantileRegressor as Regressor
from fqrc._rows.source import Rows

NAMES = [f"t{j}" for j in range(6)]
OPTIONS = {"smoothing": 0.01, "n_interior_knots": 2, "subsample_size": 1000, "random_state": 0}
pytestmark = pytest.mark.xdist_group("dask")


@pytest.fixture(scope="module")
def table():
    data = fqrc.datasets.make_curves(12_000, n_points=6, random_state=0)
    columns = {
        "id": np.arange(12_000),
        "y": 5 * data.signal + data.y,
        "w": 1 + data.y.argsort() % 3,
    }
    return pd.DataFrame(data.X, columns=NAMES).assign(**columns)


@pytest.fixture
def threads():
    with dask.config.set({"scheduler": "threads", "dataframe.shuffle.method": "disk"}):
        yield


def joined(table):
    labels = table[["id", "y", "w"]].sample(frac=1, random_state=0, ignore_index=True)
    curves = dd.from_pandas(table[["id", *NAMES]], npartitions=3)
    return curves.merge(dd.from_pandas(labels, npartitions=3), on="id")


STEPS = {
    "join": joined,
    "sort": lambda table: dd.from_pandas(table, npartitions=3).sort_values("y"),
    "set_index": lambda table: dd.from_pandas(table, npartitions=3).set_index("t0", drop=False),
    "shuffle": lambda table: dd.from_pandas(table, npartitions=3).shuffle("id"),
    "groupby": lambda table: dd.from_pandas(table, npartitions=3).groupby("id").mean(split_out=3),
}


@pytest.mark.parametrize("scheduler", ["threads", "client"])
@pytest.mark.parametrize("step", STEPS)
def test_rows_are_paired_rightly_after(request, table, scheduler, step):
    request.getfixturevalue(scheduler)
    lazy, model = STEPS[step](table), Regressor(method="full", **OPTIONS)
    exact = model.fit(table[NAMES], table["y"], table["w"]).objective_
    assert model.fit(lazy[NAMES], lazy["y"], lazy["w"]).objective_ == pytest.approx(
        exact, rel=1e-10
    )
    model.set_params(method="flopt").fit(lazy[NAMES], lazy["y"], lazy["w"])
    assert model.objective_ == pytest.approx(exact, rel=0.1)


def restless(table, change):
    """A frame whose partitions change each time that they are computed."""
    # Dask pickles the function to name it, and Python 3.14 cannot pickle an itertools.count.
    seeds = iter(range(10**9))
    lazy = dd.from_pandas(table, npartitions=3)
    return lazy.map_partitions(lambda part: change(part, next(seeds)), meta=lazy._meta)


def reorder(part, seed):
    return part.sample(frac=1, random_state=seed)


@pytest.mark.usefixtures("threads")
def test_rows_that_move_with_their_responses_are_fitted_exactly(table):
    table = table.assign(y=table["y"].round())
    lazy, model = restless(table, reorder), Regressor(method="full", **OPTIONS)
    exact = model.fit(table[NAMES], table["y"]).objective_
    assert model.fit(lazy[NAMES], lazy["y"]).objective_ == pytest.approx(exact, rel=1e-10)
    assert model.duality_gap_ < 1e-9


@pytest.mark.usefixtures("threads")
@pytest.mark.parametrize("kind", ["y in memory", "arrays", "other rows", "other values"])
def test_any_other_change_is_an_error(table, method, kind):
    changes = {
        "other rows": lambda part, seed: part[seed:],
        "other values": lambda part, seed: part.assign(t3=part["t3"] + seed),
    }
    lazy = restless(table, changes.get(kind, reorder))
    X, y = lazy[NAMES], table["y"].to_numpy() if kind == "y in memory" else lazy["y"]
    if kind == "arrays":
        X, y = X.to_dask_array(lengths=True), y.to_dask_array(lengths=True)
    with pytest.raises(ValueError, match=r"persist|Filter them alike"):
        Regressor(method=method, **OPTIONS).fit(X, y)


@pytest.mark.usefixtures("threads")
def test_one_pass_is_enough_to_notice():
    seeds = itertools.count()
    X = da.ones((90, 1), chunks=30).map_blocks(lambda x: x + next(seeds), meta=np.ones((0, 1)))
    with pytest.raises(ValueError, match="persist"):
        fqrc.solve(X, np.arange(90.0), 0.5)


@pytest.mark.usefixtures("threads")
def test_a_pass_computes_each_partition_once(table, method, monkeypatch):
    computed, asked, map_some = [], Counter(), Rows.map_some
    monkeypatch.setattr(Rows, "map_some", lambda *a: asked.update(list(a[2])) or map_some(*a))
    # Dask would reuse an equal frame that another case left alive, and with it that case's list.
    table = table.assign(case=method)
    lazy = restless(table, lambda part, _: computed.append(part["id"].iloc[0] // 4000) or part)
    Regressor(method=method, **OPTIONS).fit(lazy[NAMES], lazy["y"], lazy["w"])
    # One more, to count the rows.
    assert Counter(computed) == asked + Counter(range(3))
    assert max(asked.values()) <= {"uniform": 2, "flopt": 2, "one-pass": 6, "full": 6}.get(
        method, 3
    )


@pytest.mark.usefixtures("threads")
def test_parquet_reads_only_the_models_columns(table, tmp_path, monkeypatch):
    dd.from_pandas(table.assign(chunks=1), npartitions=3).to_parquet(tmp_path, write_index=False)
    seen, read = set(), pq.ParquetFile.read

    def spy(*arguments, **options):
        result = read(*arguments, **options)
        seen.update(result.column_names)
        return result

    monkeypatch.setattr(pq.ParquetFile, "read", spy)
    lazy = dd.read_parquet(tmp_path)
    Regressor(terms=[Curve(NAMES[:4])], **OPTIONS).fit(lazy, lazy["y"])
    assert seen == {*NAMES[:4], "y"}


@pytest.mark.usefixtures("threads")
@pytest.mark.parametrize("name", ["chunks", "data_matrix", "nnz"])
def test_a_column_may_have_the_name_of_an_attribute(table, name):
    frame = table[NAMES].rename(columns={"t2": name})
    model = Regressor(method="full", **OPTIONS)
    exact = model.fit(frame, table["y"]).objective_
    lazy = dd.from_pandas(frame, npartitions=2)
    assert model.fit(lazy, table["y"]).objective_ == pytest.approx(exact)
