"""A profile against curves that it was not fitted to."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from fqrc._fitting.score import Assessment, best_constants
from fqrc._kernels.threads import serial_blas
from fqrc._model import calibration, envelope
from fqrc._model.losses import no_rows, totals
from fqrc._model.profile import Profile
from fqrc._rows.passes import Passes, run
from fqrc._rows.points import POINTS_A_PASS, Census, PointRows, Points, naming_point, take_census
from fqrc._rows.source import Rows
from fqrc._rows.together import together
from fqrc._solvers.problem import Optimum

T = TypeVar("T")


def _in_waves(points: list[int]) -> list[list[int]]:
    return [points[k : k + POINTS_A_PASS] for k in range(0, len(points), POINTS_A_PASS)]


def _at_each_point(
    profile: Profile,
    rows: Rows,
    census: Census,
    points: list[int],
    job: Callable[[int, Rows], Passes[T]],
) -> dict[int, T]:
    """``job(point, its rows)`` for each of these points, in passes that they share."""

    def named(views: Points, point: int) -> Passes[T]:
        with naming_point(point):
            return (yield from job(point, PointRows(rows, views, point, int(census.counts[point]))))

    found: dict[int, T] = {}
    for wave in _in_waves(points):
        views = Points.of(rows, profile.projection)
        results = run(together(rows, [named(views, point) for point in wave]))
        found.update(zip(wave, results, strict=True))
    return found


def _best_constants(
    profile: Profile, rows: Rows, census: Census, points: list[int]
) -> dict[int, list[Optimum]]:
    """The points that have no gaps are fitted as one group."""
    quantiles = profile.quantiles
    with_gaps = [point for point in points if not census.complete[point]]
    found = _at_each_point(
        profile, rows, census, with_gaps, lambda _, own: best_constants(own, quantiles)
    )
    for wave in _in_waves([point for point in points if census.complete[point]]):
        optima = iter(run(best_constants(rows, quantiles, wave)))
        for point in wave:
            found[point] = [next(optima) for _ in quantiles]
    return found


def assess_points(profile: Profile, rows: Rows, with_crps: bool) -> Assessment:
    """With a first axis for the points. One that has no response has no weight."""
    if not rows.n_rows:
        raise no_rows()
    census = run(take_census(rows, profile.response.check_bounds))
    points = np.flatnonzero(census.counts).tolist()
    if not points:
        raise no_rows()
    with serial_blas(rows.reading.n_jobs):
        losses = _at_each_point(
            profile, rows, census, points, lambda k, own: totals(profile.points[k], own, with_crps)
        )
        constants = _best_constants(profile, rows, census, points)
    found = {point: Assessment.of(losses[point], constants[point]) for point in points}
    return Assessment.stack([found.get(point) for point in range(profile.n_points)])


def calibrated(profile: Profile, rows: Rows) -> Profile:
    calibration.check_count(profile.quantiles, rows.n_rows)
    census = run(take_census(rows, profile.response.targets))
    points = list(range(profile.n_points))
    offsets = _at_each_point(
        profile, rows, census, points, lambda k, own: calibration.offsets(profile.points[k], own)
    )
    margins = envelope.margins(profile, rows)
    rows.conclude()
    return replace(profile, offsets=np.array([offsets[point] for point in points]), margins=margins)


def calibrated_by_folds(profile: Profile, held_out: calibration.HeldOut) -> Profile:
    offsets = np.empty(held_out.latent.shape[1:])
    for point in range(profile.n_points):
        with naming_point(point):
            offsets[point] = calibration.fold_offsets(
                held_out, point, profile.quantiles, profile.response
            )
    return replace(profile, offsets=offsets, margins=envelope.fold_margins(profile, held_out))
