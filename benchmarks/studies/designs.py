"""Coverage for times that are off schedule, and for a survey's subpopulations."""

import warnings
from functools import partial

import numpy as np

import fqrc
from benchmarks.common import parser, save
from benchmarks.studies.dependence import persistent

HOUR, DAY = 3600, 86_400
N_TIMES, N_PANEL_DAYS, N_SITES, CORRELATION = 1500, 1000, 4, 0.8


def stamped(draws, seconds):
    x, errors = draws.T
    return x, x + errors, {"time": (1_500_076_800 + seconds).astype("M8[s]")}


def series(rng, step, jitter=1):
    draws = persistent(rng, (N_TIMES, 2), CORRELATION)
    return stamped(draws, step * np.arange(N_TIMES) + rng.integers(jitter, size=N_TIMES))


def arrivals(rng, resolution):
    """One a day on average, with a correlation that fades with the time between them."""
    gaps, draws = rng.exponential(size=N_TIMES), rng.normal(size=(N_TIMES, 2))
    for row, kept in enumerate(CORRELATION ** gaps[1:], 1):
        draws[row] = kept * draws[row - 1] + np.sqrt(1 - kept**2) * draws[row]
    return stamped(draws, (np.cumsum(gaps) * DAY // resolution).astype(int) * resolution)


def business_days(rng):
    days = np.flatnonzero(np.arange(N_TIMES * 7 // 5) % 7 < 5)
    return stamped(persistent(rng, (days[-1] + 1, 2), CORRELATION)[days], days * DAY)


def panel(rng, zones=(0,), jitter=1):
    parts = persistent(rng, (N_PANEL_DAYS, N_SITES + 1, 2), CORRELATION)
    draws = (0.8 * parts[:, :1] + 0.6 * parts[:, 1:]).reshape(-1, 2)
    late = HOUR * np.resize(zones, len(draws)) + rng.integers(jitter, size=len(draws))
    return stamped(draws, np.arange(len(draws)) // N_SITES * DAY + late)


def survey(rng, n_strata, per_stratum, outside):
    """The strata's levels differ, and the subpopulation has 70% of the groups."""
    groups = np.repeat(np.arange(n_strata * per_stratum), 20)
    strata, inside = groups // per_stratum, (rng.random(groups[-1] + 1) < 0.7)[groups]
    x, errors = rng.normal(size=(2, len(groups)))
    y, options = (
        x + np.linspace(-1, 1, n_strata)[strata] + errors,
        {"groups": groups, "strata": strata},
    )
    if outside == "dropped":
        return np.where(inside, x, np.nan), y, options
    return x, y, options | {"sample_weight": inside * 1.0}


# Each setting's name, and its rows. Those of one seed share their draws, and differ in design.
ROWS = {
    "regular daily series": (0, partial(series, step=DAY)),
    "daily, at any time of day": (0, partial(series, step=DAY, jitter=DAY)),
    "hourly, up to 20 minutes late": (0, partial(series, step=HOUR, jitter=1200)),
    "random arrivals": (1, partial(arrivals, resolution=1)),
    "random arrivals, stamped to the hour": (1, partial(arrivals, resolution=HOUR)),
    "business days": (2, business_days),
    "regular daily panel": (3, panel),
    "panel, stamps within a minute": (3, partial(panel, jitter=60)),
    "panel in four time zones": (3, partial(panel, zones=(0, 7, 8, 14))),
    **{
        f"subpopulation of {n_strata} strata × {per_stratum} groups, {outside}": (
            4,
            partial(survey, n_strata=n_strata, per_stratum=per_stratum, outside=outside),
        )
        for n_strata, per_stratum in ((20, 6), (40, 2))
        for outside in ("zero weights", "dropped")
    },
}


def study(name, repetitions):
    """The intervals are the median's at x = 0, and at x = 3, where the slope's error rules."""
    (seed, make), covered = ROWS[name], []
    points = np.array([0.0, 3.0])
    for repetition in range(repetitions):
        x, y, options = make(np.random.default_rng([seed, repetition]))
        model = fqrc.FunctionalQuantileRegressor(
            terms=[fqrc.Scalars(0)],
            method="full",
            missing="drop",
            solver="interior-point",
            n_jobs=1,
        )
        lower, upper = model.fit(x[:, None], y, **options).quantile_interval(points[:, None])
        covered.append((lower <= points) & (points <= upper))
    centre, edge = np.mean(covered, axis=0)
    return {"rows": name, "centre": centre, "edge": edge}


if __name__ == "__main__":
    options = parser(__doc__, repetitions=400).parse_args()
    warnings.simplefilter("ignore", fqrc.FitWarning)
    rows = [study(name, options.repetitions) for name in ROWS]
    save("designs", rows, options.publish, repetitions=options.repetitions)
