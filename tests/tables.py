"""A seeded table with every kind of column."""

import numpy as np
import pandas as pd

LOAD, HOURS = [f"h{j}" for j in range(12)], 2.0 * np.arange(12)
SITES = {"east": 0.0, "north": 1.0, "south": -0.5, "west": 0.25}


def mixed_table(n, seed=0):
    rng = np.random.default_rng(seed)
    load = rng.normal(size=(n, 12)) + rng.normal(size=(n, 1))
    table = pd.DataFrame(load, columns=LOAD).assign(
        site=rng.choice(list(SITES), n, p=[0.4, 0.3, 0.2, 0.1]),
        open=rng.random(n) < 0.6,
        age=rng.uniform(20, 80, n),
        w=rng.integers(1, 4, n),
    )
    signal = load @ np.cos(np.pi * HOURS / 12) / 4 * table["open"] + np.sin(table["age"] / 10)
    return table.assign(y=signal + table["site"].map(SITES) + 0.5 * rng.normal(size=n))
