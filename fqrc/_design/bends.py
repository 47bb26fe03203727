"""The ways in which a curve's effect may bend with its value: a few natural cubic splines.

Each is 0 at the curves' median value, has no linear trend over their values, and goes on as a
straight line beyond the outer knots. The knots come from some of the rows, which are the same for
any order or partition of them.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fqrc._design.knots import capped, distinct, largest_residue, least_hashes, without_residue
from fqrc._rows.block import Block
from fqrc._types import Array

# Enough for a valley with two unlike sides that level off; the kernel is written for this number.
N_BENDS = 4
# An adaptive curve has more, so that the last few percent of the values can bend on their own.
N_ADAPTIVE_BENDS = 3 * N_BENDS
# The knots are read from about so many values, which is plenty for six quantiles.
SKETCH_VALUES = 2**18
# Values of one curve are alike, so even long curves must be this many.
MIN_SKETCH_ROWS = 256
# More short curves than this would hardly move a knot.
MAX_SKETCH_ROWS = 4096
# The outer knots leave out this share of the values at each end, so wild readings move none.
OUTLYING = 0.002
# Knots are even in a mixture of the values' own distribution and, with this share, a uniform one.
# The first follows skewed values, and the second keeps some for the thin ends, where effects bend.
UNIFORM_SHARE = 0.5
# Knots lie at least this share of their span apart, even if most values are a narrow floor of
# noise. The splines on nearer ones could not be told apart in doubles.
LEAST_GAP = 1e-4


class CurveSketch(NamedTuple):
    """The curves with the least hashes, each with the total weight of its copies."""

    hashes: Array
    values: Array
    weights: Array


def _fewest(hashes: Array, weights: Array, n_points: int) -> tuple[Array, Array]:
    """The places of the distinct least hashes, and each one's total weight."""
    count = int(np.clip(SKETCH_VALUES // n_points, MIN_SKETCH_ROWS, MAX_SKETCH_ROWS))
    under = least_hashes(hashes, count)
    _, first, codes = np.unique(hashes[under], return_index=True, return_inverse=True)
    return under[first[:count]], np.bincount(codes, weights[under], len(first))[:count]


def sketch_curves(n_points: int, block: Block, first: int) -> CurveSketch:
    # Every point counts: sparse curves, such as rain's, agree at most of them.
    hashes = block.hashes_of(first, n_points)
    counted = np.flatnonzero(block.counted)
    places, weights = _fewest(hashes[counted], block.counted[counted], n_points)
    features = block.gather(None, counted[places])[0]
    return CurveSketch(
        hashes[counted[places]], features[:, first : first + n_points].copy(), weights
    )


def merge_curves(parts: list[CurveSketch]) -> CurveSketch:
    hashes, values, weights = map(np.concatenate, zip(*parts, strict=True))
    places, weights = _fewest(hashes, weights, values.shape[1])
    values = values[places]
    return CurveSketch(hashes[places], without_residue(values, largest_residue(values)), weights)


def _knots(values: Array, masses: Array, count: int) -> Array:
    """From distinct values in order. However common, one value takes no more than one knot."""
    masses = capped(masses, count)
    shares = masses.cumsum() / masses.sum()
    first, last = np.searchsorted(shares, [OUTLYING, 1 - OUTLYING])
    values = values[first : last + 1]
    ranks = (masses.cumsum() - masses / 2)[first : last + 1]
    steps = [(marks - marks[0]) / (marks[-1] - marks[0]) for marks in (ranks, values)]
    mixture = (1 - UNIFORM_SHARE) * steps[0] + UNIFORM_SHARE * steps[1]
    shares = np.linspace(0, 1, count)
    if count > N_BENDS + 2:
        # The further knots are for rare extremes, so they crowd at the ends as Chebyshev's do.
        shares = (1 - np.cos(np.pi * shares)) / 2
    knots = np.interp(shares, mixture, values)
    gap = LEAST_GAP * np.ptp(knots)
    for k in range(1, len(knots)):
        knots[k] = max(knots[k], knots[k - 1] + gap)
    return knots


@dataclass(frozen=True, eq=False)
class Bends:
    """``centre`` is the median value. ``trends`` are taken off the raw splines, as slopes."""

    centre: float
    knots: Array
    trends: Array

    @classmethod
    def of(cls, name: str, curves: CurveSketch, count: int = N_BENDS) -> "Bends":
        weights = np.repeat(curves.weights, curves.values.shape[1])
        values, masses = distinct(curves.values.ravel(), weights)
        if len(values) < 3 or len(curves.values) < 2:
            found = "the same curve" if len(values) > 2 else f"only the values {values.tolist()}"
            raise ValueError(
                f"{name!r} has nonlinear=True, but the fitted rows have {found}, so its effect "
                "cannot bend. Leave that option, or the term, out."
            )
        median = values[np.searchsorted(masses.cumsum(), masses.sum() / 2)]
        raw = cls(float(median), _knots(values, masses, count + 2), np.zeros(count))
        values = values.clip(*raw.knots[[0, -1]])
        shares = masses / masses.sum()
        deviations = values - shares @ values
        weighted = shares * deviations / raw.span
        trends = weighted @ raw.splines(values) / (weighted @ deviations)
        return cls(raw.centre, raw.knots, trends)

    @property
    def span(self) -> float:
        return float(self.knots[-1] - self.knots[0])

    @cached_property
    def _places(self) -> Array:
        """The knots in spans from the centre, which are the units of the splines' argument."""
        return (self.knots - self.centre) / self.span

    def _natural(self, z: Array) -> Array:
        places = self._places[:-1]
        top = self._places[-1]
        inside = np.minimum(z, top)[..., None]
        beyond = np.maximum(z - top, 0)[..., None]
        cubics = np.maximum(inside - places, 0) ** 3 / (top - places) + 3 * (top - places) * beyond
        return cubics[..., :-1] - cubics[..., -1:]

    def splines(self, values: Array) -> Array:
        """In the values' units, along a last axis. ``make_bends`` in the kernels is the same."""
        z = (values - self.centre) / self.span
        return self.span * (
            self._natural(z) - self._natural(np.zeros(1)) - z[..., None] * self.trends
        )

    @cached_property
    def roughness_roots(self) -> Array:
        """For each piece between the knots, R such that RᵀR is span · ∫f″f″ᵀ of the splines."""
        places = self._places
        widths = np.diff(self._places)
        second = 6 * np.maximum(places[:, None] - places[:-1], 0) / (places[-1] - places[:-1])
        second = second[:, :-1] - second[:, -1:]
        # They are straight between the knots, so Simpson's rule is exact.
        nodes = np.stack([second[:-1], second[1:] + second[:-1], second[1:]], axis=1)
        return np.sqrt(widths / 6)[:, None, None] * nodes

    @cached_property
    def mixing(self) -> Array:
        """From the splines to mixtures N of them, for which  span · ∫N″N″ᵀ  is the identity."""
        roots = self.roughness_roots.reshape(-1, len(self.trends))
        return np.linalg.inv(np.linalg.cholesky(roots.T @ roots)).T

    def tables(self, integrals: Array) -> list[Array]:
        """For the kernel, one for each four splines.

        The ``integrals`` have a row a point and a column a function of t.
        """
        used = integrals != 0
        supports = used.argmax(axis=0), len(used) - used[::-1].argmax(axis=0)
        rows = np.column_stack([*supports, self.span * integrals.T])
        at_centre = self._natural(np.zeros(1))[0]
        tables = []
        for first in range(0, len(self.trends), N_BENDS):
            four = slice(first, first + N_BENDS)
            # The first of them leaves the curve less its centre.
            centre = self.centre if first == 0 else 0.0
            head = [len(integrals), centre, 1 / self.span]
            knots = [*self._places[four], *self._places[-2:]]
            tables.append(
                np.concatenate([head, knots, self.trends[four], at_centre[four], rows.ravel()])
            )
        return tables
