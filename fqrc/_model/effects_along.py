"""A response curve's effects as functions of s, and their bands."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from fqrc._cached import cached_property
from fqrc._checks import show
from fqrc._design.term import Term
from fqrc._model.bands import simultaneous_factor
from fqrc._model.model import QuantileFit
from fqrc._model.profile import Profile
from fqrc._types import Array
from fqrc._warnings import Held, holding_warnings, warn_once_each

# A surface's largest error is sought at so many places for each coefficient, at every point. Its
# errors are smooth across, so that is within about 1% of the largest anywhere.
PLACES_PER_COEFFICIENT = 3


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
        return ["x", "t"] if self.term.chart() else ["t"] if self.term.own_grid else ["x"]


def effects_of(profile: Profile) -> dict[str, Shown]:
    design, found = profile.point_design, {}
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


class EffectAlong:
    """A function of s, and of the term's own arguments. They broadcast.

    Between the response's points it is a cubic spline, and beyond them NaN, unless it is periodic.
    ``several`` quantiles add a last axis.
    """

    def __init__(self, profile: Profile, shown: Shown, several: bool = True) -> None:
        self._profile, self._shown, self._several = profile, shown, several

    def __repr__(self) -> str:
        name = "the intercept" if self._shown.term is None else repr(self._shown.term.name)
        return f"<function of ({', '.join(['s', *self._shown.arguments])}) for {name}>"

    def __call__(self, s: Any, *arguments: Any) -> Any:
        values = self.values(s, self.contrasts(arguments))
        return values if self._several else values[..., 0][()]

    def contrasts(self, arguments: tuple[Any, ...]) -> Array:
        names, (_, term, line) = self._shown.arguments, self._shown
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
        return self._profile.grid.interpolator(self._profile.coefs[..., self._shown.coefficients])

    def _each(self, s: Any, contrasts: Array, of: Callable[[float, Array], Array]) -> Array:
        """``of(position, its rows of contrasts)`` gives a column for each quantile."""
        positions, size = self._profile.grid.positions(s), contrasts.shape[-1]
        try:
            shape = np.broadcast_shapes(positions.shape, contrasts.shape[:-1])
        except ValueError:
            raise ValueError(
                f"s must broadcast with the other arguments; got shapes {positions.shape} and "
                f"{show(contrasts.shape[:-1])}. For every pair, pass s[:, None]."
            ) from None
        positions = np.broadcast_to(positions, shape).ravel()
        numbers = np.arange(contrasts.size // size).reshape(contrasts.shape[:-1])
        rows, contrasts = np.broadcast_to(numbers, shape).ravel(), contrasts.reshape(-1, size)
        found = np.full((len(positions), len(self._profile.quantiles)), np.nan)
        for places in _alike(positions):
            found[places] = of(positions[places[0]], contrasts[rows[places]])
        return found.reshape(*shape, found.shape[1])

    def values(self, s: Any, contrasts: Array) -> Array:
        return self._each(s, contrasts, lambda position, rows: rows @ self._coefs(position).T)

    def _unknown(self, fit: QuantileFit, rows: Array) -> Array:
        if fit.interval_obstacle() or not fit.undetermined.size:
            return np.full(len(rows), bool(fit.interval_obstacle()))
        wide = np.zeros((len(rows), len(fit.coef)))
        wide[:, self._shown.coefficients] = rows
        return fit.leaves_free(wide)

    def _everywhere(self) -> Array:
        """Contrasts all over the term's own arguments."""
        coefficients, term, line = self._shown
        if line is not None or term is None:
            return np.asarray(line)[None]
        count = PLACES_PER_COEFFICIENT * (coefficients.stop - coefficients.start)
        if chart := term.chart():
            side, t = int(np.ceil(2 * count**0.5)), chart.along.values
            some = np.linspace(0, len(t) - 1, side).astype(int)
            x = np.linspace(chart.low[some], chart.high[some], side)
            return term.contrasts("", (x, t[some])).reshape(side**2, -1)
        picture = term.picture()
        assert picture is not None
        some = np.linspace(0, len(picture.values) - 1, count).astype(int)
        return term.contrasts("", picture.values[some])

    def _factors(self, level: float, simultaneous: bool) -> Array:
        """Standard errors on each side, by the point with the fewest degrees of freedom."""
        profile, found = self._profile, []
        for number, point in enumerate(profile.figures["error_df"].argmin(axis=0).tolist()):
            fit, root = profile.points[point].fits[number], None
            if simultaneous:
                root = self._everywhere() @ profile.errors[:, number, self._shown.coefficients]
                root = root.reshape(-1, root.shape[-1])
            wider = simultaneous_factor(root, level, fit) if root is not None and root.any() else 0
            found.append(max(fit.critical(level), wider))
        return np.array(found)

    def band(
        self, s: Any, contrasts: Array, level: float, simultaneous: bool
    ) -> tuple[Array, Array]:
        """With a last axis for the quantiles. It is infinite beside a point that has no errors."""
        profile, factors = self._profile, self._factors(level, simultaneous)
        errors = profile.grid.interpolator(profile.errors[:, :, self._shown.coefficients])

        def halves(position: float, rows: Array) -> Array:
            found = factors * np.linalg.norm(rows @ errors(position), axis=2).T
            for point in profile.grid.beside(position).tolist():
                for number, fit in enumerate(profile.points[point].fits):
                    found[self._unknown(fit, rows), number] = np.inf
            return found

        centre, half = self.values(s, contrasts), self._each(s, contrasts, halves)
        return centre - half, centre + half


def _alike(positions: Array) -> Iterator[Array]:
    """The places of each distinct position that is not NaN."""
    order = np.argsort(positions)[: np.count_nonzero(~np.isnan(positions))]
    return filter(len, np.split(order, np.flatnonzero(np.diff(positions[order])) + 1))


def interval_obstacle(profile: Profile) -> str | None:
    """Why there can be no intervals at any point, if so."""
    obstacles = [fit.interval_obstacle() for model in profile.points for fit in model.fits]
    return obstacles[0] if all(obstacles) else None


def check_intervals(profile: Profile) -> None:
    if obstacle := interval_obstacle(profile):
        raise ValueError(obstacle)
    held: dict[int, Held] = {}
    for point, model in enumerate(profile.points):
        with holding_warnings() as held[point]:
            model.check_intervals(lenient=True)
    warn_once_each(held, "y's column")
