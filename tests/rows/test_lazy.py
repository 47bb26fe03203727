import os
import pickle
import signal

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fqrc
from fqrc import FunctionalQuantileRegressor as Regressor
from fqrc._rows.lazy import LazyRows

# One worker of the test run owns the cluster.
pytestmark = [pytest.mark.xdist_group("dask"), pytest.mark.usefixtures("client")]
OPTIONS = {"smoothing": 0.01, "n_interior_knots": 5, "subsample_size": 1000, "random_state": 0}
CHUNKS = ((7000, 0, 1, 12_999, 10_000), (5, 7))
NAMES = [f"t{j}" for j in range(12)]


@pytest.fixture(scope="module")
def data():
    return fqrc.datasets.make_curves(30_000, n_points=12, n_basis=10, curves="t3", random_state=0)


@pytest.fixture(scope="module")
def sources(data, tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("curves")
    np.save(folder / "X.npy", data.X)
    da.from_array(data.X, (4000, 12)).to_zarr(str(folder / "X.zarr"))
    table = pd.DataFrame(data.X, columns=NAMES).assign(y=data.y, keep=True)
    padded = pd.concat(
        [table[:9000], table[:20_000].assign(keep=False), table[9000:]], ignore_index=True
    )
    dd.from_pandas(padded, npartitions=7).to_parquet(folder / "table")
    parquet = dd.read_parquet(folder / "table").query("keep")
    X, keep = (
        da.from_array(padded[NAMES].to_numpy(), (7000, 12)),
        da.from_array(padded["keep"].to_numpy(), 7000),
    )
    return {
        "frame": (table[NAMES], table["y"]),
        "memory map": (np.load(folder / "X.npy", mmap_mode="r"), data.y),
        "uneven": (da.from_array(data.X, CHUNKS), da.from_array(data.y, 11_000)),
        "unknown": (X[keep], data.y),
        "zarr": (da.from_zarr(str(folder / "X.zarr")), da.from_array(data.y[:, None], 4000)),
        "parquet": (parquet[NAMES], parquet["y"]),
    }


@pytest.mark.parametrize("name", ["frame", "memory map", "uneven", "unknown", "zarr", "parquet"])
def test_every_source_gives_the_same_full_fit_and_predictions(data, sources, name):
    (X, y), weights = sources[name], 1.0 + np.arange(30_000) % 3
    expected = Regressor([0.3, 0.8], method="full", **OPTIONS).fit(data.X, data.y, weights)
    lazy = dask.is_dask_collection(X)
    model = Regressor([0.3, 0.8], method="full", **OPTIONS)
    model.fit(X, y, da.from_array(weights, 8000) if lazy else weights)
    assert_allclose(model.objective_, expected.objective_, rtol=1e-11)
    predicted, (lower, _) = model.predict(X), model.quantile_interval(X)
    assert isinstance(predicted, da.Array) == isinstance(lower, da.Array) == lazy
    predicted, lower = dask.compute(predicted, lower)
    assert_allclose(predicted, expected.predict(data.X), atol=1e-8)
    assert (lower < predicted).all()
    assert model.score(X, y) == pytest.approx(expected.score(data.X, data.y))


@pytest.mark.parametrize("sampling", ["replacement", "poisson"])
def test_every_method_sends_the_client_few_rows(data, sources, method, sampling, monkeypatch):
    received, run = [], LazyRows._run

    def spy(self, tasks):
        results = list(run(self, tasks))
        received.append(len(pickle.dumps(results)))
        return iter(results)

    monkeypatch.setattr(LazyRows, "_run", spy)
    options = OPTIONS | {"method": method, "sampling": sampling, "smoothing": "auto"}
    model = Regressor(**options).fit(*sources["uneven"])
    assert np.median(np.abs(model.predict(data.X) - data.signal)) < 0.1
    assert max(received) < (0.2 if method == "one-pass" else 0.15) * data.X.nbytes


def test_the_estimator_uses_the_same_probabilities_as_on_an_array(data, sources):
    options = OPTIONS | {"sampling": "poisson", "subsample_size": 5000}
    one, other = (
        Regressor(**options).fit(data.X, data.y),
        Regressor(**options).fit(*sources["unknown"]),
    )
    both, i, j = np.intersect1d(
        one.subsample_indices_, other.subsample_indices_, return_indices=True
    )
    assert len(both) > 500
    assert_allclose(one.subsample_weights_[i], other.subsample_weights_[j], rtol=1e-12)


def test_terms_and_gaps_in_a_lazy_frame(data):
    table = pd.DataFrame(data.X, columns=NAMES).astype("Float64").assign(place="here", y=data.y)
    table.loc[::7, "t3"] = table.loc[::11, "y"] = None
    terms = [fqrc.Curve(NAMES[:-1]), fqrc.Scalars("t11")]
    lazy = dd.from_pandas(table, npartitions=4)
    options = OPTIONS | {"terms": terms, "missing": "drop", "method": "full"}
    one, other = (
        Regressor(**options).fit(lazy, lazy["y"]),
        Regressor(**options).fit(table, table["y"]),
    )
    assert one.n_dropped_ == other.n_dropped_ > 6000
    assert one.objective_ == pytest.approx(other.objective_, rel=1e-11)
    with pytest.raises(ValueError, match="Column 'place'"):
        Regressor().fit(lazy, lazy["y"])


def test_the_low_level_functions_take_dask(data, sources):
    basis = fqrc.SplineBasis(3)
    lazy, design = basis.project(sources["unknown"][0]), basis.project(data.X)
    assert_allclose(
        fqrc.sampling_probabilities(lazy).compute(), fqrc.sampling_probabilities(design)
    )
    assert fqrc.solve(lazy, data.y, 0.5).objective == pytest.approx(
        fqrc.solve(design, data.y, 0.5).objective
    )


def test_errors_name_the_row_among_all_rows(data):
    X = data.X.copy()
    X[25_000, 4] = np.inf
    with pytest.raises(ValueError, match="inf in row 25000, column 4"):
        Regressor(**OPTIONS).fit(da.from_array(X, CHUNKS), data.y)
    with pytest.raises(ValueError, match=r"y must have one value.*got 29999"):
        Regressor(**OPTIONS).fit(da.from_array(X, CHUNKS), da.from_array(data.y[1:]))
    with pytest.raises(ValueError, match="sample_weight is zero"):
        Regressor(**OPTIONS).fit(da.from_array(data.X, CHUNKS), data.y, da.zeros(30_000))


@pytest.mark.parametrize("size", [1000, 30_000])
@pytest.mark.parametrize("weight", [1e-170, 1e170])
def test_lazy_weights_whose_squares_are_out_of_range_are_refused(data, size, weight):
    model = Regressor(**OPTIONS | {"subsample_size": size})
    with pytest.raises(ValueError, match=r"sample_weight is at most 1e.170.*Rescale"):
        model.fit(da.from_array(data.X, CHUNKS), data.y, da.full(30_000, weight))


def test_predict_reads_nothing_until_asked(data):
    model = Regressor(**OPTIONS).fit(data.X, data.y)
    predicted = model.predict(da.full((10, 12), np.nan, chunks=5))
    with pytest.raises(ValueError, match="gap"):
        predicted.compute()


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs POSIX signals")
@pytest.mark.parametrize("method", ["flopt", "full"])
def test_a_worker_killed_during_a_fit_changes_nothing(client, data, tmp_path, method):
    def read(block, block_id=None):
        # The second read of this block kills its worker, once.
        if block_id == (2, 0):
            with open(tmp_path / "reads", "a") as log:
                log.write("x")
            if (tmp_path / "reads").read_text() == "xx":
                os.kill(os.getpid(), signal.SIGKILL)
        return block

    X, model = da.from_array(data.X, (7500, 12)), Regressor(method=method, **OPTIONS)
    client.wait_for_workers(2)
    before = set(client.run(os.getpid).values())
    expected = model.fit(X, data.y).coef_
    assert_array_equal(model.fit(X.map_blocks(read, meta=X._meta), data.y).coef_, expected)
    client.wait_for_workers(2)
    assert set(client.run(os.getpid).values()) != before
