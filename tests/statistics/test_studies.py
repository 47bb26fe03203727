"""Small versions of the studies in benchmarks/studies, with bounds widened for their size."""

import pytest

from benchmarks.studies import coverage, paper, smoothing, two_step
from benchmarks.studies.settings import FITS

SETTINGS = [
    ("subsample", "quadratic", "normal", "normal", 0.5),
    ("subsample", "oscillating", "t3", "hetero", 0.9),
    ("full", "bump", "t3", "cauchy", 0.5),
    ("full", "oscillating", "normal", "normal", 0.9),
]


def test_optimal_sampling_beats_uniform_on_t2_curves():
    rows = paper.simulation("t2", "normal", 0.5, repetitions=100, sizes=(1000,))
    imse = {row["method"]: row["imse"] for row in rows}
    assert imse["flopt"] <= 0.75 * imse["uniform"]
    assert imse["faopt"] <= 0.75 * imse["uniform"]


@pytest.mark.parametrize("setting", SETTINGS)
def test_auto_is_near_the_best_fixed_smoothing(setting):
    assert smoothing.study(setting, 20)["auto"] <= 1.25


@pytest.mark.parametrize(
    "setting", SETTINGS + [(kind, "bump", "t3", "hetero", 0.9) for kind in list(FITS)[2:]]
)
def test_intervals_cover(setting):
    found = coverage.coverage(setting, 20)
    assert 0.90 <= found["fixed_pointwise"] <= 0.985
    assert 0.90 <= found["fixed_quantile"] <= 0.985
    assert found["auto_pointwise"] >= (0.8 if "bump" in setting else 0.9)
    assert found["auto_cautious"] >= 0.89
    assert found["auto_width"] < found["fixed_width"]
    assert min(found["fixed_simultaneous"], found["auto_simultaneous"]) >= 0.8


def test_the_test_has_about_its_size():
    assert 0.02 <= coverage.size(("full", "zero", "t3", "hetero", 0.5), 150)["rejected"] <= 0.1


def test_two_step_is_nearer_the_full_fit_in_the_tail():
    assert two_step.study("normal", "normal", 25, n_rows=50_000)["ratio"] <= 0.7
