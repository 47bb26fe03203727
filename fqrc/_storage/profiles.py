"""The part of a document that only a model of a response curve has, and its soundness."""

from typing import Any

import numpy as np

from fqrc._inputs.grids import UNITS, check_grid
from fqrc._limits import MAX_RESPONSE_POINTS
from fqrc._model.columns import Columns
from fqrc._model.grid import Grid
from fqrc._model.profile import Profile, tests_of
from fqrc._model.separate import SeparateFits
from fqrc._storage.soundness import check_columns, has_shape, require

# Each is stored under the name that it has in a ``Profile``. The shape is in points (m), quantiles
# (q), coefficients (d), terms with the intercept (t) and tests (h).
_ARRAYS = {
    "typical": "mq",
    "response_smoothing": "qt",
    "response_df": "qt",
    "p_values": "qh",
}
_SEPARATE = {"coefs": "mqd", "means": "mqd", "variances": "mqt", "shared": "q"}


def profile_document(profile: Profile) -> dict[str, Any]:
    grid, columns = profile.grid, profile.columns
    return {
        "profile": {name: getattr(profile, name) for name in _ARRAYS}
        | {
            "grid": [grid.values, grid.unit, grid.period, grid.name],
            "columns": [columns.labels, columns.are_names, columns.own_grid],
            "margins": profile.margins,
            "separate": profile.separate and profile.separate._asdict(),
        }
    }


def profile_from(saved: dict[str, Any], **common: Any) -> Profile:
    kept = saved["profile"]
    grid = Grid(*kept["grid"])
    return Profile(
        grid=grid,
        columns=Columns(len(grid.values), *kept["columns"]),
        margins=kept["margins"],
        separate=None if kept["separate"] is None else SeparateFits(**kept["separate"]),
        **{name: kept[name] for name in _ARRAYS},
        **common,
    )


def _check_grid(grid: Grid) -> None:
    require(has_shape(grid.values, None) and np.isfinite(grid.values).all(), "response grid")
    require(0 < len(grid.values) <= MAX_RESPONSE_POINTS, "response grid")
    if len(grid.values) > 1:
        check_grid(grid.values)
    require(grid.unit in UNITS.values() and isinstance(grid.name, str | None), "response grid")
    if (period := grid.period) is not None:
        require(isinstance(period, float) and 0 < np.ptp(grid.values) <= period < np.inf, "period")


def _check_separate(profile: Profile, lengths: dict[str, int | None]) -> None:
    separate = profile.separate
    if separate is None:
        require(len(profile.fits.anchors) == lengths["q"], "anchors")
        return
    for name, shape in _SEPARATE.items():
        values = getattr(separate, name)
        require(has_shape(values, *map(lengths.get, shape)), "separate fits")
        require(np.isfinite(values).all(), "separate fits")
    require((separate.variances >= 0).all(), "separate fits")
    require(((separate.shared > 0) & (separate.shared <= 1)).all(), "separate fits")
    smoothing = profile.response_smoothing
    require(np.isfinite(smoothing).all() and (smoothing >= 0).all(), "response_smoothing")


def check_profile(profile: Profile) -> None:
    _check_grid(profile.grid)
    check_columns(profile.columns)
    design = profile.point_design
    count = len(profile.grid.values)
    require(profile.n_points == count, "number of fits")
    concurrent = (term for term in design.terms if term.varies_by_point)
    require(all(len(term.columns) == count for term in concurrent), "concurrent terms")
    lengths: dict[str, int | None] = {
        "m": count,
        "q": len(profile.quantiles),
        "d": design.size,
        "t": len(design.names),
        "h": len(tests_of(design)),
    }
    for name, shape in _ARRAYS.items():
        require(has_shape(getattr(profile, name), *map(lengths.get, shape)), name)
    fits = profile.fits
    for values in (fits.anchor_errors, fits.undetermined, fits.resolution, profile.typical):
        require(np.isfinite(values).all(), "figures")
    require(profile.margins is None or has_shape(profile.margins, lengths["q"]), "margins")
    _check_separate(profile, lengths)
