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


def bent_table(n, seed=0):
    """A curve of 8 points with a valley for its effect, a trend by site, and y recorded from 2."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 8)) + rng.normal(size=(n, 1))
    table = pd.DataFrame(X).add_prefix("x").assign(site=rng.choice(["east", "west"], n))
    table["day"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(days := np.arange(n) % 700, "D")
    signal = (np.hypot(1, X) + X).mean(axis=1) + np.sin(days / 150) * (table["site"] == "east")
    table["y"] = (1 + signal + 0.5 * rng.normal(size=n)).clip(2)
    return table.assign(w=rng.uniform(0.5, 2, n), group=rng.integers(200, size=n))


POINTS = np.linspace(0, 1, 6)


def profile_table(n, seed=0):
    """A table, and curves of 6 points from its curve, value at each point, age and site."""
    rng = np.random.default_rng(seed)
    table, before = mixed_table(n, seed), rng.normal(size=(n, len(POINTS)))
    signal = np.outer(table[LOAD] @ np.cos(np.pi * HOURS / 12) / 6, 1 - POINTS) + before * POINTS
    signal += np.outer(table["age"] / 50, POINTS**2) + table["site"].map(SITES).to_numpy()[:, None]
    Y = 3 + signal + 0.4 * rng.normal(size=(n, 1)) + 0.5 * rng.normal(size=signal.shape)
    table = table.drop(columns="y").join(pd.DataFrame(before).add_prefix("b"))
    return table.assign(group=rng.integers(max(2, n // 8), size=n), day=np.arange(n)), Y
