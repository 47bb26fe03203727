"""The part of a document that only a model of a response curve has, and its soundness."""

from typing import Any

import numpy as np

from fqrc._design.assembly import Design
from fqrc._inputs.grids import UNITS, check_grid
from fqrc._limits import MAX_RESPONSE_POINTS
from fqrc._model.columns import Columns
from fqrc._model.grid import Grid
from fqrc._model.profile import FIGURES, Profile, tests_of
from fqrc._model.response import Response
from fqrc._model.separate import SeparateFits
from fqrc._statistics.dependence import Dependence
from fqrc._storage.soundness import check_columns, check_dependence, has_shape, require

# Each is stored under the name that it has in a ``Profile``. The shape is in points (m), quantiles
# (q), coefficients (d), parts (p), terms with the intercept (t) and tests (h); · is any length.
_ARRAYS = {
    "quantiles": "q",
    "coefs": "mqd",
    "errors": "mqd·",
    "undetermined": "mqd·",
    "smoothing": "mqp",
    "typical": "mq",
    "response_smoothing": "qt",
    "response_df": "qt",
    "p_values": "qh",
}
_SEPARATE = {"coefs": "mqd", "means": "mqd", "variances": "mqt", "shared": "q"}
_FINITE = ("quantiles", "coefs", "errors", "undetermined", "typical")


def profile_document(profile: Profile) -> dict[str, Any]:
    grid, columns = profile.grid, profile.columns
    return {
        "profile": {name: getattr(profile, name) for name in _ARRAYS}
        | {
            "figures": profile.figures,
            "grid": [grid.values, grid.unit, grid.period, grid.name],
            "columns": [columns.labels, columns.are_names, columns.own_grid],
            "dependence": profile.dependence and profile.dependence._asdict(),
            "margins": profile.margins,
            "separate": profile.separate and profile.separate._asdict(),
        }
    }


def profile_from(
    saved: dict[str, Any], design: Design, response: Response, **common: Any
) -> Profile:
    kept = saved["profile"]
    grid = Grid(*kept["grid"])
    return Profile(
        design=design,
        grid=grid,
        columns=Columns(len(grid.values), *kept["columns"]),
        figures={name: kept["figures"][name] for name in FIGURES},
        dependence=kept["dependence"] and Dependence(**kept["dependence"]),
        margins=kept["margins"],
        separate=None if kept["separate"] is None else SeparateFits(**kept["separate"]),
        response=response,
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
    design, count, quantiles = profile.point_design, len(profile.grid.values), profile.quantiles
    concurrent = (term for term in design.terms if term.varies_by_point)
    require(all(len(term.columns) == count for term in concurrent), "concurrent terms")
    sizes = count, len(quantiles), design.size, len(design.parts), len(design.names)
    lengths = dict(zip("mqdpth·", [*sizes, len(tests_of(design)), None], strict=True))
    for name, shape in _ARRAYS.items():
        require(has_shape(values := getattr(profile, name), *map(lengths.get, shape)), name)
        require(name not in _FINITE or np.isfinite(values).all(), name)
    _check_separate(profile, lengths)
    require(profile.errors.size and ((quantiles > 0) & (quantiles < 1)).all(), "quantiles")
    figures = profile.figures
    require(all(has_shape(values, *sizes[:2]) for values in figures.values()), "figures")
    counts = np.array([figures[name] for name in ("n_iter", "df", "n_zero", "rank", "resolution")])
    require(np.isfinite(counts).all() and (counts[2:] >= 0).all(), "figures")
    require(((figures["n_rows"] > 0) & (figures["n_rows"] < 2**63)).all(), "figures")
    require((figures["error_df"] > 0).all(), "figures")
    require(not np.isinf([figures["n_fitted"], figures["max_lag"]]).any(), "figures")
    if profile.dependence is not None:
        check_dependence(profile.dependence, design.size)
    require(profile.offsets is None or has_shape(profile.offsets, *sizes[:2]), "offsets")
    require(profile.margins is None or has_shape(profile.margins, sizes[1]), "margins")
