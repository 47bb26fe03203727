"""A table of the kinds of label that format 2 stored as text, or as other numbers."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd


def labelled_table(n=400):
    rng = np.random.default_rng(0)
    draws = iter(rng.integers(0, 3, (10, n)))
    days = pd.date_range("2024-03-01", periods=3)
    spans = pd.to_timedelta([2, 10, 30], "h")
    return (
        pd.DataFrame(rng.normal(size=(n, 4)))
        .add_prefix("h")
        .assign(
            stamp=days[next(draws)],
            date=days.date[next(draws)],
            zoned=days.tz_localize("Europe/Berlin")[next(draws)],
            span=spans.as_unit("us")[next(draws)],
            nanoseconds=spans.as_unit("ns")[next(draws)],
            clock=[datetime.time(k, 30) for k in next(draws)],
            raw=[b"site %d" % k for k in next(draws)],
            price=[Decimal(f"{k}.10") for k in next(draws)],
            single=(next(draws) / 10 + 0.01).astype("f4"),
            by=pd.Categorical(spans[next(draws)]),
        )
    )
