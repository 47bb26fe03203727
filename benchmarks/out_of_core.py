"""Fit curves that are on disk, on two Dask workers with 2 GB each."""

import pickle
import statistics
import tempfile
import time

import dask
import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

import fqrc
from benchmarks.common import POINTS, distance, parser, save
from benchmarks.studies.settings import SLOPES
from benchmarks.timing.measures import QUANTILE, resident
from fqrc._rows.lazy import LazyRows

CHUNK = 100_000


def write(folder, n_chunks):
    chunks = [
        dask.delayed(fqrc.datasets.make_curves)(
            CHUNK, n_basis=70, quantile=QUANTILE, slope=SLOPES["oscillating"], random_state=k
        )
        for k in range(n_chunks)
    ]
    writes = [
        da.concatenate(
            [da.from_delayed(getattr(chunk, name), shape, float) for chunk in chunks]
        ).to_zarr(f"{folder}/{name}", compute=False, compressors=None)
        for name, shape in (("X", (CHUNK, 100)), ("y", (CHUNK,)))
    ]
    dask.compute(*writes)
    return da.from_zarr(f"{folder}/X"), da.from_zarr(f"{folder}/y")


def watch_traffic(traffic):
    """Note the blocks read and the bytes returned by every pass."""
    run = LazyRows._run

    def watched(self, tasks):
        results = list(run(self, tasks))
        traffic.append((len(tasks) / len(self.sizes), sum(len(pickle.dumps(r)) for r in results)))
        return iter(results)

    LazyRows._run = watched


def seconds(function, *arguments):
    began = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - began


def measure(X, y, method, rounds, traffic):
    times, errors = [], []
    for seed in range(rounds):
        model = fqrc.FunctionalQuantileRegressor(QUANTILE, method=method, random_state=seed)
        traffic.clear()
        times.append((seconds(X.sum().compute), seconds(model.fit, X, y)))
        errors.append(distance(model.slope_(POINTS), SLOPES["oscillating"](POINTS)))
    passes, received = np.sum(traffic, axis=0)
    return {
        "method": method,
        "sum": statistics.median(plain for plain, _ in times),
        "seconds": statistics.median(fit for _, fit in times),
        "ratio": statistics.median(fit / plain for plain, fit in times),
        "passes": passes,
        "received": received,
        "client": resident(),
        "error": np.mean(errors),
        "gap": model.duality_gap_,
        "d": len(model.covariance_),
    }


def main():
    options = parser(__doc__)
    options.add_argument("--gigabytes", type=float, default=12)
    options.add_argument("--folder", help="where to write the curves; they are removed afterwards")
    options = options.parse_args()
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        memory_limit="2GB",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
    )
    with tempfile.TemporaryDirectory(dir=options.folder) as folder, cluster, Client(cluster):
        X, y = write(folder, round(options.gigabytes * 1e9 / (800 * CHUNK)))
        X.sum().compute()
        watch_traffic(traffic := [])
        rows = [
            measure(X, y, *case, traffic) for case in (("flopt", 2), ("one-pass", 3), ("full", 1))
        ]
    print(*rows, sep="\n")
    save("out-of-core", rows, options.publish, n=len(X), bytes=X.nbytes, chunks=X.npartitions)


if __name__ == "__main__":
    main()
