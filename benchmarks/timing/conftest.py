"""Options, shared data and the record of one run."""

import functools
import statistics
import time

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import fqrc
from benchmarks.common import save, update
from benchmarks.report import timing
from benchmarks.timing.measures import QUANTILE, THREADS

RECORDS = []
# An adapter imports its peer, which may not be installed.
collect_ignore = ["peers"]


def pytest_addoption(parser):
    parser.addoption("--full-size", action="store_true", help="up to 5 million curves (10 GB)")
    parser.addoption("--publish", action="store_true", help="save the results for the docs")
    parser.addoption("--update", action="store_true", help="publish in place of the same cases")


@pytest.fixture(autouse=True, scope="session")
def set_threads():
    fqrc.FunctionalQuantileRegressor()
    with threadpool_limits(THREADS):
        yield


@functools.lru_cache(maxsize=1)
def _curves(n, knots, **laws):
    _curves.cache_clear()
    return fqrc.datasets.make_curves(
        n, n_basis=knots + 4, quantile=QUANTILE, random_state=0, **laws
    )


@pytest.fixture
def full_size(request):
    if not request.config.getoption("--full-size"):
        pytest.skip("needs --full-size")


@pytest.fixture
def curves(request):
    def make(n, knots=50, **laws):
        if n > 10**6:
            request.getfixturevalue("full_size")
        return _curves(n, knots, **laws)

    return make


@pytest.fixture
def timed(benchmark):
    """Time ``function``, and return its record.

    A ``reference`` is timed just before every round, so that the machine's moods
    weigh on both alike; ``ratio`` is the median of the rounds' ratios. A reference that
    returns a float has timed itself.
    """

    def measure(group, function, rounds, reference=None, warm=True, **labels):
        others = []

        def setup():
            if reference:
                began = time.perf_counter()
                own = reference()
                others.append(own if isinstance(own, float) else time.perf_counter() - began)

        benchmark.group = group
        result = benchmark.pedantic(function, setup=setup, rounds=rounds, warmup_rounds=int(warm))
        times = benchmark.stats.stats.data
        record = {"group": group, **labels, "seconds": statistics.median(times)}
        if reference:
            others = others[-rounds:]
            record["reference"] = statistics.median(others)
            record["ratio"] = statistics.median(a / b for a, b in zip(times, others, strict=True))
        if hasattr(result, "duality_gap_"):
            record["gap"] = float(np.max(result.duality_gap_))
            assert record["gap"] <= 1e-8
        RECORDS.append(record)
        benchmark.extra_info = record
        return record, result

    return measure


def pytest_terminal_summary(terminalreporter, config):
    if RECORDS:
        command = "make bench-full" if config.getoption("--full-size") else "make bench"
        save("timing", RECORDS, config.getoption("--publish"), command, threads=THREADS)
        if config.getoption("--update"):
            update("timing", [record for record in RECORDS if "case" in record], key="case")
        for title, table in (
            timing.tables(RECORDS) | {"verdicts": timing.verdicts(RECORDS)}
        ).items():
            terminalreporter.section(title)
            terminalreporter.write_line(table)
