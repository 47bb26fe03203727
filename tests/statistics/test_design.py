"""The step of the times, the groups of a survey, and levels that lie in few groups."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.studies.dependence import persistent
from fqrc import Factor, FitWarning, Scalars
from fqrc import FunctionalQuantileRegressor as Regressor
from fqrc._rows import source
from fqrc._statistics import cells
from fqrc._statistics.schedule import in_words, schedule_of

HOUR, DAY = 3600, 86_400


def fit(x, y, weights=None, max_lag=None, **tags):
    model = Regressor(terms=[Scalars(0)], method="full", missing="drop", max_lag=max_lag)
    return model.fit(x[:, None], y, weights, **tags)


def series(days):
    rng = np.random.default_rng(0)
    x, errors = (persistent(rng, (days.max() + 1, 2), 0.85)[days]).T
    return x, x + errors + 0.3 * rng.normal(size=len(days))


def assert_same_errors(found, expected, rtol=1e-6):
    assert found.max_lag_ == expected.max_lag_
    assert_allclose(found.covariance_, expected.covariance_, rtol=rtol)


# The number of sites, and the seconds by which each row is late.
LATE = {
    "one row at noon": (1, lambda rng, n: 12 * HOUR * (np.arange(n) == 300)),
    "any hour": (1, lambda rng, n: HOUR * rng.integers(24, size=n)),
    "any second": (1, lambda rng, n: rng.integers(DAY, size=n)),
    "a few minutes either way": (1, lambda rng, n: rng.integers(-300, 300, n)),
    "one row of a panel": (4, lambda rng, n: HOUR * (np.arange(n) == 77)),
    "two zones": (4, lambda rng, n: HOUR * np.resize([0, 1], n)),
    "four zones in a row": (4, lambda rng, n: HOUR * np.resize([0, 1, 2, 3], n)),
    "zones eight hours apart": (2, lambda rng, n: HOUR * np.resize([0, 8], n)),
    "zones of three continents": (4, lambda rng, n: HOUR * np.resize([0, 7, 8, 14], n)),
    "within a minute": (6, lambda rng, n: rng.integers(60, size=n)),
}


@pytest.mark.parametrize("max_lag", [None, 7])
@pytest.mark.parametrize("case", LATE)
def test_stamps_off_schedule_give_the_regular_result(case, max_lag, monkeypatch):
    (n_sites, late), rng = LATE[case], np.random.default_rng(1)
    days = np.repeat(np.arange(600), n_sites)
    x, y = series(days)
    expected, order = fit(x, y, max_lag=max_lag, time=days), rng.permutation(len(days))
    stamps = ((18_000 + days) * DAY + late(rng, len(days))).astype("M8[s]")
    monkeypatch.setattr(source, "MAX_BLOCK_ROWS", 250)
    found = fit(x[order], y[order], max_lag=max_lag, time=stamps[order])
    assert_same_errors(found, expected)
    assert found.max_lag_ > 5
    assert "in steps of 1 day;" in found.summary()


@pytest.mark.parametrize("n", [1000, 5000])
@pytest.mark.parametrize("far", [1e18, -1e18])
def test_a_far_stamp_is_a_time_of_its_own(n, far, monkeypatch):
    monkeypatch.setattr(cells, "MAX_CELLS", 2048)
    x, y = series(np.arange(n))
    expected = fit(x, y, time=np.r_[np.arange(n - 1), np.sign(far) * 2 * n])
    order = np.random.default_rng(0).permutation(n)
    monkeypatch.setattr(source, "MAX_BLOCK_ROWS", 2200)
    found = fit(x[order], y[order], time=np.r_[np.arange(n - 1), far][order])
    assert_same_errors(found, expected)
    assert_allclose(
        np.diag(found.covariance_), np.diag(fit(x, y, time=np.arange(n)).covariance_), rtol=0.03
    )
    assert "in steps of 1;" in found.summary()


@pytest.mark.parametrize("max_lag", [None, 7])
def test_a_pooled_panel_keeps_its_step(max_lag, monkeypatch):
    monkeypatch.setattr(cells, "MAX_CELLS", 2048)
    days = np.repeat(np.arange(500), 12)
    x, y = series(days)
    stamps = days * DAY + np.random.default_rng(0).integers(60, size=len(days))
    found = fit(x, y, max_lag=max_lag, time=stamps.astype("M8[s]"))
    assert_same_errors(found, fit(x, y, max_lag=max_lag, time=days))
    assert "in steps of 1 day;" in found.summary()


STEPS = np.arange(1500)
PRESENT = {
    "all": STEPS,
    "a few": STEPS[:13],
    "business days": STEPS[STEPS % 7 < 5],
    "a four-day week": STEPS[STEPS % 7 < 4],
    "opening hours": STEPS[STEPS % 24 < 8],
    "summers": np.flatnonzero(np.arange(4000) % 365 < 60),
    **{
        f"{share:.0%}": STEPS[np.random.default_rng(0).random(1500) < share]
        for share in (0.1, 0.5, 0.9)
    },
}


@pytest.mark.parametrize("present", PRESENT)
@pytest.mark.parametrize(
    ("unit", "count", "words"),
    [
        ("m", 15, "15 minutes"),
        ("h", 1, "1 hour"),
        ("D", 7, "1 week"),
        ("D", 30, "1 month"),
        ("M", 1, "1 month"),
        ("M", 3, "3 months"),
        ("Y", 1, "1 year"),
    ],
)
def test_absent_times_count_as_steps(present, unit, count, words):
    seconds = (count * PRESENT[present]).astype(f"M8[{unit}]").astype("M8[s]").astype(float)
    step, gaps = schedule_of(seconds, dated=True)
    assert_array_equal(gaps, np.diff(PRESENT[present]))
    assert in_words(step, dated=True) == words


def stamps_of(days, seconds):
    return np.add.outer(np.asarray(days) * DAY, seconds).ravel().astype(float)


def scattered(n_days, n_sites, seconds):
    late = np.random.default_rng(0).uniform(0, seconds, n_days * n_sites)
    return np.sort(np.repeat(np.arange(n_days), n_sites) * DAY + late)


ZONES = stamps_of(range(600), HOUR * np.array([0, 7, 8, 14]))
DAILY = {
    "sites read a second apart": stamps_of(range(100), np.arange(8)),
    "ten waves of a panel": scattered(10, 20, 60),
    "sites read during eight hours": scattered(100, 50, 8 * HOUR),
    "zones with absent rows": ZONES[np.random.default_rng(0).random(len(ZONES)) < 0.7],
    "a fortnight a year": stamps_of(365 * np.arange(8), DAY * np.arange(14)),
    "forty summers": stamps_of(365 * np.arange(40), DAY * np.arange(60)),
}


@pytest.mark.parametrize("case", DAILY)
def test_daily_stamps_count_by_their_dates(case):
    step, gaps = schedule_of(DAILY[case], dated=True)
    assert_array_equal(gaps, np.diff(DAILY[case] // DAY))
    assert in_words(step, dated=True) == "1 day"


def test_three_spells_of_random_arrivals_are_not_three_times():
    times = np.random.default_rng(0).exponential(size=(3, 300)).cumsum(axis=1)
    times += 10_000 * np.arange(3)[:, None]
    assert schedule_of(times.ravel(), dated=False).step == pytest.approx(1, abs=0.15)


def test_a_far_stamp_leaves_the_step_of_random_arrivals():
    times = np.random.default_rng(0).exponential(size=1000).cumsum()
    assert schedule_of(np.append(times, 1e9), dated=False).step == pytest.approx(1, abs=0.15)


def test_times_without_weight_keep_the_step():
    days = np.arange(4000)
    x, y = series(days // 7)
    mondays = days % 7 == 0
    found = fit(x, y, mondays, max_lag=20, time=np.where(days == 1, np.nan, days))
    assert_allclose(
        found.covariance_, fit(x[mondays], y[mondays], max_lag=2, time=days[mondays]).covariance_
    )
    assert fit(x, y, mondays, time=days).max_lag_ > 35


@pytest.mark.parametrize("per_stratum", [2, 6])
def test_a_subpopulation_keeps_the_design(per_stratum, monkeypatch):
    rng, groups = np.random.default_rng(0), np.arange(30 * per_stratum * 10) // 10
    strata = groups // per_stratum
    inside = (rng.random(groups.max() + 1) < 0.7)[groups]
    x, y = rng.normal(size=(2, len(groups))) + np.outer([0, 0.1], strata)
    design = {"groups": groups, "strata": strata}
    expected = fit(x, y, np.where(inside, 1, 1e-7), **design).covariance_
    monkeypatch.setattr(source, "MAX_BLOCK_ROWS", 250)
    by_weight = fit(x, y, inside, **design)
    assert_allclose(np.diag(by_weight.covariance_), np.diag(expected), rtol=0.05)
    assert_same_errors(fit(np.where(inside, x, np.nan), y, **design), by_weight)
    assert_same_errors(fit(x, np.where(inside, y, np.nan), **design), by_weight)
    reached = np.bincount(strata[::10], inside[::10])
    assert f"; {np.minimum(reached, per_stratum - 1).sum():.0f} degrees" in by_weight.summary()

    # Rows with neither weight nor a whole label add no group to any stratum.
    unlabelled = {"groups": np.r_[np.nan, 7, groups], "strata": np.r_[1, np.nan, strata]}
    padded = (np.r_[0, 0, vector] for vector in (x, y, inside))
    assert_same_errors(fit(*padded, **unlabelled), by_weight)


def test_a_stratum_left_with_one_group_is_told_of_zero_weights():
    groups = np.arange(10, 400) // 10
    with pytest.raises(ValueError, match=r"only one group in \[0\].*sample_weight of 0"):
        fit(*series(groups), groups=groups, strata=groups // 2)


def fit_levels(levels, term, name="groups"):
    cell = np.arange(1500) // 15
    y = np.random.default_rng(0).normal(size=1500)
    return Regressor(0.37, terms=[term], method="full").fit(levels[cell, None], y, **{name: cell})


@pytest.mark.parametrize("name", ["groups", "time"])
@pytest.mark.parametrize("term", [Factor(0), Factor(0, reference=2), Scalars(0)])
def test_a_level_in_few_groups_is_warned_of(term, name):
    levels = np.r_[2, 2, np.arange(98) % 2] // (2 if isinstance(term, Scalars) else 1)
    with pytest.warns(FitWarning, match=f"fewer than 6 {name}"):
        fit_levels(levels, term, name)


@pytest.mark.parametrize(("count", "shrink"), [(6, False), (50, False), (94, False), (2, True)])
def test_levels_in_enough_groups_or_shrunk_ones_are_not(count, shrink, recwarn):
    fit_levels(1 * (np.arange(100) < count), Factor(0, shrink=shrink))
    assert [str(warning.message) for warning in recwarn] == []
