"""A profile against curves that it was not fitted to."""

from dataclasses import replace

import numpy as np

from fqrc._fitting.score import Assessment, assess
from fqrc._kernels.threads import serial_blas
from fqrc._model import calibration, envelope
from fqrc._model.losses import no_rows
from fqrc._model.profile import Profile
from fqrc._rows.points import at_each_point, take_census
from fqrc._rows.source import Rows


def assess_points(profile: Profile, rows: Rows, with_crps: bool) -> Assessment:
    """With a first axis for the points. One that has no response has no weight."""
    if not (
        rows.n_rows and (counts := take_census(rows, profile.response.check_bounds).counts).any()
    ):
        raise no_rows()
    seen = {point: count for point, count in enumerate(counts.tolist()) if count}
    with serial_blas(rows.reading.n_jobs):
        found = at_each_point(
            rows, profile.projection, seen, lambda k, at: assess(profile.points[k], at, with_crps)
        )
    return Assessment.stack([found.get(point) for point in range(profile.n_points)])


def calibrated(profile: Profile, rows: Rows) -> Profile:
    calibration.check_count(profile.quantiles, rows.n_rows)
    counts = dict(enumerate(take_census(rows, profile.response.targets).counts.tolist()))
    found = at_each_point(
        rows, profile.projection, counts, lambda k, at: calibration.offsets(profile.points[k], at)
    )
    offsets, margins = np.array([found[point] for point in counts]), envelope.margins(profile, rows)
    rows.conclude()
    return replace(profile, offsets=offsets, margins=margins)
