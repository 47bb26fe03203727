"""A response curve's effects as functions of s, and their bands.

A pointwise band lies about the smoothed estimate, and holds on average along s. A simultaneous band
assumes no smoothness: it is that of the separate fits, widened to hold the pointwise band.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, stdtrit

from fqrc._checks import show
from fqrc._design.term import Term
from fqrc._model.bands import simultaneous_factor
from fqrc._model.fits import Fits, critical_value
from fqrc._model.profile import Profile
from fqrc._types import Array
from fqrc._warnings import Held, holding_warnings, warn_once_each

# A surface's largest error is sought at so many places for each coefficient, at every point. Its
# errors are smooth across, so that is within about 1% of the largest anywhere.
PLACES_PER_COEFFICIENT = 3
# A standard error rests on a density, which only the rows near the fit show. The largest error over
# all the points is often where it came out too small. So a simultaneous band takes Student's t,
# with so many degrees of freedom for each row in the tail beyond the quantile, and no fewer than
# the second number. That bounds the far tails of simulated errors, from 5 such rows to 100.
DF_PER_TAIL_ROW = 0.5
LEAST_DF = 4


class Shown(NamedTuple):
    """An effect of some ``coefficients``: a ``line`` times them, or else a surface of ``term``."""

    coefficients: slice
    term: Term | None
    line: Array | None = None

    @property
    def arguments(self) -> list[str]:
        """Those after s."""
        if self.line is not None or self.term is None:
            return []
        if self.term.chart():
            return ["x", "t"]
        if self.term.own_grid:
            return ["t"]
        return ["x"]


def effects_of(profile: Profile) -> dict[str, Shown]:
    design = profile.point_design
    found = {}
    for term, coefficients in zip(design.terms, design.slices, strict=True):
        lines = term.level_lines() or term.lines()
        for level, line in lines:
            name = term.name if level is None else f"{term.name}[{level}]"
            found[name] = Shown(coefficients, term, line)
        if not lines:
            found[term.name] = Shown(coefficients, term)
    return found


def intercept_of(profile: Profile) -> Shown:
    bias = profile.point_design.operator.bias
    return Shown(slice(len(bias) - 1, len(bias)), None, bias[-1:])


class _Band(NamedTuple):
    """For each point and quantile: coefficients, and a critical value.

    For each point and anchor of the ``fits``: draws of the coefficients' errors.
    """

    fits: Fits
    coefs: Array
    errors: Array
    critical: Array

    def end(self, point: int, contrasts: Array, side: int) -> Array:
        """The lower (−1) or upper (1) end, with a row a contrast and a column a quantile."""
        of_anchors = np.linalg.norm(contrasts @ self.errors[point], axis=2).T
        standard_errors = of_anchors[:, self.fits.slots] * self.fits.error_scale[point]
        return contrasts @ self.coefs[point].T + side * self.critical[point] * standard_errors


class EffectAlong:
    """A function of s, and of the term's own arguments. They broadcast.

    It is interpolated between the response's points, and NaN beyond them, unless it is periodic.
    ``several`` quantiles add a last axis.
    """

    def __init__(self, profile: Profile, shown: Shown, several: bool = True) -> None:
        self._profile = profile
        self._shown = shown
        self._several = several

    def __repr__(self) -> str:
        name = "the intercept" if self._shown.term is None else repr(self._shown.term.name)
        return f"<function of ({', '.join(['s', *self._shown.arguments])}) for {name}>"

    def __call__(self, s: Any, *arguments: Any) -> Any:
        values = self.values(s, self.contrasts(arguments))
        return values if self._several else values[..., 0][()]

    def contrasts(self, arguments: tuple[Any, ...]) -> Array:
        names = self._shown.arguments
        _, term, line = self._shown
        if len(arguments) != len(names):
            raise ValueError(
                f"This effect is a {str(self)[1:-1]}, but {1 + len(arguments)} argument(s) were "
                "given. Pass one for each; to an interval, pass them as a tuple."
            )
        if line is not None or term is None:
            return np.asarray(line)
        return term.contrasts(", ".join(names), arguments if len(names) > 1 else arguments[0])

    @cached_property
    def _coefs(self) -> Callable[[float], Array]:
        return self._profile.interpolator(self._profile.fits.coefs[..., self._shown.coefficients])

    def _each(self, s: Any, contrasts: Array, of: Callable[[float, Array], Array]) -> Array:
        """``of(position, its rows of contrasts)`` gives a column for each quantile."""
        positions = self._profile.grid.positions(s)
        size = contrasts.shape[-1]
        try:
            shape = np.broadcast_shapes(positions.shape, contrasts.shape[:-1])
        except ValueError:
            raise ValueError(
                f"s must broadcast with the other arguments; got shapes {positions.shape} and "
                f"{show(contrasts.shape[:-1])}. For every pair, pass s[:, None]."
            ) from None
        positions = np.broadcast_to(positions, shape).ravel()
        numbers = np.arange(contrasts.size // size).reshape(contrasts.shape[:-1])
        rows = np.broadcast_to(numbers, shape).ravel()
        contrasts = contrasts.reshape(-1, size)
        found = np.full((len(positions), len(self._profile.quantiles)), np.nan)
        for places in _alike(positions):
            found[places] = of(positions[places[0]], contrasts[rows[places]])
        return found.reshape(*shape, found.shape[1])

    def values(self, s: Any, contrasts: Array) -> Array:
        return self._each(s, contrasts, lambda position, rows: rows @ self._coefs(position).T)

    def _unknown(self, point: int, rows: Array) -> Array:
        """Which of these contrasts have no interval at the point, with a column a quantile."""
        model = self._profile.points[point]
        wide = np.zeros((len(rows), model.design.size))
        wide[:, self._shown.coefficients] = rows
        free = np.column_stack([fit.leaves_free(wide) for fit in model.fits.each()])
        return free | model.fits.lack_rows[0]

    def _everywhere(self) -> Array:
        """Contrasts all over the term's own arguments."""
        coefficients, term, line = self._shown
        if line is not None or term is None:
            return np.asarray(line)[None]
        count = PLACES_PER_COEFFICIENT * (coefficients.stop - coefficients.start)
        chart = term.chart()
        if chart:
            side = int(np.ceil(2 * count**0.5))
            t = chart.along.values
            some = np.linspace(0, len(t) - 1, side).astype(int)
            x = np.linspace(chart.low[some], chart.high[some], side)
            return term.contrasts("", (x, t[some])).reshape(side**2, -1)
        picture = term.picture()
        assert picture is not None
        some = np.linspace(0, len(picture.values) - 1, count).astype(int)
        return term.contrasts("", picture.values[some])

    def _critical(self, level: float) -> Array:
        """For each quantile, the standard errors on each side of a pointwise band.

        It goes by the point whose errors have the fewest degrees of freedom.
        """
        return critical_value(level, self._profile.fits.error_df.min(axis=0))

    def _critical_of_largest(self, errors: Array, number: int, level: float) -> float:
        """The same for a simultaneous band, from one quantile's draws of the effect's errors."""
        error_df = self._profile.fits.error_df[:, number].min()
        pointwise = float(critical_value(level, error_df))
        root = (self._everywhere() @ errors).reshape(-1, errors.shape[-1])
        if not root.any():
            return pointwise
        return max(pointwise, simultaneous_factor(root, level, error_df))

    def _separate_band(self, level: float) -> _Band:
        """The simultaneous band of the separate fits."""
        profile = self._profile
        coefficients = self._shown.coefficients
        assert profile.separate is not None
        fits = profile.fits
        errors = np.empty_like(fits.anchor_errors[:, :, coefficients, :-1])
        normal = np.empty(len(fits.anchors))
        for slot, number in enumerate(fits.anchors.tolist()):
            errors[:, slot] = profile.separate_errors(number)[:, coefficients]
            normal[slot] = self._critical_of_largest(errors[:, slot], number, level)
        n_in_tail = np.minimum(fits.quantiles, 1 - fits.quantiles) * fits.n_rows
        dfs = np.maximum(DF_PER_TAIL_ROW * n_in_tail, LEAST_DF)
        critical = -stdtrit(dfs, ndtr(-normal[fits.slots]))
        return _Band(fits, profile.separate.coefs[..., coefficients], errors, critical)

    def _end(self, bands: list[_Band], side: int, position: float, rows: Array) -> Array:
        """The outermost of the bands' lower (−1) or upper (1) ends, joined by straight lines."""
        total = np.zeros((len(rows), len(self._profile.quantiles)))
        for point, weight in self._profile.grid.beside(position).items():
            outermost = np.max([side * band.end(point, rows, side) for band in bands], axis=0)
            outermost[self._unknown(point, rows) | self._censored[point]] = np.inf
            total += weight * outermost
        return side * total

    @cached_property
    def _censored(self) -> Array:
        return self._profile.censored

    def band(
        self, s: Any, contrasts: Array, level: float, simultaneous: bool
    ) -> tuple[Array, Array]:
        """With a last axis for the quantiles. It is infinite beside a point that has no errors."""
        profile = self._profile
        if profile.separate is None:
            return self._band_of_format_3(s, contrasts, level, simultaneous)
        coefs = profile.fits.coefs[..., self._shown.coefficients]
        errors = profile.fits.anchor_errors[:, :, self._shown.coefficients]
        critical = np.broadcast_to(self._critical(level), coefs.shape[:2])
        bands = [_Band(profile.fits, coefs, errors, critical)]
        if simultaneous:
            bands.append(self._separate_band(level))
        lower = self._each(s, contrasts, partial(self._end, bands, -1))
        upper = self._each(s, contrasts, partial(self._end, bands, 1))
        return lower, upper

    def _band_of_format_3(
        self, s: Any, contrasts: Array, level: float, simultaneous: bool
    ) -> tuple[Array, Array]:
        """Such a model has only the smoothed fits, so both kinds of band lie about those.

        Each of its quantiles is an anchor.
        """
        errors = self._profile.fits.anchor_errors[:, :, self._shown.coefficients]
        errors_at = self._profile.interpolator(errors)
        critical = self._critical(level)
        if simultaneous:
            for number in range(len(critical)):
                critical[number] = self._critical_of_largest(errors[:, number], number, level)

        def half_widths(position: float, rows: Array) -> Array:
            found = critical * np.linalg.norm(rows @ errors_at(position), axis=2).T
            for point in self._profile.grid.beside(position):
                found[self._unknown(point, rows)] = np.inf
            return found

        centre = self.values(s, contrasts)
        half = self._each(s, contrasts, half_widths)
        return centre - half, centre + half


def _alike(positions: Array) -> Iterator[Array]:
    """The places of each distinct position that is not NaN."""
    order = np.argsort(positions)[: np.count_nonzero(~np.isnan(positions))]
    return filter(len, np.split(order, np.flatnonzero(np.diff(positions[order])) + 1))


def interval_obstacle(profile: Profile) -> str | None:
    """Why there can be no intervals at any point, if so."""
    if profile.fits.lack_rows.all():
        return profile.fits.obstacle(0, 0, profile.response.is_bounded)
    return None


def check_intervals(profile: Profile) -> None:
    obstacle = interval_obstacle(profile)
    if obstacle:
        raise ValueError(obstacle)
    held: dict[int, Held] = {}
    for point, model in enumerate(profile.points):
        with holding_warnings() as held[point]:
            model.check_intervals(lenient=True)
    warn_once_each(held, "y's column")
