"""A two-year backtest of hourly prices by the forecaster, in CPU seconds on one thread."""

import os
import time

import pytest
from threadpoolctl import threadpool_limits

import fqrc
from benchmarks.studies import series

# About what the same backtest took when it was built by hand on release 0.3, on an AMD EPYC: two
# models of seven quantiles, with no calibration. It is not measured again, so the ratio to it
# means something only on such a machine.
HAND_BUILT_SECONDS = 30.0


@pytest.mark.skipif("FQRC_DATA_DIR" not in os.environ, reason="needs the public data")
def test_two_years_of_hourly_prices(timed):
    task = series.market("NP")
    model = fqrc.Forecaster(n_jobs=1)
    cpu_seconds = []

    def backtest():
        began = time.process_time()
        result = model.backtest(task.y, task.known, start=task.start, refit_every=91)
        cpu_seconds.append(time.process_time() - began)
        return result

    case = "a forecaster's backtest of 728 days on one thread, over 30 s for a hand-built one"
    with threadpool_limits(1):
        record, result = timed(
            "targets", backtest, 1, lambda: HAND_BUILT_SECONDS, warm=False, case=case, bound=0.5
        )
    record["cpu_seconds"] = cpu_seconds[-1]
    record["ratio"] = cpu_seconds[-1] / HAND_BUILT_SECONDS
    assert result.scored.sum() == 728
