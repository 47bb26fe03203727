"""A curve whose effect is not linear: it enters the model as ∫F(x(t), t) dt, or Σⱼ F(xⱼ, tⱼ).

    F(x, t) = (x − median) β(t) + Σⱼ Nⱼ(x) γⱼ(t)

The N are the bends of bends.py. Each γ is a straight line in t, or a constant if the curve is
periodic, plus a rest that is orthogonal to those. So there are three penalties, on coefficients of
their own and with the same units: β's, and ∫γ² / length⁴ on the lines and on the rests.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from scipy.linalg import block_diag

from fqrc._checks import check_finite, show
from fqrc._design.basis import SplineBasis, quadrature
from fqrc._design.bends import (
    N_ADAPTIVE_BENDS,
    N_BENDS,
    OUTLYING,
    Bends,
    merge_curves,
    sketch_curves,
)
from fqrc._design.by import SmoothingOf
from fqrc._design.curve_term import CurveTerm
from fqrc._design.local_scales import Pieces
from fqrc._design.periodic import fold
from fqrc._design.term import LINE_POINTS, MAP_POINTS, Chart, Penalised, Picture, Question, Term
from fqrc._inputs.grids import check_grid
from fqrc._inputs.numbers import as_floats, finite_array
from fqrc._rows.reading import Maker
from fqrc._solvers.penalty import Penalty
from fqrc._types import Array

# The bends vary along t with so many knots: they are seen less sharply than the slope is.
KNOTS_ALONG_T = 4
# What the names of the two further penalties add to the term's.
SUFFIXES = (":bend", ":bend:t")


def _count_bends(adaptive: Any) -> int:
    return N_ADAPTIVE_BENDS if adaptive else N_BENDS


class Surface:
    """F as a function of ``(x, t)``, which broadcast. Several quantiles add a last axis."""

    def __init__(self, term: "SurfaceTerm", coef: Array) -> None:
        self._term = term
        self._coef = coef.copy()

    def __call__(self, x: Any, t: Any) -> Any:
        return self._term.contrasts("(x, t)", (x, t)) @ self._coef

    def __repr__(self) -> str:
        return f"<F(x, t) of {self._term.name!r}>"


@dataclass(frozen=True, kw_only=True, eq=False)
class SurfaceTerm(CurveTerm):
    """``bends`` is None until the rows have been asked.

    ``envelope`` holds the least and the greatest ordinary value at each point of the grid.
    """

    kind = "nonlinear curve"
    attribute = "effects_"

    bend_smoothing: tuple[float | Array, ...]
    bends: Bends | None = None
    envelope: Array | None = None

    def question(self) -> Question | None:
        return super().question() if self.bends else partial(sketch_curves, len(self.grid))

    def answered(self, answers: list[Any]) -> list[Term]:
        if self.bends:
            return super().answered(answers)
        curves = merge_curves(answers)
        bends = Bends.of(self.name, curves, _count_bends(self.adaptive))
        envelope = np.quantile(curves.values, [OUTLYING, 1 - OUTLYING], axis=0, method="nearest")
        return [replace(self, bends=bends, envelope=envelope)]

    def renamed(self, name: str, smoothing_of: SmoothingOf) -> Self:
        pairs = zip(SUFFIXES, self.bend_smoothing, strict=True)
        given = tuple(smoothing_of(name + suffix, otherwise=value) for suffix, value in pairs)
        return replace(super().renamed(name, smoothing_of), bend_smoothing=given)

    @property
    def _known(self) -> Bends:
        assert self.bends is not None
        return self.bends

    @property
    def _n_bends(self) -> int:
        return _count_bends(self.adaptive)

    @cached_property
    def _along(self) -> SplineBasis:
        """The basis of the γ."""
        return SplineBasis(KNOTS_ALONG_T, 3, self.basis.domain)

    @cached_property
    def _shapes(self) -> tuple[Array, Array]:
        """The lines and the rest, as columns of coefficients: orthogonal, of mean square 1."""
        unit = SplineBasis(KNOTS_ALONG_T)
        folding = fold(unit) if self._wraps else np.eye(unit.n_basis)
        mass = unit.penalty(0)
        centres = np.convolve(unit.knots[1:-1], np.ones(3), "valid") / 3
        lines = np.column_stack([centres**0, 12**0.5 * (centres - 0.5)])[:, : 2 - self._wraps]
        # By Cholesky's factor, not by eigenvectors, whose signs another library may choose anew.
        rest = (folding - lines @ (lines.T @ mass @ folding))[:, 1 : None if self._wraps else -1]
        return lines, rest @ np.linalg.inv(np.linalg.cholesky(rest.T @ mass @ rest)).T

    def _ridge(self, shapes: Array) -> Penalty:
        length = np.ptp(self.basis.domain)
        unit = np.eye(self._n_bends * shapes.shape[1])
        return Penalty(unit / length**1.5, unit * length**1.5, unit[:, :0])

    @cached_property
    def _bend_block(self) -> Array:
        """From each spline of x times each B-spline of t, to the coefficients."""
        return np.hstack([np.kron(self._known.mixing, part) for part in self._shapes])

    @property
    def size(self) -> int:
        return self.slope_size + self._n_bends * (KNOTS_ALONG_T + (1 if self._wraps else 4))

    @property
    def n_made(self) -> int:
        return self._n_bends * self._along.n_basis if self.bends else 0

    def makers(self, first: int, made: int) -> list[Maker]:
        count = len(self.grid)
        makers = []
        if self.sort:
            makers.append(Maker("sort", first, first, count))
        if not self.bends:
            return makers
        size = N_BENDS * self._along.n_basis
        for k, table in enumerate(self.bends.tables(self._column_weights(self._along))):
            makers.append(Maker("bends", first, made + k * size, size, table))
        runs = [range(first, first + count), range(made, made + self.n_made)]
        return makers + self.by_makers(first, runs)

    @property
    def column_centre(self) -> float | None:
        return None if self.by else self._known.centre

    def block(self) -> Array:
        return block_diag(super().block(), self._bend_block)

    @property
    def smoothing_names(self) -> list[str]:
        return [self.name + suffix for suffix in ("", *SUFFIXES)]

    def _even_penalties(self) -> list[Penalised]:
        each = zip(self.smoothing_names[1:], self._shapes, self.bend_smoothing, strict=True)
        return super()._even_penalties() + [
            Penalised(name, self._ridge(shapes), given, smooths=False)
            for name, shapes, given in each
        ]

    def pieces(self) -> list[Pieces]:
        """The bends' pieces lie along x."""
        along_x = (
            self._known.roughness_roots @ self._known.mixing / np.ptp(self.basis.domain) ** 1.5
        )
        bends = [Pieces(np.kron(along_x, np.eye(shapes.shape[1])[None])) for shapes in self._shapes]
        return super().pieces() + bends

    def norm(self) -> Array:
        slope = super().norm()
        return block_diag(slope / np.linalg.norm(slope, 2), np.eye(self.size - self.slope_size))

    @property
    def is_papers(self) -> bool:
        return False

    def contrasts(self, name: str, values: Any) -> Array:
        if not (isinstance(values, tuple | list) and len(values) == 2):
            raise ValueError(
                f"{self.name!r} is a nonlinear curve, so {name} must be a pair (x, t) of values "
                f"and positions; got {show(values)}."
            )
        x = as_floats("x", values[0])
        t = self.positions("t", values[1])
        check_finite("x", np.atleast_1d(x))
        try:
            shape = np.broadcast_shapes(x.shape, t.shape)
        except ValueError:
            raise ValueError(
                f"x and t must broadcast; got shapes {x.shape} and {t.shape}. For every pair, pass "
                "x[:, None] and t."
            ) from None
        slope = (x - self._known.centre)[..., None] * self._fold(self.basis(t))
        products = self._known.splines(x)[..., None] * self._along(t)[..., None, :]
        return np.concatenate(
            [slope, products.reshape(*shape, self.n_made) @ self._bend_block], axis=-1
        )

    def effect(self, coef: Array) -> Surface:
        return Surface(self, coef)

    def _nodes(self) -> tuple[Array, Array]:
        """Positions and weights that give the term's integral, or sum, over t."""
        if self.discrete:
            return self._points, np.ones(len(self._points))
        breaks = np.union1d(self.basis.knots, self._along.knots)
        t, weights = quadrature(breaks, max(self.degree, 3) // 2 + 1)
        return t.ravel(), weights.ravel()

    def picture(self) -> Picture:
        """∫F(x, t) dt, or its sum: the effect of a curve that stays at x."""
        x = np.linspace(self._known.knots[0], self._known.knots[-1], LINE_POINTS)
        t, weights = self._nodes()
        slope = np.outer(x - self._known.centre, weights @ self._fold(self.basis(t)))
        bends = np.kron(self._known.splines(x), weights @ self._along(t)) @ self._bend_block
        upright = "Σ F(x, t)" if self.discrete else "∫F(x, t) dt"
        return Picture(x, f"{self.name}, x", upright, contrasts=np.hstack([slope, bends]))

    def chart(self) -> Chart:
        assert self.envelope is not None
        along = super().picture()
        order = np.argsort(self._points)
        t = np.linspace(along.values[0], along.values[-1], MAP_POINTS)
        period = self.period if self._wraps else None
        ends = self._known.knots[[0, -1]]
        low, high = (
            np.interp(t, self._points[order], side[order].clip(*ends), period=period)
            for side in self.envelope
        )
        return Chart(along._replace(values=t, contrasts=None), low, high, f"{self.name}, x")

    def document(self) -> dict[str, Any]:
        return super().document() | {
            "bend_smoothing": list(self.bend_smoothing),
            "centre": self._known.centre,
            "value_knots": self._known.knots,
            "trends": self._known.trends,
            "envelope": self.envelope,
        }

    @classmethod
    def from_document(cls, saved: dict[str, Any], **common: Any) -> Self:
        count = _count_bends(saved["adaptive"])
        knots = check_grid(saved["value_knots"], count + 2).values
        trends = saved["trends"]
        envelope = finite_array("envelope", saved["envelope"], 2)
        given = tuple(saved["bend_smoothing"])
        bends = Bends(
            float(finite_array("centre", saved["centre"], 0)),
            knots,
            finite_array("trends", trends, 1),
        )
        term = super().from_document(
            saved, bends=bends, envelope=envelope, bend_smoothing=given, **common
        )
        shapes = bends.trends.shape, envelope.shape, len(given)
        if shapes != ((count,), (2, len(term.grid)), len(SUFFIXES)) or bends.span < 0:
            raise ValueError("a nonlinear curve's parts do not match")
        return term
